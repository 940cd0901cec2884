"""Figures of results, drawn with Matplotlib.

Start with `summary`, which gives an overview of any result, and with `fit`, which checks a result
of `states`. These two fill a whole figure and return it. Every other plot draws one panel, on the
axes that you give it or on new ones, and returns the axes.

Many plots show a single track. To take one from a batch, analyse with `keep_process=True` and use
`select_track`.

A figure that a plot makes keeps its text editable when it is saved as PDF, PostScript or SVG. For
a figure of your own, set Matplotlib's `pdf.fonttype` and `ps.fonttype` to 42, and `svg.fonttype`
to "none".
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
