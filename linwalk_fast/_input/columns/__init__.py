"""Which column of a table is the track, the frame, the time and the position.

Those are the *roles* of columns. `decide.py` is the way in. It goes by headers first (`names.py`,
`wide.py`), then by what particular programs mean (`trackers.py`), and last by what the columns
hold (`content.py`). The outcome is a `Decision` (`choice.py`).
"""
