"""A batch against time, with a row for each track."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from linwalk_fast._core.printable import printable
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast.plot import _by_state, _gaps, _marks
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_kernels.arrays import Ints

_MOSTLY_EMPTY = 4  # times the longest track: a longer timeline leaves the tracks as specks
_TIMES = (
    "segment_start",
    "segment_end",
    "change_time",
    "defect_start",
    "defect_end",
    "gap_start",
    "gap_end",
)
_MARKERS = {
    "direction": ("o", style.BLUE),
    "speed": ("s", style.ORANGE),
    "both": ("D", style.GREEN),
    "unclear": ("x", style.PURPLE),
    "peak": ("^", style.RED),
    "trough": ("v", style.GREEN),
}


@takes_result
def change_times(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a timeline for each track of a batch, with its changes or its states.

    For `states`, each row is a band in the colours of the states. For `segment` and `detect`, it is
    a grey line with a marker at each change, whose shape tells what changed. Time without samples
    is grey. If the tracks were recorded far apart in time, each counts from its own start.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states`, `segment` or `detect` for a batch.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "change_track", batch=True)
    return _draw_states(result, ax) if kind_of(result) is Kind.STATES else _draw_changes(result, ax)


def _rows_of(result: xr.Dataset, dim: str) -> Ints:
    """The row of the plot for each entry of one of a result's tables."""
    return result.indexes["track"].get_indexer(result[f"{dim}_track"].values)


def _draw_changes(result: xr.Dataset, ax: Axes) -> Axes:
    """A grey line over each track's time, with a marker for each change."""
    result = _since_own_starts(result)
    n_tested = len(pd.unique(result["segment_track"].values))
    size = _marks.dot_size(max(n_tested, result.sizes["change"] / 3), 60, 1.5, 7)
    if result.sizes["segment"]:
        rows = _rows_of(result, "segment")
        starts = np.column_stack([style.as_axis_numbers(ax, result["segment_start"].values), rows])
        ends = np.column_stack([style.as_axis_numbers(ax, result["segment_end"].values), rows])
        spans = list(np.stack([starts, ends], axis=1))
        ax.add_collection(LineCollection(spans, colors=style.PALE, linewidths=size / 5))
        ax.autoscale_view()
    _gaps.against_time(ax, result)

    rows = _rows_of(result, "change")
    times = result["change_time"].values
    kinds = np.full(len(rows), "change")
    if "change_kind" in result:
        kinds = result["change_kind"].values
    for kind in np.unique(kinds):
        marker, colour = _MARKERS.get(kind, _MARKERS["direction"])
        own = kinds == kind
        ax.plot(
            times[own],
            rows[own],
            marker,
            color=colour,
            ms=size,
            zorder=style.ABOVE_GAPS,
            label=kind,
        )
    _marks.defects_against_time(ax, result)
    _label_tracks(ax, result)
    style.legend(ax)
    return ax


def _draw_states(result: xr.Dataset, ax: Axes) -> Axes:
    """A band over each track's time, in the colours of its states."""
    shown, stride = _by_state.some_tracks(result)
    shown = _since_own_starts(shown)
    rows = _rows_of(shown, "segment")
    bars = _by_state.segment_bars(ax, shown, rows - 0.4, rows + 0.4)
    if shown.sizes["track"] > style.MOST_NUMBERED:
        bars.set_snap(False)  # rounded to whole pixels, a thin bar could vanish
    ax.add_collection(bars)
    ax.autoscale_view()
    _gaps.against_time(ax, shown)
    _marks.defects_against_time(ax, shown)
    _label_tracks(ax, shown, stride)
    _by_state.name_states(ax, result)
    style.legend(ax)
    return ax


def _since_own_starts(result: xr.Dataset) -> xr.Dataset:
    """Count times from each track's own start, if tracks lie far apart, as in other years."""
    segments = pd.DataFrame(
        {name: result[f"segment_{name}"].values for name in ("track", "start", "end")}
    )
    starts = segments.groupby("track")["start"].min()
    ends = segments.groupby("track")["end"].max()
    longest = (ends - starts).max()
    if segments.empty or longest >= (ends.max() - starts.min()) / _MOSTLY_EMPTY:
        return result

    is_dated = segments["start"].dtype.kind == "M"
    unit = style.time_unit(result)
    if is_dated:
        unit = "days" if longest > pd.Timedelta(days=3) else "h"
    shifted = {}
    for name in _TIMES:
        if name in result:
            (dim,) = result[name].dims
            elapsed = result[name].values - starts.reindex(result[f"{dim}_track"].values).to_numpy()
            shifted[name] = dim, elapsed / pd.Timedelta(1, unit).to_numpy() if is_dated else elapsed
    result = result.drop_dims("time", errors="ignore").assign(shifted)
    return result.assign_attrs(time_unit=f"{unit} since the track's start")


def _label_tracks(ax: Axes, result: xr.Dataset, stride: int = 1) -> None:
    """Label the rows with the tracks' names, or by number if they are many."""
    if result.sizes["track"] <= style.MOST_NUMBERED:
        names = [printable(name)[-24:] for name in result["track"].values]
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.update_datalim([(0, -0.4), (0, len(names) - 0.6)], updatex=False)
        ax.autoscale_view()
        style.label_time(ax, result, "track")
    elif stride > 1:
        style.label_time(ax, result, f"track (one in {stride})")
    else:
        style.label_time(ax, result, "track (position in the result)")
