"""Many tracks at a glance."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from linwalk_fast._results import printable
from linwalk_fast.plot import _style as style

_MARKS = {
    "direction": ("o", style.BLUE),
    "speed": ("s", style.ORANGE),
    "both": ("D", style.GREEN),
    "unclear": ("x", style.PURPLE),
    "peak": ("^", style.RED),
    "trough": ("v", style.GREEN),
}


def change_times(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A row for each track that was tested, with its span and its changes by kind."""
    ax = style.axes_for(result, ax, "change_track", batch=True)
    position = result.indexes["track"].get_indexer
    size = float(np.clip(60 / np.sqrt(result.sizes["track"]), 1.5, 7))
    if result.sizes["segment"]:
        rows = position(result["segment_track"].values)
        ax.hlines(
            rows,
            result["segment_start"].values,
            result["segment_end"].values,
            "#CCCCCC",
            lw=size / 5,
        )
    rows, times = position(result["change_track"].values), result["change_time"].values
    kinds = (
        result["change_kind"].values if "change_kind" in result else np.full(len(rows), "change")
    )
    for kind in np.unique(kinds):
        marker, colour = _MARKS.get(kind, _MARKS["direction"])
        ax.plot(
            times[kinds == kind], rows[kinds == kind], marker, color=colour, ms=size, label=kind
        )
    if result.sizes["track"] <= style.MOST_NUMBERED:
        names = [printable(name)[-24:] for name in result["track"].values]
        ax.set_yticks(range(len(names)), names, parse_math=False)
        style.label(ax, style.time_label(result), "track")
    else:
        style.label(ax, style.time_label(result), "track (position in the result)")
    style.legend(ax)
    return ax


def p_values(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The histogram of the tracks' p-values, which is flat where none has a change."""
    ax = style.axes_for(result, ax, "p_value", batch=True)
    known = result["p_value"].dropna("track").values
    ax.hist(known, np.linspace(0, 1, 21).tolist(), color=style.BLUE, edgecolor="white")
    ax.axhline(
        len(known) / 20, color=style.INK, ls="dashed", lw=1, label="expected without changes"
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "p-value", "tracks")
    style.legend(ax)
    return ax
