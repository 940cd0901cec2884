"""Tracks drawn as paths in space.

What is drawn depends on what a result holds: each sample with its state, one track's measured
positions, or only the segments. All go through one `View`, and are labelled alike.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from linwalk_fast._core import checks
from linwalk_fast._input.maps import DEGREES
from linwalk_fast._input.time import in_seconds, is_temporal
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast.plot import _by_state, _gaps, _marks
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_fast.plot._measured import observed_positions
from linwalk_fast.plot._projection import View, in_degrees, is_geographic, label_plane, view_of
from linwalk_fast.plot._series import MOST_SAMPLES, series
from linwalk_kernels.arrays import Doubles, Flags, Ints

_MOST_COLOURED_STEPS = 50_000  # more would be slow to draw, and look the same


@takes_result
def track(result: xr.Dataset, ax: Axes | None = None, *, color: str = "time") -> Axes:
    """Draw the path of one track, with its changes or its states.

    For `detect` and `segment`, each change is a red disc, numbered if there are at most 30. For
    `states`, the path is coloured by state, and a dot marks each stay in the slowest state or in a
    still one.

    Both axes have the same scale, so angles are true. A geographic track is drawn in degrees of
    longitude and latitude. A track with one coordinate is drawn against time, and one with more
    than two in the plane in which it spreads most.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states`, `segment` or `detect` for one track. To take one track from a batch,
        analyse with `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    color : {"time", "segment"}, default "time"
        Whether the colour of the path shows the time, or changes from each segment to the next. A
        segment is the stretch between two changes. This has no effect on a result of `states`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.one_of("color", color, ("time", "segment"))
    if kind_of(result) is Kind.STATES:
        draw = _draw_by_state if "sample_position" in result else _draw_without_samples
        return draw(result, axes_for(result, ax))
    ax = axes_for(result, ax, "observed", "segment_direction")
    if result["observed"].shape[1] == 1:
        return series(result, ax)
    return _draw_measured(result, ax, color)


