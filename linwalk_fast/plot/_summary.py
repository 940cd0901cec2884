"""One figure for any result of `detect`."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._results import printable, select_track
from linwalk_fast.plot._batch import change_times, p_values
from linwalk_fast.plot._data import peaks, rate, series, track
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


def summary(result: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """The data, the scores and what explains the changes; for a batch, an overview."""
    if not isinstance(result, xr.Dataset) or "statistic" not in result:
        raise ValueError("summary takes a result of detect.")
    if (
        result.sizes.get("track") == 1
        and "observed" in result
        and result["statistic"].notnull().all()
    ):
        result = select_track(result, result["track"].values[0])
    if "track" not in result.dims and "observed" not in result:
        raise ValueError("summary needs the process: run detect with keep_process=True.")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_layout_engine("constrained")
    if "track" in result.dims:
        figure.set_size_inches(11, 5)
        left, right = figure.subplots(1, 2, width_ratios=[2, 1])
        change_times(result, left)
        p_values(result, right)
    else:
        figure.set_size_inches(11, 7.5)
        top = next(plots for name, plots in _PANELS if name in result)
        top = [plot for plot in top if plot is not plane or result.sizes["component"] > 1]
        grid = figure.add_gridspec(3, len(top), height_ratios=[3, 2, 1])
        for k, plot in enumerate(top):
            plot(result, figure.add_subplot(grid[0, k]))
        above = scores(result, figure.add_subplot(grid[1, :]))
        candidates(result, figure.add_subplot(grid[2, :], sharex=above))
        above.set_xlabel("")
    figure.suptitle(printable(_title(result)), parse_math=False)
    return figure


def _title(result: xr.Dataset) -> str:
    changes = result.sizes["change"]
    found = f"{changes:,} change" + "s" * (changes != 1)
    test = (
        f"{result.attrs['model']}, {result.attrs['calibration']} threshold, α = "
        f"{result.attrs['alpha']:g}"
    )
    if "track" in result.dims:
        tested = int(result["statistic"].count())
        return f"{found} in {int(result['rejected'].sum()):,} of {tested:,} tested tracks ({test})"
    name = f"Track {result['track'].item()}: " if "track" in result.coords else ""
    p_value = float(result["p_value"])
    return f"{name}{found}" + f", p = {p_value:.2g}" * bool(np.isfinite(p_value)) + f" ({test})"
