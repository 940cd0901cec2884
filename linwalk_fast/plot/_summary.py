"""One figure for any result of `states`, `segment`, `detect` or `compare`."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._core.printable import counted, p_value_in_words, printable
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast._result.selection import select_track
from linwalk_fast.plot import _by_state, _gaps
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, has_positions, takes_result
from linwalk_fast.plot._comparison import draw_all
from linwalk_fast.plot._figure import filling
from linwalk_fast.plot._paths import track, tracks
from linwalk_fast.plot._plane import dartboards, leaf, plane
from linwalk_fast.plot._projection import in_degrees, stretch_of
from linwalk_fast.plot._scores import candidates, p_values, scores, shark_fin
from linwalk_fast.plot._series import coordinates, peaks, rate, series, speed
from linwalk_fast.plot._states import states_with_legend_beside
from linwalk_fast.plot._timelines import change_times

Plot = Callable[[xr.Dataset, Axes], Axes]

# The plots at the top of a window test's figure: those of the first variable that the result has.
_TOP_PLOTS: list[tuple[str, list[Plot]]] = [
    ("direction_left", [track, leaf]),
    ("segment_direction", [track, plane, leaf]),
    ("change_rho", [series, dartboards]),
    ("change_interval", [peaks]),
    ("segment_rate", [rate, shark_fin]),
    ("observed", [series]),
]


@takes_result
def summary(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Draw an overview of any result, as one figure with several panels.

    For `states`, it shows the paths coloured by state, how far each state moves in a given time,
    and when the tracks are in which state. For one track of `segment`, it shows the path, the
    coordinates and the speed. For one track of `detect`, it shows the data and the evidence for
    each change. For a batch of either, it shows the paths, the times of the changes and any
    p-values. For `compare`, it has a row for each state, with the conditions side by side.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states`, `segment`, `detect` or `compare`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. It keeps its size, and if that is small, so is the lettering. By
        default a new figure of a suitable size is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Save it with its method `savefig`.
    """
    kind = kind_of(result)
    if kind is Kind.OTHER:
        raise ValueError("summary takes a result of detect or segment, or of states or compare.")
    if kind is Kind.STATES:
        return _summary_of_states(result, figure)
    if kind is Kind.COMPARISON:
        return draw_all(result, figure)
    return _summary_of_test(result, figure)


def _width_over_height(result: xr.Dataset) -> float:
    """The shape of the area that the tracks cover, so that their panel can be cut to fit."""
    result = in_degrees(result)
    name = next((name for name in ("sample_position", "observed") if name in result), None)
    if name is None or result[name].shape[-1] != 2 or not result[name].count():
        return 1.0
    points = result[name].values.reshape(-1, 2)
    width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    return float(width / height / stretch_of(result)) if height > 0 else np.inf


# `states`


def _summary_of_states(result: xr.Dataset, figure: Figure | None) -> Figure:
    """Above, the paths and what the states are. Below, when the tracks are in which."""
    if not result.sizes["segment"]:
        raise ValueError(f"Nothing here was labelled: it is {np.unique(result['status'])[0]}.")
    if result.sizes.get("track") == 1:
        result = select_track(result, result["track"].values[0])
    with filling(figure, 13, 8.5) as figure:
        _draw_states(result, figure)
    return figure


def _draw_states(result: xr.Dataset, figure: Figure) -> None:
    is_batch = "track" in result.dims
    grid = figure.add_gridspec(2, height_ratios=[3, 2])
    above = figure.add_subfigure(grid[0])
    below = figure.add_subfigure(grid[1])

    widest = 2.5 if figure.get_figwidth() > 10 else 1.5  # the legend of the states needs its room
    path_width = np.clip(1.3 * _width_over_height(result), 0.9, widest)
    left, right = above.subplots(1, 2, width_ratios=[path_width, 1])
    draw_paths = tracks if is_batch else track
    draw_paths(result, left)
    states_with_legend_beside(result, right)

    n_states = counted(result.sizes["state"], "state")
    title = f"{n_states}, {counted(result.sizes['change'], 'change')}"
    if is_batch:
        title += f" in {counted(int((result['status'] == 'ok').sum()), 'track')}"
    else:
        title = _name_of_track(result) + title
    if not has_positions(result):
        draw_times = change_times if is_batch else _states_against_time
        draw_times(result, below.subplots())
    elif is_batch:
        left, right = below.subplots(1, 2)
        change_times(result, left)
        example = _most_varied_track(result)
        series(select_track(result, example), right)
        style.legend(right, f"track {style.literal(printable(example)[-60:])}")
    else:
        series(result, below.subplots())
    figure.suptitle(printable(title), parse_math=False)