@takes_result
def tracks(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the paths of a batch of tracks together, with their changes or their states.

    For `states` and `segment`, the paths are coloured by state. For `detect`, and for a result
    without its samples, each stretch between two changes is a straight line. Geographic tracks are
    drawn in degrees of longitude and latitude. Of 300 tracks or more, an even selection is drawn,
    and the legend says so.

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
    ax = axes_for(result, ax, "segment_drift", batch=True)
    if "sample_position" in result and result.sizes["sample"]:
        return _draw_by_state(result, ax)
    return _draw_without_samples(result, ax)


def _components_of(variable: xr.DataArray) -> np.ndarray:
    """The labels of a variable's last dimension."""
    return variable[variable.dims[-1]].values


def _dots(ax: Axes, points: Doubles, colour: object, size: float, **options: object) -> None:
    ax.plot(*points.T, "o", color=colour, mew=0, ms=size, **options)  # type: ignore[arg-type]


# One track's measured positions


def _draw_measured(result: xr.Dataset, ax: Axes, color: str) -> Axes:
    """One track's samples joined by coloured lines, with its changes and any fit."""
    sound = _marks.sound_indices(result)
    outliers = _marks.outlier_indices(result)
    result = in_degrees(result)
    observed = result["observed"].values
    view = view_of(observed - np.nanmean(observed, axis=0), _components_of(result["observed"]))
    points = view.project(observed)
    changes = np.searchsorted(result["time"].values, result["change_time"].values)
    has_fit = "fitted" in result

    shown = sound[:: style.thinning(len(sound), _MOST_COLOURED_STEPS)]
    after_gap = _gaps.follows_gap(result, result["time"].values[shown])
    _gaps.on_path(ax, points[shown], after_gap)
    step_starts = shown[:-1][~after_gap[1:]]
    step_ends = shown[1:][~after_gap[1:]]
    steps = list(np.stack([points[step_starts], points[step_ends]], axis=1))
    lines = LineCollection(steps, linewidths=2 if has_fit else 1.1, alpha=0.6 if has_fit else 1)
    ax.add_collection(lines)
    if color == "segment":
        segments = np.searchsorted(changes, step_ends)
        lines.set_color([style.CYCLE[k % len(style.CYCLE)] for k in segments])
    else:
        _colour_by_time(ax, lines, result, step_ends)
    ax.plot(*points[sound[0]], "s", color=style.INK, ms=5, label="start")

    if has_fit:
        places = _draw_fit(ax, result, view)
        _marks.defects_on_path(ax, result, result["time"].values[sound], points[sound])
        _marks.outliers(ax, *points[outliers].T)
    else:
        next_sound = np.minimum(np.searchsorted(sound, changes), len(sound) - 1)
        places = points[sound[next_sound]]
    _marks.numbered_changes(ax, *places.T)
    label_plane(ax, result, view.names)
    style.legend(ax)
    return ax


def _colour_by_time(ax: Axes, lines: LineCollection, result: xr.Dataset, indices: Ints) -> None:
    """Colour each line by the time at its index, and add a colour bar."""
    times = result["time"].values[indices]
    name = style.time_label(result)
    if is_temporal(times):  # a colour bar cannot show dates
        times = (times - times[0]) / np.timedelta64(1, "h")
        name = "time since the start (h)"
    lines.set_array(times)
    ax.figure.colorbar(lines, ax=ax, fraction=0.04, pad=0.02).set_label(name, parse_math=False)


def _draw_fit(ax: Axes, result: xr.Dataset, view: View) -> Doubles:
    """Draw the path that `segment` fitted, and return the places of its changes on it.

    Straight pieces leave a track that diffuses, so the smoothed path is drawn where there is one.
    """
    if "smoothed" in result:
        name = "smoothed"
        path = result["smoothed"].values
        places = result["change_position"].values
    else:
        name = "fit"
        path = result["fitted"].values
        places = result["segment_origin"].values[1:]
    # The line goes on across missing samples, which are dropped, but breaks at the infinities.
    times = result["time"].values
    gaps = np.flatnonzero(_gaps.follows_gap(result, times))
    breaks = np.union1d(_marks.jump_indices(result, times), gaps)
    line = np.insert(view.project(path), breaks, np.inf, axis=0)
    line = line[~np.isnan(line[:, 0])]
    ax.plot(*line.T, color=style.INK, lw=0.8, label=name)
    return view.project(places)


# Samples with their states


def _draw_by_state(result: xr.Dataset, ax: Axes) -> Axes:
    """The smoothed paths by state, over the measured ones; in one dimension, against time."""
    result = in_degrees(result)
    shown, track_stride = _by_state.some_tracks(result)
    every = slice(None, None, style.thinning(shown.sizes["sample"], MOST_SAMPLES))
    track_number = np.cumsum(~_by_state.continues_track(shown, "sample"), dtype=np.int64)[every]
    states = _by_state.sample_states(shown)[every]
    times = shown["sample_time"].values[every]
    positions = shown["sample_position"].values[every]
    observed = observed_positions(shown)
    after_gap = _gaps.samples_after_gaps(shown, every)
    stretch = track_number + np.cumsum(after_gap)  # numbers the parts of tracks between gaps
    components = result["component"].values

    resting_places = {}
    if len(components) == 1:
        across = style.as_axis_numbers(ax, times)
        points = np.column_stack([across, positions])
        if observed is not None:
            _draw_observed(ax, np.column_stack([across, observed[every]]), stretch)
        style.label_time(ax, result, style.with_unit(components[0], style.space_unit(result)))
    else:
        view = view_of(positions - positions.mean(axis=0), components)
        points = view.project(positions)
        if observed is not None:
            _draw_observed(ax, view.project(observed[every]), stretch)
        if result.sizes["state"] > 1:
            stay = "bout" if "bout_centre" in shown else "segment"
            centres = view.project(shown[f"{stay}_centre"].values)
            own_state = shown[f"{stay}_state"].values
            resting_places = {k: centres[own_state == k] for k in _resting_states(result)}
        if kind_of(result) is not Kind.STATES and shown.sizes["change"]:
            changes = view.project(shown["change_position"].values)
            size = _marks.dot_size(len(changes), 40, 1.5, 5)
            _dots(ax, changes, style.RED, size, zorder=3.5, label="change")
        label_plane(ax, result, view.names)

    # A slow state covers little ground, so it lies on top, and each bout of rest gets a dot.
    n_states = result.sizes["state"]
    step_starts = np.flatnonzero(np.diff(stretch) == 0)
    for state, colour in enumerate(_by_state.colours_of(np.arange(n_states))):
        starts = step_starts[states[step_starts + 1] == state]
        line = style.separate_strokes(points[starts], points[starts + 1])
        ax.plot(*line.T, color=colour, lw=0.9, zorder=3 - state / n_states)
        if state in resting_places:
            size = _marks.dot_size(sum(map(len, resting_places.values())), 60, 1.5, 5)
            _dots(ax, resting_places[state], colour, size, zorder=4 - state / n_states / 2)

    _gaps.on_path(ax, points, after_gap)
    if "track" not in result.dims:
        _marks.defects_on_path(ax, result, times, points)
    _by_state.name_states(ax, result)
    style.legend(ax, f"one track in {track_stride} is drawn" if track_stride > 1 else None)
    return ax


def _resting_states(result: xr.Dataset) -> list[int]:
    """The slowest state, and any other that is still: as lines they would hardly be seen."""
    kinds = np.ravel(result.get("state_kind", ""))
    return sorted({0, *(state for state, kind in enumerate(kinds) if kind == "still")})


def _draw_observed(ax: Axes, points: Doubles, stretch: Ints) -> None:
    """The measured positions as grey dots, and the steps within each stretch as pale lines."""
    present = ~np.isnan(points[:, 1])
    points = points[present]
    paths = np.split(points, np.flatnonzero(np.diff(stretch[present])) + 1)
    ax.add_collection(LineCollection(paths, colors=style.PALE, linewidths=0.6, zorder=1))
    size = _marks.dot_size(len(points), 100, 1.5, 3.5)
    ax.scatter(points[:, 0], points[:, 1], size**2, style.GREY, lw=0, zorder=1, label="measured")


# Segments, without their samples


def _draw_without_samples(result: xr.Dataset, ax: Axes) -> Axes:
    """The segments as straight pieces, or on a map by their centres if their ends are unknown."""
    if is_geographic(result) and "segment_origin" not in result and "segment_centre" in result:
        return _draw_segment_centres(in_degrees(result), ax)
    return _draw_segments(result, ax)


def _draw_segments(result: xr.Dataset, ax: Axes) -> Axes:
    """Each segment as a straight piece; in one dimension, against its track's own time."""
    shown, stride = _by_state.some_tracks(result)
    continues = _by_state.continues_track(shown, "segment")
    first_of_track = np.maximum.accumulate(np.where(continues, 0, np.arange(len(continues))))
    origins, stops = _segment_ends(shown, continues, first_of_track)
    components = _components_of(shown["segment_drift"])
    if is_geographic(shown) and "segment_origin" in shown:
        shown = in_degrees(shown.assign(segment_stop=(shown["segment_origin"].dims, stops)))
        origins = shown["segment_origin"].values
        stops = shown["segment_stop"].values
        components = shown["component"].values

    if len(components) == 1:
        track_start = shown["segment_start"].values[first_of_track]
        origins = np.column_stack(
            [in_seconds(shown["segment_start"].values - track_start), origins]
        )
        stops = np.column_stack([in_seconds(shown["segment_end"].values - track_start), stops])
        across = style.with_unit("time since the start", style.time_unit(result))
        style.label(ax, across, style.with_unit(components[0], style.space_unit(result)))
    else:
        view = view_of(stops - origins, components)
        origins = view.project(origins)
        stops = view.project(stops)
        if "observed" in shown:
            observed = shown["observed"].values
            for positions in observed if "track" in shown.dims else [observed]:
                present = positions[~np.isnan(positions[:, 0])]
                ax.plot(*view.project(present).T, color=style.PALE, lw=0.5, zorder=0)
        label_plane(ax, shown, view.names)

    name = "segments" if stride == 1 else f"segments of one track in {stride}"
    pieces = list(np.stack([origins, stops], axis=1))
    if "segment_state" in shown:
        colours = _by_state.colours_of(shown["segment_state"].values)
        ax.add_collection(LineCollection(pieces, colors=colours, linewidths=1))
        _by_state.name_states(ax, result)
    else:
        ax.add_collection(LineCollection(pieces, colors=style.BLUE, linewidths=1, label=name))
    ax.plot(*origins[~continues].T, "s", color=style.INK, ms=2, label="start")
    if continues.any() and kind_of(result) is not Kind.STATES:  # there, the colours show them
        size = _marks.dot_size(continues.sum(), 40, 2, 6)
        _dots(ax, origins[continues], style.RED, size, label="change")
    is_thinned = stride > 1 and "segment_state" in shown
    style.legend(ax, title=f"one track in {stride} is drawn" if is_thinned else None)
    return ax


def _segment_ends(
    result: xr.Dataset, continues: Flags, first_of_track: Ints
) -> tuple[Doubles, Doubles]:
    """Where each segment begins and stops, as (segment, component). The pieces of a track join."""
    durations = in_seconds(result["segment_end"].values - result["segment_start"].values)
    displacements = result["segment_drift"].values * durations[:, None]
    if "segment_origin" in result:
        origins = result["segment_origin"].values
    else:  # stored without positions, so each track starts from zero
        known = np.nan_to_num(displacements)
        origins = np.cumsum(known, axis=0) - known
        origins -= origins[first_of_track]
    has_next = np.roll(continues, -1)
    stops = np.where(has_next[:, None], np.roll(origins, -1, axis=0), origins + displacements)
    return origins, stops


def _draw_segment_centres(result: xr.Dataset, ax: Axes) -> Axes:
    """A line through each track's segment centres, in degrees."""
    later_tracks = np.flatnonzero(~_by_state.continues_track(result, "segment"))[1:]
    line = np.insert(result["segment_centre"].values, later_tracks, np.nan, axis=0)
    ax.plot(*line.T, ".-", color=style.BLUE, lw=1, label="segments")
    _dots(ax, result["change_position"].values, style.RED, 3, label="change")
    label_plane(ax, result, DEGREES)
    style.legend(ax)
    return ax
