"""Plots of results. Each takes `(result, ax=None)` and returns the axes; `summary` makes a figure.

They show one track with its process. Take one from a batch with `select_track`, after an analysis
with `keep_process=True`.
"""

from linwalk_fast.plot._batch import change_times, p_values, tracks
from linwalk_fast.plot._comparison import comparison, speed_shares
from linwalk_fast.plot._data import peaks, rate, series, track
from linwalk_fast.plot._fit import speed
from linwalk_fast.plot._plane import dartboards, leaf, plane
from linwalk_fast.plot._scores import candidates, scores, shark_fin
from linwalk_fast.plot._states import states
from linwalk_fast.plot._summary import summary

__all__ = [
    "candidates",
    "change_times",
    "comparison",
    "dartboards",
    "leaf",
    "p_values",
    "peaks",
    "plane",
    "rate",
    "scores",
    "series",
    "shark_fin",
    "speed",
    "speed_shares",
    "states",
    "summary",
    "track",
    "tracks",
]
