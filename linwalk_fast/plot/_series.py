"""One track or series against time, with what was found in it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._core.geometry import norm
from linwalk_fast._detect.down_states import down_states
from linwalk_fast._input.time import times_to_numbers
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast.plot import _by_state, _gaps, _marks
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, check_has_positions, takes_result
from linwalk_fast.plot._projection import is_geographic

MOST_SAMPLES = 100_000
"""A longer line would be slow to draw, and look the same."""

_SPEED_POINTS = 150
_MOST_METRES = 5000  # longer journeys are shown in kilometres
_COORDINATE_LINES = (style.INK, "solid"), ("#666666", "solid"), (style.INK, "dotted")


@takes_result
def series(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw one series or track against time, with its changes.

    Where the method estimates them, the plot adds the fitted line, or the mean of each segment in a
    band of one standard deviation. For `states`, it shows up to three coordinates on a background
    in the colours of the states.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states`, `segment` or `detect` for one series or track. To take one track from
        a batch, analyse with `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if kind_of(result) is Kind.STATES:
        check_has_positions(result)
        return coordinates(result, axes_for(result, ax))
    ax = axes_for(result, ax, "observed")
    times = result["time"].values
    observed = result["observed"].values
    ax.plot(times, observed, color=style.GREY, lw=0.6)
    if "segment_mean" in result and result["segment_mean"].ndim == 1:
        _draw_means(ax, result)
    elif "fitted" in result:
        lines = ax.plot(times, result["fitted"].values, color=style.BLUE)
        lines[0].set_label("fit")

    outliers = _marks.outlier_indices(result)
    for values in observed[outliers].T:
        _marks.outliers(ax, times[outliers], values)
    if "fitted" in result:
        _marks.shade_intervals(ax, result)
    _gaps.against_time(ax, result)
    _marks.change_lines(ax, result)
    _marks.defects_against_time(ax, result)
    _label_series(ax, result)
    return ax


def _draw_means(ax: Axes, result: xr.Dataset) -> None:
    """Each segment's mean as a level line, in a band of one standard deviation."""
    edges = np.column_stack([result["segment_start"], result["segment_end"]]).ravel()
    mean = np.repeat(result["segment_mean"].values, 2)
    sigma = np.repeat(result["segment_sigma"].values, 2)
    ax.fill_between(
        edges, mean - sigma, mean + sigma, color=style.SKY, alpha=0.35, lw=0, label="± deviation"
    )
    ax.plot(edges, mean, color=style.BLUE, label="segment mean")


def _label_series(ax: Axes, result: xr.Dataset) -> None:
    style.label_time(ax, result, style.with_unit("value", style.space_unit(result)))
    style.legend(ax)


def coordinates(result: xr.Dataset, ax: Axes) -> Axes:
    """One track's first three coordinates against time, over its states if it has any.

    Several coordinates count from their start, so that they can share an axis.
    """
    source = next(n for n in ("observed", "sample_observed", "sample_position") if n in result)
    variable = result[source]
    times = result["time" if "observed" in result else "sample_time"].values
    positions = variable.values
    components = list(result[variable.dims[1]].values)
    start = np.zeros(1)
    if len(components) > 1:
        start = positions[np.argmin(np.isnan(positions[:, 0]))]

    positions = positions - start
    unit = style.space_unit(result)
    if is_geographic(result):
        components = ["east", "north", *components[2:]]
        if np.nanmax(np.abs(positions)) > _MOST_METRES:
            positions, unit = positions / 1000, "km"

    stride = style.thinning(len(times), MOST_SAMPLES)
    for k, (colour, dashes) in enumerate(_COORDINATE_LINES[: len(components)]):
        values = positions[::stride, k]
        ax.plot(times[::stride], values, color=colour, ls=dashes, lw=0.9, label=str(components[k]))
    has_states = "segment_state" in result
    if has_states:
        _by_state.shade_states(ax, result)
    if has_states and "sample_time" in result and "gap" not in result.dims:
        _gaps.shade_long_steps(ax, result)
    _gaps.against_time(ax, result)
    _marks.defects_against_time(ax, result)
    if kind_of(result) is Kind.STATES:
        _mark_turns(ax, result)
    else:
        _marks.change_lines(ax, result)

    ax.set_xmargin(0)
    name = "from the start" if start.any() else "position"
    style.label_time(ax, result, style.with_unit(name, unit))
    if has_states:
        _by_state.name_states(ax, result)
    style.legend(ax)
    return ax


def _mark_turns(ax: Axes, result: xr.Dataset) -> None:
    """A tick at each change within one state. The shading shows all other changes."""
    turns = result["change_time"].values[(result["change_from"] == result["change_to"]).values]
    if len(turns):
        bottom = ax.get_xaxis_transform()
        ax.plot(turns, np.zeros(len(turns)), "|", color=style.INK, label="turn", transform=bottom)


