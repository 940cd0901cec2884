"""One figure for any result of `states`, `segment` or `detect`."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._core.printable import counted, printable
from linwalk_fast._result.selection import select_track
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._batch import change_times, p_values, tracks
from linwalk_fast.plot._by_state import coordinates
from linwalk_fast.plot._comparison import draw_all
from linwalk_fast.plot._data import peaks, rate, series, track
from linwalk_fast.plot._fit import speed
from linwalk_fast.plot._maps import on_one_map, stretch_of
from linwalk_fast.plot._plane import dartboards, leaf, plane
from linwalk_fast.plot._scores import candidates, scores, shark_fin
from linwalk_fast.plot._states import states

Plot = Callable[[xr.Dataset, Axes], Axes]

# The first entry whose variable a result has gives the plots at the top of its figure.
_PANELS: list[tuple[str, list[Plot]]] = [
    ("direction_left", [track, leaf]),
    ("segment_direction", [track, plane, leaf]),
    ("change_rho", [series, dartboards]),
    ("change_interval", [peaks]),
    ("segment_rate", [rate, shark_fin]),
    ("observed", [series]),
]


@style.of_own_rows
def summary(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """One figure for any result of an analysis or of `compare`; for a batch, an overview."""
    if isinstance(result, xr.Dataset) and result.attrs.get("method") == "compare":
        draw_all(result, figure := _laid_out(figure))
        return figure
    if isinstance(result, xr.Dataset) and "sample_state" in result:
        return _summary_of_states(result, figure)
    if not isinstance(result, xr.Dataset) or "statistic" not in result:
        raise ValueError("summary takes a result of detect or segment, or of states.")
    if (
        result.sizes.get("track") == 1
        and "observed" in result
        and result["statistic"].notnull().all()
    ):
        result = select_track(result, result["track"].values[0])
    if "track" not in result.dims and "observed" not in result:
        raise ValueError("summary needs the process: analyse with keep_process=True.")
    if "track" not in result.dims and result["statistic"].isnull():
        raise ValueError(f"This track was not tested: it is {result['status'].item()}.")
    figure = _laid_out(figure)
    if "track" in result.dims:
        _draw_batch(result, figure)
    elif "fitted" in result:
        _draw_fit(result, figure)
    else:
        _draw_test(result, figure)
    figure.suptitle("\n".join(map(printable, [_title(result), *_doubts(result)])), parse_math=False)
    return figure


def _laid_out(figure: Figure | None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_layout_engine("constrained")
    return figure


def _summary_of_states(result: xr.Dataset, figure: Figure | None) -> Figure:
    if not result.sizes["sample"]:
        raise ValueError(f"Nothing here was labelled: it is {np.unique(result['status'])[0]}.")
    if result.sizes.get("track") == 1:
        result = select_track(result, result["track"].values[0])
    figure = _laid_out(figure)
    batch = "track" in result.dims
    figure.set_size_inches(13, 8.5)
    grid = figure.add_gridspec(2, height_ratios=[3, 2])
    halves = grid[0], grid[1]
    above, below = map(figure.add_subfigure, halves)
    left, right = above.subplots(1, 2, width_ratios=[np.clip(1.3 * _shape_of(result), 0.7, 2.5), 1])
    (tracks if batch else track)(result, left)
    states(result, right)
    title = (
        f"{counted(result.sizes['state'], 'state')}, {counted(result.sizes['change'], 'change')}"
    )
    if batch:
        left, right = below.subplots(1, 2)
        change_times(result, left)
        example = _most_varied(result)
        series(select_track(result, example), right)
        right.set_title(
            printable(f"track {example}")[-60:], pad=18, size="medium", parse_math=False
        )
        title += f" in {counted(int((result['status'] == 'ok').sum()), 'track')}"
    else:
        series(result, below.subplots())
        title = f"Track {result['track'].item()}: {title}" if "track" in result.coords else title
    figure.suptitle(printable(title), parse_math=False)
    return figure


def _most_varied(result: xr.Dataset) -> object:
    """The track with the most samples outside its commonest state; of equals, the longest."""
    counts = np.zeros((result.sizes["track"], result.sizes["state"]), np.int64)
    rows = result.indexes["track"].get_indexer(result["sample_track"].values)
    np.add.at(counts, (rows, result["sample_state"].values), 1)
    lengths = counts.sum(axis=1)
    return result["track"].values[np.lexsort((lengths, lengths - counts.max(axis=1)))[-1]]


def _draw_batch(result: xr.Dataset, figure: Figure) -> None:
    panels: list[tuple[Plot, float]] = [(change_times, 2)]
    if "segment_drift" in result and result.sizes["segment"]:
        panels.insert(0, (tracks, float(np.clip(2 * _shape_of(result), 1.1, 3))))
    if result["p_value"].count():
        panels.append((p_values, 1))
    figure.set_size_inches(13 if len(panels) == 3 else 11, 5)
    grid = figure.add_gridspec(1, len(panels), width_ratios=[width for _, width in panels])
    for k, (plot, _) in enumerate(panels):
        plot(result, figure.add_subplot(grid[k]))


def _draw_fit(result: xr.Dataset, figure: Figure) -> None:
    if "segment_speed" not in result:
        figure.set_size_inches(11, 4.5)
        series(result, figure.add_subplot())
        return
    figure.set_size_inches(13, 7)
    if result.sizes["component"] == 1:
        above, below = figure.subplots(2, sharex=True)
        series(result, above)
    else:
        shape = _shape_of(result)
        layout = (
            [["track", "track"], ["above", "below"]]
            if shape > 2
            else [["track", "above"], ["track", "below"]]
        )
        widths = [1, 1] if shape > 2 else [np.clip(shape, 0.55, 1.1), 1.1]
        axes = figure.subplot_mosaic(layout, width_ratios=widths)  # type: ignore[arg-type]
        above = axes["above"]
        below = axes["below"]
        below.sharex(above)
        track(result, axes["track"])
        coordinates(result, style.axes_for(result, above))
    speed(result, below)


def _shape_of(result: xr.Dataset) -> float:
    """The tracks' width over their height, so that their panel can be cut to fit."""
    result = on_one_map(result)
    name = next((n for n in ("sample_position", "observed") if n in result), None)
    if name is None or result[name].shape[-1] != 2 or not result[name].count():
        return 1.0
    points = result[name].values.reshape(-1, 2)
    width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    return float(width / height / stretch_of(result)) if height > 0 else np.inf


