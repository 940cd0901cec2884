"""One figure for any result of `detect` or `segment`."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._printable import counted, printable
from linwalk_fast._selection import select_track
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._batch import change_times, p_values, tracks
from linwalk_fast.plot._data import peaks, rate, series, track
from linwalk_fast.plot._fit import speed
from linwalk_fast.plot._plane import dartboards, leaf, plane
from linwalk_fast.plot._scores import candidates, scores, shark_fin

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
    """One figure for a result of `detect` or `segment`; for a batch, an overview of its tracks."""
    if not isinstance(result, xr.Dataset) or "statistic" not in result:
        raise ValueError("summary takes a result of detect or segment.")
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
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_layout_engine("constrained")
    if "track" in result.dims:
        _draw_batch(result, figure)
    elif "fitted" in result:
        _draw_fit(result, figure)
    else:
        _draw_test(result, figure)
    figure.suptitle(printable(_title(result)), parse_math=False)
    return figure


def _draw_batch(result: xr.Dataset, figure: Figure) -> None:
    panels: list[tuple[Plot, float]] = [(change_times, 2)]
    if "segment_drift" in result and result.sizes["segment"]:
        panels.insert(0, (tracks, 2))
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
    figure.set_size_inches(11, 7.5)
    above, below = figure.subplots(2, height_ratios=[2, 1])
    track(result, above)
    speed(result, below)


def _draw_test(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(11, 7.5)
    top = next(plots for name, plots in _PANELS if name in result)
    top = [plot for plot in top if plot is not plane or result.sizes["component"] > 1]
    grid = figure.add_gridspec(3, len(top), height_ratios=[3, 2, 1])
    for k, plot in enumerate(top):
        plot(result, figure.add_subplot(grid[0, k]))
    above = scores(result, figure.add_subplot(grid[1, :]))
    candidates(result, figure.add_subplot(grid[2, :], sharex=above))
    above.set_xlabel("")


def _title(result: xr.Dataset) -> str:
    found, attrs = counted(result.sizes["change"], "change"), result.attrs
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