@takes_result
def speed(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the speed of one track against time, as fitted and as measured.

    The line is the speed of each segment, the stretch between two changes, with its 95 % interval
    if the result has one. The dots are measured between nearby samples, in the direction of their
    segment. Noise scatters them to both sides of the line, so some may be negative.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `segment` or `detect` for one track. To take one track from a batch, analyse
        with `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "segment_speed", "observed")
    edges = _segment_edges(result)
    _draw_measured_speeds(ax, result, edges)

    corners = np.repeat(edges, 2)[1:-1]  # each segment's start and end
    speeds = result["segment_speed"].values
    levels = np.repeat(speeds, 2)
    if "segment_speed_error" in result:
        half_width = 1.96 * np.repeat(result["segment_speed_error"].values, 2)
        low = np.maximum(levels - half_width, 0)
        high = levels + half_width
        ax.fill_between(corners, low, high, color=style.SKY, alpha=0.4, lw=0, label="95 % interval")
    ax.plot(corners, levels, color=style.BLUE, label="segment")
    _marks.shade_intervals(ax, result)
    _gaps.against_time(ax, result)
    _marks.defects_against_time(ax, result)
    _marks.numbered_changes(ax, edges[1:-1], (speeds[:-1] + speeds[1:]) / 2)

    ax.update_datalim([(0, 0)], updatex=False)  # the axis of speed includes zero
    style.span_times(ax, result)
    unit = style.per_time(result, style.space_unit(result))
    style.label_time(ax, result, style.with_unit("speed", unit))
    style.legend(ax)
    return ax


def _segment_edges(result: xr.Dataset) -> np.ndarray:
    """The times of one track's start, of each change at its best estimate, and of its end."""
    changes = result["change_time"].values
    if "change_time_refined" in result:
        refined = result["change_time_refined"]
        changes = np.where(refined.notnull(), refined.values, changes)
    start = result["segment_start"].values[:1]
    end = result["segment_end"].values[-1:]
    return np.concatenate([start, np.sort(changes), end])


def _draw_measured_speeds(ax: Axes, result: xr.Dataset, edges: np.ndarray) -> None:
    """Dots for the speed between samples some way apart, in the direction of their segment.

    Noise only ever adds to the length of a displacement, but not to its part along the segment.
    """
    sound = _marks.sound_indices(result)
    # Up to three samples apart as soon as that leaves twenty dots, to average out some noise.
    stride = max(len(sound) // _SPEED_POINTS, min(len(sound) // 20, 3), 1)
    times = result["time"].values[sound[::stride]]
    displacements = np.diff(result["observed"].values[sound[::stride]], axis=0)
    numbers, _ = times_to_numbers(times)
    dt = np.diff(numbers)
    is_motion = (dt > 0) & ~_gaps.follows_gap(result, times)[1:]
    after_jumps = _marks.jump_indices(result, times)
    is_motion[after_jumps[(after_jumps > 0) & (after_jumps < len(times))] - 1] = False

    middles = times[:-1] + np.diff(times) / 2
    drifts = result["segment_drift"].values[np.searchsorted(edges[1:-1], middles)]
    along = np.einsum("sc,sc->s", displacements, drifts) / np.maximum(norm(drifts), 1e-300)
    speeds = along[is_motion] / dt[is_motion]
    name = "measured, along the segment"
    ax.plot(middles[is_motion], speeds, ".", color=style.GREY, ms=3, label=name)


@takes_result
def peaks(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a series with its peaks, and the quiet stretches between them.

    Triangles mark the peaks and any troughs. A level line marks each quiet stretch, or down state,
    that `down_states` finds valid.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="peaks"` for one series.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "observed", "change_interval")
    times = result["time"].values
    values = result["observed"].values[:, 0]
    ax.plot(times, values, color=style.GREY, lw=0.6)

    quiet = down_states(result)
    quiet = quiet.isel(interval=quiet["valid"].values)
    if quiet.sizes["interval"]:
        ax.hlines(
            quiet["level"],
            quiet["down_start"],
            quiet["down_end"],
            style.BLUE,
            lw=3,
            zorder=4,
            label="down state",
        )
    _, changes = _marks.change_indices(result)
    for kind, marker, colour in ("peak", "^", style.RED), ("trough", "v", style.GREEN):
        own = changes[result["change_kind"].values == kind]
        if len(own):
            ax.plot(times[own], values[own], marker, color=colour, mec="white", ms=9, label=kind)
    _label_series(ax, result)
    return ax


@takes_result
def rate(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the rate of events against time, with the changes in it.

    The grey bars count events in bins of about a quarter of the smallest window. The level lines
    are the mean rates between the changes.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="rate"` for one list of events.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "observed", "segment_rate")
    steps_per_bin = max(round(float(result["window"][0]) / result.attrs["step"] / 4), 1)
    edges = result["time"].values[::steps_per_bin]
    events_so_far = np.cumsum(result["observed"].values[:, 0])[::steps_per_bin]
    rates = np.diff(events_so_far) / np.diff(edges)
    ax.stairs(rates, edges, fill=True, color=style.PALE, label="binned")
    ax.hlines(
        result["segment_rate"],
        result["segment_start"],
        result["segment_end"],
        style.BLUE,
        lw=2.5,
        label="segment rate",
    )
    _marks.change_lines(ax, result)
    style.label_time(ax, result, style.with_unit("rate", style.per_time(result, "events")))
    style.legend(ax)
    return ax
