"""The data with what was found in it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from linwalk_fast._core import checks
from linwalk_fast._detect.down_states import down_states
from linwalk_fast.plot import _by_state, _defects
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._fit import outlier_rows
from linwalk_fast.plot._view import view_of

_MOST_STEPS = 50_000  # more would be slow to draw and look the same


@style.of_own_rows
def track(result: xr.Dataset, ax: Axes | None = None, *, color: str = "time") -> Axes:
    """The path, coloured by "time" or by "segment", with the changes numbered on it.

    A track in more than two dimensions is shown in the plane in which it spreads most. A result of
    `states` is coloured by state.
    """
    checks.one_of("color", color, ("time", "segment"))
    if isinstance(result, xr.Dataset) and "sample_state" in result:
        return _by_state.paths(result, style.axes_for(result, ax))
    ax = style.axes_for(result, ax, "observed", "segment_direction")
    observed = result["observed"].values
    fitted = "fitted" in result
    if observed.shape[1] == 1:
        return series(result, ax)
    view = view_of(
        observed - np.nanmean(observed, axis=0), result[result["observed"].dims[1]].values
    )
    observed = observed @ view.axes
    outliers = outlier_rows(result)
    changes = np.searchsorted(result["time"].values, result["change_time"].values)
    present = np.setdiff1d(np.flatnonzero(~np.isnan(observed[:, 0])), outliers)
    shown = present[:: len(present) // _MOST_STEPS + 1]
    steps = list(np.stack([observed[shown[:-1]], observed[shown[1:]]], axis=1))
    lines = LineCollection(steps, linewidths=2 if fitted else 1.1, alpha=0.6 if fitted else 1)
    ax.add_collection(lines)
    if color == "segment":
        lines.set_color(
            [style.CYCLE[k % len(style.CYCLE)] for k in np.searchsorted(changes, shown[1:])]
        )
    else:
        times = result["time"].values[shown[1:]]
        name = style.time_label(result)
        if times.dtype.kind in "mM":
            times = (times - times[0]) / np.timedelta64(1, "h")
            name = "time since the start (h)"
        lines.set_array(times)
        ax.figure.colorbar(lines, ax=ax, fraction=0.04, pad=0.02).set_label(name, parse_math=False)
    ax.plot(*observed[present[0]], "s", color=style.INK, ms=5, label="start")
    if fitted:
        # Straight pieces leave a track that diffuses, so the changes lie on the smoothed one.
        smoothed = "smoothed" in result
        line = result["smoothed" if smoothed else "fitted"].values @ view.axes
        line = np.insert(line, _defects.jump_rows(result, result["time"].values), np.inf, axis=0)
        line = line[~np.isnan(line[:, 0])]
        ax.plot(*line.T, color=style.INK, lw=0.8, label="smoothed" if smoothed else "fit")
        places = (
            result["change_position"].values if smoothed else result["segment_origin"].values[1:]
        )
        _defects.on_path(ax, result, result["time"].values[present], observed[present])
        _mark_outliers(ax, *observed[outliers].T)
        style.mark_changes(ax, *(places @ view.axes).T)
    else:
        nearest = present[np.minimum(np.searchsorted(present, changes), len(present) - 1)]
        style.mark_changes(ax, *observed[nearest].T)
    ax.set_aspect("equal", adjustable="datalim")
    style.label(
        ax,
        *(
            style.with_unit(name, result.attrs.get("space_unit", "data units"))
            for name in view.names
        ),
    )
    style.legend(ax)
    return ax


@style.of_own_rows
def series(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The values over time with the changes, and each segment's mean and deviation if estimated."""
    if isinstance(result, xr.Dataset) and "sample_state" in result:
        return _by_state.coordinates(result, style.axes_for(result, ax))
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
    elif "fitted" in result:
        fits = ax.plot(times, result["fitted"].values, color=style.BLUE)
        fits[0].set_label("fit")
    for values in result["observed"].values[outlier_rows(result)].T:
        _mark_outliers(ax, times[outlier_rows(result)], values)
    if "fitted" in result:
        style.shade_intervals(ax, result)
    style.change_lines(ax, result)
    _defects.against_time(ax, result)
    _label_series(ax, result)
    style.legend(ax)
    return ax


@style.of_own_rows
def peaks(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The series with its peaks, and the valid down states between them."""
    ax = style.axes_for(result, ax, "observed", "change_interval")
    times = result["time"].values
    values = result["observed"].values[:, 0]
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


@style.of_own_rows
def rate(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The rate of events in bins of about a quarter of the smallest window, and in each segment."""
    ax = style.axes_for(result, ax, "observed", "segment_rate")
    times = result["time"].values
    counts = np.cumsum(result["observed"].values[:, 0])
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
    style.change_lines(ax, result)
    style.label_time(ax, result, style.with_unit("rate", style.per_time(result, "events")))
    style.legend(ax)
    return ax


def _mark_outliers(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    if len(x):
        named = "outlier" in ax.get_legend_handles_labels()[1]
        ax.plot(x, y, "x", color=style.PURPLE, ms=5, label=None if named else "outlier")


def _label_series(ax: Axes, result: xr.Dataset) -> None:
    unit = result.attrs.get("space_unit", "data units")
    style.label_time(ax, result, style.with_unit("value", unit))