def _states_against_time(result: xr.Dataset, ax: Axes) -> Axes:
    """For one track without its samples: a band over its time, in the colours of its states."""
    ax = axes_for(result, ax)
    ax.add_collection(_by_state.segment_bars(ax, result, 0, 1))
    ax.autoscale_view()
    _gaps.against_time(ax, result)
    ax.set_yticks([])
    style.label_time(ax, result, "state")
    _by_state.name_states(ax, result)
    style.legend(ax)
    return ax


def _most_varied_track(result: xr.Dataset) -> object:
    """The track with the most samples outside its commonest state; of equals, the longest.

    If the samples were not kept, its segments are counted.
    """
    dim = "sample" if "sample_state" in result else "segment"
    counts = np.zeros((result.sizes["track"], result.sizes["state"]), np.int64)
    track_index = result.indexes["track"].get_indexer(result[f"{dim}_track"].values)
    np.add.at(counts, (track_index, result[f"{dim}_state"].values), 1)
    lengths = counts.sum(axis=1)
    outside_commonest = lengths - counts.max(axis=1)
    return result["track"].values[np.lexsort((lengths, outside_commonest))[-1]]


def _name_of_track(result: xr.Dataset) -> str:
    """The start of the title for one track, if it has a name."""
    return f"Track {result['track'].item()}: " if "track" in result.coords else ""


# `segment` and `detect`


def _summary_of_test(result: xr.Dataset, figure: Figure | None) -> Figure:
    """The figure for a batch, or the fuller one for a single track that was tested."""
    is_batch_of_one = result.sizes.get("track") == 1
    if is_batch_of_one and "observed" in result and result["statistic"].notnull().all():
        result = select_track(result, result["track"].values[0])
    is_batch = "track" in result.dims
    if not is_batch and "observed" not in result:
        raise ValueError("summary needs the process: analyse with keep_process=True.")
    if not is_batch and result["statistic"].isnull():
        raise ValueError(f"This track was not tested: it is {result['status'].item()}.")

    if is_batch:
        draw, size = _draw_batch, (13 if len(_widths_in_batch(result)) == 3 else 11, 5.0)
    elif kind_of(result) is Kind.SEGMENT:
        draw, size = _draw_fit, (13, 7) if "segment_speed" in result else (11, 4.5)
    else:
        draw, size = _draw_window_test, (11, 1.25 * sum(_heights_in_window_test(result)))
    with filling(figure, *size) as figure:
        draw(result, figure)
        lines = [_title(result), *_doubts(result)]
        figure.suptitle("\n".join(map(printable, lines)), parse_math=False)
    return figure


def _widths_in_batch(result: xr.Dataset) -> dict[Plot, float]:
    """The plots that a batch has the data for, with their relative widths."""
    widths: dict[Plot, float] = {}
    if "segment_drift" in result and result.sizes["segment"]:
        widths[tracks] = float(np.clip(2 * _width_over_height(result), 1.5, 3))
    widths[change_times] = 2
    if result["p_value"].count():
        widths[p_values] = 1.2
    return widths


def _draw_batch(result: xr.Dataset, figure: Figure) -> None:
    """Side by side, as far as the result has them: the paths, the changes, and the p-values."""
    widths = _widths_in_batch(result)
    if len(widths) == 3 and figure.get_figwidth() < 2 * figure.get_figheight():
        # Three abreast would be slivers, so the p-values go below the changes.
        ratios = [widths[tracks], widths[change_times]]
        grid = figure.add_gridspec(2, 2, width_ratios=ratios, height_ratios=[5, 2])
        places = [grid[:, 0], grid[0, 1], grid[1, 1]]
    else:
        grid = figure.add_gridspec(1, len(widths), width_ratios=list(widths.values()))
        places = [grid[k] for k in range(len(widths))]
    for plot, place in zip(widths, places, strict=True):
        ax = plot(result, figure.add_subplot(place))
        if not result["statistic"].count():  # the title says why there is nothing to show
            ax.set_axis_off()


