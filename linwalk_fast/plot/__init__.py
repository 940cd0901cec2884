"""Plots of results. Each takes `(result, ax=None)` and returns the axes.

Only `summary` and `fit` make a whole figure. Most others show one track with its process. Take one
from a batch with `select_track`, after an analysis with `keep_process=True`.
"""

from linwalk_fast.plot._comparison import comparison, speed_shares
from linwalk_fast.plot._fit import fit
from linwalk_fast.plot._paths import track, tracks
from linwalk_fast.plot._plane import dartboards, leaf, plane
from linwalk_fast.plot._scores import candidates, p_values, scores, shark_fin
from linwalk_fast.plot._series import peaks, rate, series, speed
from linwalk_fast.plot._states import states
from linwalk_fast.plot._summary import summary
from linwalk_fast.plot._timelines import change_times

__all__ = [
    "candidates",
    "change_times",
    "comparison",
    "dartboards",
    "fit",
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
