"""Unobserved time, which is grey in every plot."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from linwalk_fast._input.samples import Labels
from linwalk_fast._input.time import in_seconds, median_time_step, times_to_numbers
from linwalk_fast._result.intervals import Intervals, overlap
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.tuning import TUNING

_NAME = "no samples"
_COLOUR = "#DDDDDD"
_ABOVE_LINES = 2.1  # a zorder; a line across a gap would claim what nobody saw


def follows_gap(result: xr.Dataset, times: Labels, tracks: Labels | None = None) -> Flags:
    """Whether the step to each of these points meets a gap in the result's table.

    The points are in order of time within each track. A batch needs the names of their `tracks`.
    """
    found = np.zeros(len(times), bool)
    if not result.sizes.get("gap") or not len(times):
        return found
    if tracks is None:
        track = np.zeros(len(times), np.int64)
        gap_track = np.zeros(result.sizes["gap"], np.int64)
    else:
        track, names = pd.factorize(tracks)
        gap_track = pd.Index(names).get_indexer(result["gap_track"].values)

    all_times = np.concatenate([result["gap_start"].values, result["gap_end"].values, times])
    n_gaps = len(gap_track)
    starts, ends, numbers = np.split(times_to_numbers(all_times)[0], [n_gaps, 2 * n_gaps])
    order = np.lexsort((starts, gap_track))
    gaps = Intervals(gap_track[order], starts[order], ends[order])
    step_ends = 1 + np.flatnonzero(np.diff(track) == 0)
    steps = Intervals(track[step_ends], numbers[step_ends - 1], numbers[step_ends])
    _, in_steps, _ = overlap(steps, gaps)
    found[step_ends[in_steps]] = True
    return found


def samples_after_gaps(result: xr.Dataset, chosen: Flags | slice) -> Flags:
    """`follows_gap` for some of a result's own samples."""
    tracks = result["sample_track"].values[chosen] if "sample_track" in result else None
    return follows_gap(result, result["sample_time"].values[chosen], tracks)


def on_path(ax: Axes, points: Doubles, after_gap: Flags) -> None:
    """A dashed grey line for each step between these points that spans a gap."""
    ends = np.flatnonzero(after_gap)
    if len(ends):
        line = style.separate_strokes(points[ends - 1], points[ends])
        ax.plot(*line.T, color=style.GREY, ls="dashed", lw=0.8, zorder=1.5, label=_NAME)


def against_time(ax: Axes, result: xr.Dataset) -> None:
    """A grey bar over each gap's time: of full height for one track, or on its row in a batch."""
    if not result.sizes.get("gap"):
        return
    starts = result["gap_start"].values
    ends = result["gap_end"].values
    if "track" in result.dims:
        rows = result.indexes["track"].get_indexer(result["gap_track"].values)
        _veil(ax, starts, ends, rows - 0.4, rows + 0.4)
        ax.update_datalim([(0, rows.min() - 0.4), (0, rows.max() + 0.4)], updatex=False)
    else:
        _veil(ax, starts, ends, 0, 1).set_transform(ax.get_xaxis_transform())


def shade_long_steps(ax: Axes, result: xr.Dataset) -> None:
    """For one track that was stored without a table of gaps: a grey bar over each long step."""
    times = result["sample_time"].values
    dt = in_seconds(np.diff(times))
    before = np.flatnonzero(dt > TUNING.long_lag * median_time_step(dt))
    if len(before):
        _veil(ax, times[before], times[before + 1], 0, 1).set_transform(ax.get_xaxis_transform())


def _veil(ax: Axes, starts: Labels, ends: Labels, low: object, high: object) -> PolyCollection:
    """Draw grey bars between these times."""
    left = style.as_axis_numbers(ax, starts)
    right = style.as_axis_numbers(ax, ends)
    veil = style.rectangles(left, right, low, high)
    veil.set(facecolor=_COLOUR, zorder=_ABOVE_LINES, label=_NAME)
    ax.add_collection(veil, autolim=False)
    return veil
