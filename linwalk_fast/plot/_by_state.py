"""The tracks of a result of `states` or `segment`, in the colours of their states."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array

from linwalk_fast._result.selection import with_own_rows
from linwalk_fast.plot import _defects
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._fit import seconds_between
from linwalk_fast.plot._maps import equal_scales, on_one_map
from linwalk_fast.plot._view import view_of
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.tuning import TUNING

_COLOURS = to_rgba_array(
    [
        style.BLUE,
        style.ORANGE,
        style.GREEN,
        style.PURPLE,
        style.SKY,
        style.RED,
        "#F0E442",
        style.INK,
    ]
)
_MOST_TRACKS = 300
_MOST_STEPS = 100_000


def colours_of(states: np.ndarray) -> Doubles:
    return _COLOURS[states]


def state_names(result: xr.Dataset) -> list[str]:
    return [
        f"{k}: {kind}"
        for k, kind in zip(result["state"].values, result["state_kind"].values, strict=True)
    ]


def name_states(ax: Axes, result: xr.Dataset) -> None:
    for colour, name in zip(colours_of(result["state"].values), state_names(result), strict=True):
        ax.add_collection(LineCollection([], colors=[colour], linewidths=4, label=name))


def some_tracks(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """An even selection of the tracks that were labelled, and words for it."""
    if "track" not in result.dims:
        return result, ""
    labelled = result["track"].values[result["status"].values == "ok"]
    stride = len(labelled) // _MOST_TRACKS + 1
    shown = with_own_rows(result.sel(track=labelled[::stride]))
    return shown, f" (one in {stride})" if stride > 1 else ""


def _continues(result: xr.Dataset, dim: str) -> Flags:
    """Whether each row belongs to the same track as the one before."""
    if f"{dim}_track" not in result:
        return np.arange(result.sizes[dim]) > 0
    owner = result[f"{dim}_track"].values
    return np.append(False, owner[1:] == owner[:-1])[: len(owner)]


def _sample_states(result: xr.Dataset) -> np.ndarray:
    if "sample_state" in result:
        return result["sample_state"].values
    samples, segments = (
        pd.DataFrame({"track": np.cumsum(~_continues(result, dim)), "time": result[name].values})
        for dim, name in (("sample", "sample_time"), ("segment", "segment_start"))
    )
    rows = pd.concat(
        [segments.assign(state=result["segment_state"].values), samples], ignore_index=True
    )
    states = rows.sort_values(["track", "time"], kind="stable").groupby("track")["state"].ffill()
    return states.bfill().sort_index().to_numpy(np.int64)[len(segments) :]


def _mark_changes(ax: Axes, points: Doubles) -> None:
    if len(points):
        size = float(np.clip(40 / np.sqrt(len(points)), 1.5, 5))
        ax.plot(*points.T, "o", color=style.RED, mew=0, ms=size, zorder=3.5, label="change")


def paths(result: xr.Dataset, ax: Axes) -> Axes:
    """A slow state covers little ground, so it lies on top, with a dot for each of its bouts."""
    result = on_one_map(result)
    shown, selection = some_tracks(result)
    stride = shown.sizes["sample"] // _MOST_STEPS + 1
    track = np.cumsum(~_continues(shown, "sample"))[::stride]
    states = _sample_states(shown)[::stride]
    points = shown["sample_position"].values[::stride]
    unit = result.attrs.get("space_unit", "data units")
    if points.shape[1] == 1:
        times = style.as_axis_numbers(ax, shown["sample_time"].values[::stride])
        points = np.column_stack([times, points])
        origins = None
        style.label_time(ax, result, style.with_unit(result["component"].values[0], unit))
    else:
        view = view_of(points - points.mean(axis=0), result["component"].values)
        points = points @ view.axes
        origins = shown["segment_centre"].values @ view.axes
        equal_scales(ax, result)
        if "sample_state" not in result:
            _mark_changes(ax, shown["change_position"].values @ view.axes)
        style.label(ax, *(style.with_unit(name, unit) for name in view.names))
    count = result.sizes["state"]
    joined = np.flatnonzero(np.diff(track) == 0)
    for state in range(count):
        own = joined[states[joined + 1] == state]
        colour = _COLOURS[state]
        line = np.stack([points[own], points[own + 1], points[own] * np.nan], axis=1).reshape(-1, 2)
        ax.plot(*line.T, color=colour, lw=0.9, zorder=3 - state / count)
        if origins is not None and state == 0 and count > 1:
            rests = origins[shown["segment_state"].values == state]
            size = np.clip(60 / np.sqrt(max(len(rests), 1)), 1.5, 5)
            ax.plot(*rests.T, "o", color=colour, ms=size, mew=0, zorder=4)
    if "track" not in result.dims:
        _defects.on_path(ax, result, shown["sample_time"].values[::stride], points)
    name_states(ax, result)
    style.legend(ax, 5, f"tracks{selection}" if selection else None)
    return ax


def _bout_edges(ax: Axes, result: xr.Dataset) -> tuple[Doubles, Doubles]:
    """A bout begins at the sample that it shares with the one before."""
    starts, ends = (
        style.as_axis_numbers(ax, result[f"segment_{end}"].values) for end in ("start", "end")
    )
    return np.where(_continues(result, "segment"), np.roll(ends, 1), starts), ends


def _bars(
    starts: Doubles, ends: Doubles, low: object, high: object, states: np.ndarray
) -> PolyCollection:
    x = np.column_stack([starts, ends, ends, starts])
    y = np.column_stack([np.broadcast_to(np.asarray(v), len(x)) for v in (low, low, high, high)])
    corners = list(np.stack([x, y], axis=-1))
    return PolyCollection(corners, facecolors=colours_of(states), linewidths=0)


def shade_states(ax: Axes, result: xr.Dataset) -> None:
    """Behind a plot of one track against time."""
    bars = _bars(*_bout_edges(ax, result), 0, 1, result["segment_state"].values)
    bars.set(alpha=0.3, zorder=0, transform=ax.get_xaxis_transform())
    ax.add_collection(bars, autolim=False)
    times = result["sample_time"].values
    steps = seconds_between(times[1:], times[:-1])
    if len(gaps := np.flatnonzero(steps > TUNING.long_lag * np.median(steps[steps > 0]))):
        starts, ends = (style.as_axis_numbers(ax, times[gaps + k]) for k in (0, 1))
        veil = _bars(starts, ends, 0, 1, np.zeros_like(gaps))
        veil.set(
            facecolor="#F4F4F4", zorder=0.1, transform=bars.get_transform(), label="no samples"
        )
        ax.add_collection(veil, autolim=False)


def coordinates(result: xr.Dataset, ax: Axes) -> Axes:
    """Of one track. Coordinates count from their start, so that they can share an axis."""
    names = ("time", "observed") if "observed" in result else ("sample_time", "sample_position")
    times, positions = (result[name].values for name in names)
    start = positions[np.argmin(np.isnan(positions[:, 0]))] * (positions.shape[1] > 1)
    components = result[result[names[1]].dims[1]].values
    stride = len(times) // _MOST_STEPS + 1
    looks = (style.INK, "solid"), ("#666666", "solid"), (style.INK, "dotted")
    for k, (colour, dashes) in enumerate(looks[: positions.shape[1]]):
        values = positions[::stride, k] - start[k]
        name = str(components[k])
        ax.plot(times[::stride], values, color=colour, ls=dashes, lw=0.9, label=name)
    if shaded := "segment_state" in result and "sample_time" in result:
        shade_states(ax, result)
    _defects.against_time(ax, result)
    if "change_from" not in result:
        style.change_lines(ax, result)
    elif len(
        turns := result["change_time"].values[(result["change_from"] == result["change_to"]).values]
    ):
        below = ax.get_xaxis_transform()
        ax.plot(turns, np.zeros(len(turns)), "|", color=style.INK, label="turn", transform=below)
    ax.set_xmargin(0)
    name = "from the start" if start.any() else "position"
    style.label_time(
        ax, result, style.with_unit(name, result.attrs.get("space_unit", "data units"))
    )
    if shaded:
        name_states(ax, result)
    style.legend(ax, 8)
    return ax


def timelines(result: xr.Dataset, ax: Axes) -> Axes:
    shown, selection = some_tracks(result)
    shown = style.on_own_clocks(shown)
    rows = shown.indexes["track"].get_indexer(shown["segment_track"].values)
    states = shown["segment_state"].values
    ax.add_collection(_bars(*_bout_edges(ax, shown), rows - 0.4, rows + 0.4, states))
    ax.autoscale_view()
    _defects.against_time(ax, shown)
    style.label_tracks(ax, shown, selection)
    name_states(ax, result)
    style.legend(ax, 4)
    return ax
