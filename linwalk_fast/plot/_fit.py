"""The joint fit of `segment`, and the segments' speeds."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._input.time import times_to_numbers
from linwalk_fast.models import norm
from linwalk_fast.plot import _defects
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles

_SPEED_POINTS = 150


def seconds_between(later: np.ndarray, earlier: np.ndarray) -> Doubles:
    difference = later - earlier
    return difference / np.timedelta64(1, "s") if difference.dtype.kind == "m" else difference


def segment_edges(result: xr.Dataset) -> np.ndarray:
    """Of one track: its start, each change, and its end."""
    changes = result[
        "change_time_refined" if "change_time_refined" in result else "change_time"
    ].values
    changes = np.sort(np.where(changes == changes, changes, result["change_time"].values))
    return np.concatenate(
        [result["segment_start"].values[:1], changes, result["segment_end"].values[-1:]]
    )


def outlier_rows(result: xr.Dataset) -> np.ndarray:
    """Where samples share a time, those furthest from the fit were the outliers."""
    if "outlier_time" not in result:
        return np.empty(0, np.int64)
    rows = np.flatnonzero(np.isin(result["time"].values, result["outlier_time"].values))
    fit = result["fitted" if "fitted" in result else "smoothed"].values
    offsets = np.nan_to_num(norm((result["observed"].values - fit)[rows]), nan=-1)
    if len(rows) == result.sizes["outlier"]:
        return rows
    return rows[np.isclose(offsets[:, None], result["outlier_offset"].values).any(axis=1)]


@style.of_own_rows
def speed(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each segment's speed against time, over that measured along it between nearby samples."""
    ax = style.axes_for(result, ax, "segment_speed", "observed")
    present = np.flatnonzero(~np.isnan(result["observed"].values[:, 0]))
    present = np.setdiff1d(present, outlier_rows(result))
    shown = present[:: max(len(present) // _SPEED_POINTS, min(len(present) // 20, 3), 1)]
    times = result["time"].values[shown]
    moves = np.diff(result["observed"].values[shown], axis=0)
    gaps = np.diff(times_to_numbers(times)[0])
    jumps = _defects.jump_rows(result, times)
    gaps[jumps[(jumps > 0) & (jumps < len(times))] - 1] = 0
    middles = times[:-1] + np.diff(times) / 2
    # Noise only ever adds to the length of a step, but not to its part along the segment.
    drifts = result["segment_drift"].values[np.searchsorted(segment_edges(result)[1:-1], middles)]
    steps = np.einsum("sc,sc->s", moves, drifts) / np.maximum(norm(drifts), 1e-300)
    ax.plot(
        middles[gaps > 0],
        steps[gaps > 0] / gaps[gaps > 0],
        ".",
        color=style.GREY,
        ms=3,
        label="measured, along the segment",
    )
    edges = np.repeat(segment_edges(result), 2)[1:-1]
    speeds = np.repeat(result["segment_speed"].values, 2)
    if "segment_speed_error" in result:
        error = 1.96 * np.repeat(result["segment_speed_error"].values, 2)
        low = np.maximum(speeds - error, 0)
        high = speeds + error
        ax.fill_between(edges, low, high, color=style.SKY, alpha=0.4, lw=0, label="95 % interval")
    ax.plot(edges, speeds, color=style.BLUE, label="segment")
    style.shade_intervals(ax, result)
    _defects.against_time(ax, result)
    style.mark_changes(ax, edges[1:-1:2], (speeds[1:-1:2] + speeds[2::2]) / 2)
    ax.update_datalim([(0, 0)], updatex=False)
    style.span_times(ax, result)
    unit = style.per_time(result, result.attrs.get("space_unit", "units"))
    style.label_time(ax, result, style.with_unit("speed", unit))
    style.legend(ax)
    return ax
