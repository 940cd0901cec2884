"""Reading users' files, and writing results.

`open.py` recognises a file by its content and makes a `Table` of it, from which `tracks.py` and
`series.py` take their data. `store.py` writes results, and loads them again.
"""
