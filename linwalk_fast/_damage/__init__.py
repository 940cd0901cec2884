"""The one step that finds what in a batch is not motion, before any method sees it.

`clean.py` is the way in. Every sample gets a mark, one of `search.KINDS`.
"""
