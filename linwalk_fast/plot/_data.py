"""The data with what was found in it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from linwalk_fast import _checks
from linwalk_fast.detection._down_states import down_states
from linwalk_fast.plot import _style as style

_MOST_STEPS = 50_000  # more would be slow to draw and look the same


def track(result: xr.Dataset, ax: Axes | None = None, *, color: str = "time") -> Axes:
    """The first two coordinates, coloured by "time" or by "segment", with the changes numbered."""
    _checks.one_of("color", color, ("time", "segment"))
    ax = style.axes_for(result, ax, "observed", "segment_direction")
    observed, changes = result["observed"].values, style.change_indices(result)[1]
    if observed.shape[1] == 1:
        return series(result, ax)
    present = np.flatnonzero(~np.isnan(observed[:, 0]))
    shown = present[:: len(present) // _MOST_STEPS + 1]
    lines = LineCollection(
        list(np.stack([observed[shown[:-1], :2], observed[shown[1:], :2]], axis=1)), linewidths=1.1
    )
    ax.add_collection(lines)
    if color == "segment":
        lines.set_color(
            [style.CYCLE[k % len(style.CYCLE)] for k in np.searchsorted(changes, shown[1:])]
        )
    else:
        times, name = result["time"].values[shown[1:]], style.time_label(result)
        if times.dtype.kind in "mM":
            times, name = (times - times[0]) / np.timedelta64(1, "h"), "time since the start (h)"
        lines.set_array(times)
        ax.figure.colorbar(lines, ax=ax, fraction=0.04, pad=0.02).set_label(name, parse_math=False)
    nearest = present[np.minimum(np.searchsorted(present, changes), len(present) - 1)]
    ax.plot(*observed[present[0], :2], "s", color=style.INK, ms=5, label="start")
    style.mark_changes(ax, *observed[nearest, :2].T)
    ax.set_aspect("equal", adjustable="datalim")
    names = result[result["observed"].dims[1]].values[:2]
    style.label(
        ax, *(style.with_unit(name, result.attrs.get("space_unit", "data units")) for name in names)
    )
    style.legend(ax)
    return ax


def series(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The values over time with the changes, and each segment's mean and deviation if estimated."""
    ax = style.axes_for(result, ax, "observed")
    times = result["time"].values
    ax.plot(times, result["observed"].values, color=style.GREY, lw=0.6)
    if "segment_mean" in result and result["segment_mean"].ndim == 1:
        edges = np.column_stack([result["segment_start"], result["segment_end"]]).ravel()
        mean, sigma = (np.repeat(result[f"segment_{name}"].values, 2) for name in ("mean", "sigma"))
        ax.fill_between(
            edges,
            mean - sigma,
            mean + sigma,
            color=style.SKY,
            alpha=0.35,
            lw=0,
            label="± deviation",
        )
        ax.plot(edges, mean, color=style.BLUE, label="segment mean")
    _change_lines(ax, result)
    _label_series(ax, result)
    style.legend(ax)
    return ax


def peaks(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The series with its peaks, and the valid down states between them."""
    ax = style.axes_for(result, ax, "observed", "change_interval")
    times, values = result["time"].values, result["observed"].values[:, 0]
    ax.plot(times, values, color=style.GREY, lw=0.6)
    states = down_states(result)
    states = states.isel(interval=states["valid"].values)
    if states.sizes["interval"]:
        ax.hlines(
            states["level"],
            states["down_start"],
            states["down_end"],
            style.BLUE,
            lw=3,
            zorder=4,
            label="down state",
        )
    at = style.change_indices(result)[1]
    for kind, marker, colour in ("peak", "^", style.RED), ("trough", "v", style.GREEN):
        if len(chosen := at[result["change_kind"].values == kind]):
            ax.plot(
                times[chosen], values[chosen], marker, color=colour, mec="white", ms=9, label=kind
            )
    _label_series(ax, result)
    style.legend(ax)
    return ax


def rate(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The rate of events in bins of about a quarter of the smallest window, and in each segment."""
    ax = style.axes_for(result, ax, "observed", "segment_rate")
    times, counts = result["time"].values, np.cumsum(result["observed"].values[:, 0])
    steps = max(round(float(result["window"][0]) / result.attrs["step"] / 4), 1)
    edges = times[::steps]
    ax.stairs(
        np.diff(counts[::steps]) / np.diff(edges), edges, fill=True, color="#CCCCCC", label="binned"
    )
    ax.hlines(
        result["segment_rate"],
        result["segment_start"],
        result["segment_end"],
        style.BLUE,
        lw=2.5,
        label="segment rate",
    )
    _change_lines(ax, result)
    style.label(
        ax, style.time_label(result), style.with_unit("rate", style.per_time(result, "events"))
    )
    style.legend(ax)
    return ax


def _change_lines(ax: Axes, result: xr.Dataset) -> None:
    if result.sizes["change"]:
        ax.vlines(
            result["change_time"].values,
            0,
            1,
            style.RED,
            "dashed",
            label="change",
            lw=1,
            transform=ax.get_xaxis_transform(),
        )


def _label_series(ax: Axes, result: xr.Dataset) -> None:
    unit = result.attrs.get("space_unit", "data units")
    style.label(ax, style.time_label(result), style.with_unit("value", unit))
