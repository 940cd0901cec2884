"""Users' data, in any accepted form, become validated `Samples` here and nowhere else.

`convert.py` is the way in. Arrays take one step. A table takes four: `columns/` decides which
column is what, `long_form.py` reads those, `rows.py` gives each row a track and a frame, and
`from_rows.py` lays the tracks end to end.
"""