def _draw_fit(result: xr.Dataset, figure: Figure) -> None:
    """One track of `segment`: its path, its coordinates and its speed; or just a series."""
    if "segment_speed" not in result:
        series(result, figure.add_subplot())
        return
    if result.sizes["component"] == 1:
        above, below = figure.subplots(2, sharex=True)
        series(result, above)
        speed(result, below)
        return

    shape = _width_over_height(result)
    if shape > 2:
        layout = [["track", "track"], ["coordinates", "speed"]]
        widths = [1.0, 1.0]
    else:
        layout = [["track", "coordinates"], ["track", "speed"]]
        widths = [np.clip(shape, 0.55, 1.1), 1.1]
    axes = figure.subplot_mosaic(layout, width_ratios=widths)  # type: ignore[arg-type]
    axes["speed"].sharex(axes["coordinates"])
    track(result, axes["track"])
    coordinates(result, axes_for(result, axes["coordinates"]))
    speed(result, axes["speed"])


def _top_plots(result: xr.Dataset) -> list[Plot]:
    top = next(plots for name, plots in _TOP_PLOTS if name in result)
    return [plot for plot in top if plot is not plane or result.sizes["component"] > 1]


def _is_path(result: xr.Dataset) -> bool:
    return _top_plots(result)[0] is track and result["observed"].shape[1] > 1


def _heights_in_window_test(result: xr.Dataset) -> list[float]:
    """The relative heights of the rows. A path gets one more, for its coordinates."""
    return [3, 1.5, 2, 1] if _is_path(result) else [3, 2, 1]


def _draw_window_test(result: xr.Dataset, figure: Figure) -> None:
    """One track of `detect`: its model's own plots, above its scores and candidates over time."""
    top = _top_plots(result)
    heights = _heights_in_window_test(result)
    # In one grid, the rows that span all columns would give each column the widest margins.
    halves = figure.add_gridspec(2, height_ratios=[heights[0] + 0.5, sum(heights[1:])])
    above = figure.add_subfigure(halves[0])
    for plot, ax in zip(top, above.subplots(1, len(top), squeeze=False)[0], strict=True):
        plot(result, ax)

    rows = figure.add_subfigure(halves[1]).subplots(
        len(heights) - 1, height_ratios=heights[1:], sharex=True
    )
    scores(result, rows[-2])
    candidates(result, rows[-1])
    if _is_path(result):
        coordinates(result, axes_for(result, rows[0]))
    for ax in rows[:-1]:  # the lowest panel names the times
        ax.set_xlabel("")


def _title(result: xr.Dataset) -> str:
    """What a test found, and with which settings."""
    found = counted(result.sizes["change"], "change")
    attrs = result.attrs
    if kind_of(result) is Kind.SEGMENT:
        test = f"segment, {attrs['noise']} noise, α = {attrs['alpha']:g}"
    else:
        test = f"{attrs['model']}, {attrs['calibration']} threshold, α = {attrs['alpha']:g}"

    if "track" in result.dims:
        n_tested = int(result["statistic"].count())
        if not n_tested:
            return f"No track could be tested: they are {', '.join(np.unique(result['status']))}"
        n_rejected = int(result["rejected"].sum())
        return f"{found} in {n_rejected:,} of {n_tested:,} tested tracks ({test})"
    p_value = float(result["p_value"])
    if np.isfinite(p_value):
        found += f", {p_value_in_words(p_value)}"
    if "share_tested" in result and (share := float(result["share_tested"])) < 0.995:
        found += f", {share:.0%} of the times tested"
    return f"{_name_of_track(result)}{found} ({test})"


def _doubts(result: xr.Dataset) -> list[str]:
    """A further line for the title if the noise of any track does not suit the test."""
    if "noise_fault" not in result:
        return []
    is_unsuited = result["noise_fault"].values != ""
    if not is_unsuited.any():
        return []
    faults = ", ".join(np.unique(result["noise_fault"].values[is_unsuited]))
    where = f" of {counted(int(is_unsuited.sum()), 'track')}" if "track" in result.dims else ""
    is_of_tracks = "segment_drift" in result  # `states` cannot help with a series
    remedy = "; try states" if is_of_tracks else ""
    return [f"The noise{where} is unsuited ({faults}), so changes may be false or missed{remedy}"]