def _draw_test(result: xr.Dataset, figure: Figure) -> None:
    top = next(plots for name, plots in _PANELS if name in result)
    top = [plot for plot in top if plot is not plane or result.sizes["component"] > 1]
    is_path = top[0] is track and result["observed"].shape[1] > 1
    heights = [3, 1.5, 2, 1] if is_path else [3, 2, 1]
    figure.set_size_inches(11, 1.25 * sum(heights))
    grid = figure.add_gridspec(len(heights), len(top), height_ratios=heights)
    for k, plot in enumerate(top):
        plot(result, figure.add_subplot(grid[0, k]))
    course = figure.add_subplot(grid[1, :]) if is_path else None
    above = scores(result, figure.add_subplot(grid[-2, :], sharex=course))
    candidates(result, figure.add_subplot(grid[-1, :], sharex=above))
    if course is not None:
        coordinates(result, style.axes_for(result, course)).set_xlabel("")
    above.set_xlabel("")


def _doubts(result: xr.Dataset) -> list[str]:
    if "noise_fault" not in result or not (unsuited := result["noise_fault"].values != "").any():
        return []
    faults = ", ".join(np.unique(result["noise_fault"].values[unsuited]))
    where = f" of {counted(int(unsuited.sum()), 'track')}" if "track" in result.dims else ""
    remedy = "; try states" if "segment_drift" in result else ""
    return [f"The noise{where} is unsuited ({faults}), so changes may be false or missed{remedy}"]


def _title(result: xr.Dataset) -> str:
    found = counted(result.sizes["change"], "change")
    attrs = result.attrs
    if attrs.get("method") == "segment":
        test = f"segment, {attrs['noise']} noise, α = {attrs['alpha']:g}"
    else:
        test = f"{attrs['model']}, {attrs['calibration']} threshold, α = {attrs['alpha']:g}"
    if "track" in result.dims:
        if not (tested := int(result["statistic"].count())):
            return f"No track could be tested: they are {', '.join(np.unique(result['status']))}"
        return f"{found} in {int(result['rejected'].sum()):,} of {tested:,} tested tracks ({test})"
    name = f"Track {result['track'].item()}: " if "track" in result.coords else ""
    if np.isfinite(p_value := float(result["p_value"])):
        found += f", p = {p_value:.2g}" if p_value > 1e-12 else ", p < 1e-12"
    if "share_tested" in result and (share := float(result["share_tested"])) < 0.995:
        found += f", {share:.0%} of the times tested"
    return f"{name}{found} ({test})"
