"""The evidence of a test: its process over time, its candidates, and a batch's p-values."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from linwalk_fast import theory
from linwalk_fast.plot import _marks
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result

_P_VALUE_BINS = 20


@takes_result
def scores(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the evidence for a change at each time, beside the threshold that it must exceed.

    The score measures how much the data in a window before a time differ from those in a window
    after it. There is a line for each window size h. Red discs mark the changes, and red bands any
    confidence intervals of their times. If one score dwarfs the threshold, the upper part of the
    axis is logarithmic.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` for one track or series. To take one track from a batch, analyse with
        `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "score")
    times = result["time"].values
    score = result["score"].values
    width = 1 if len(times) < 3000 else 0.4
    for k, colour in enumerate(style.window_colours(result)):
        ax.plot(times, score[k], color=colour, lw=width, label=style.window_legend(result, k))
    if "threshold" in result:
        threshold = float(result["threshold"])
        _marks.threshold_line(ax, threshold)
        # One huge change would flatten the rest.
        if float(result["statistic"]) > 20 * threshold > 0:
            ax.set_yscale("symlog", linthresh=2 * threshold, linscale=2)
            highest = score[np.isfinite(score)].max(initial=threshold)
            powers = 10 ** np.arange(np.ceil(np.log10(threshold)), np.log10(highest))
            ticks = [0, *powers[:: style.thinning(len(powers), 5)]]
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])

    _marks.shade_intervals(ax, result)
    window_index, time_index = _marks.change_indices(result)
    _marks.numbered_changes(ax, times[time_index], score[window_index, time_index])
    style.span_times(ax, result)
    unit = "rad" if "direction_left" in result else "standard errors"
    style.label_time(ax, result, style.with_unit("score", unit))
    style.legend(ax)
    return ax


@takes_result
def candidates(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the changes that each window size proposes, and show which were accepted.

    Each window size has a row, with a disc wherever its score peaks above the threshold, on a bar
    that reaches one window to either side. A filled disc was accepted as a change. An open one was
    dropped because an accepted change lies near it.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` for one track or series. To take one track from a batch, analyse with
        `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "candidate")
    times = result["time"].values
    windows = result["window"].values
    window_index, time_index = np.nonzero(result["candidate"].values)
    if len(time_index):
        reach = np.round(windows / result.attrs.get("step", 1)).astype(int)[window_index]
        first = times[np.maximum(time_index - reach, 0)]
        last = times[np.minimum(time_index + reach, len(times) - 1)]
        colours = np.array(style.window_colours(result))[window_index].tolist()
        ax.hlines(window_index, first, last, colours, lw=4, alpha=0.45)

    is_change = np.zeros(result["candidate"].shape, bool)
    is_change[_marks.change_indices(result)] = True
    accepted = is_change[window_index, time_index]
    size = _marks.dot_size(len(time_index), 40, 2.5, 6)
    groups = (accepted, style.RED, "accepted"), (~accepted, "white", "near an accepted one")
    for own, face, name in groups:
        if own.any():
            x = times[time_index[own]]
            y = window_index[own]
            ax.plot(x, y, "o", mfc=face, mec=style.RED, ms=size, mew=size / 6, label=name)

    ticks = np.arange(len(windows))[:: style.thinning(len(windows), 7)]
    ax.set_yticks(ticks, [f"{window:.4g}" for window in windows[ticks]])
    ax.set_ylim(-0.6, len(windows) - 0.4)
    style.span_times(ax, result)
    unit = style.time_unit(result) if "segment_rate" in result else "samples"
    style.label_time(ax, result, style.with_unit("window", unit))
    style.legend(ax)
    return ax


@takes_result
def shark_fin(result: xr.Dataset, ax: Axes | None = None, *, window: float | None = None) -> Axes:
    """Draw the test statistic for a rate of events, beside the shape that each change predicts.

    The statistic G is the difference between the numbers of events in the windows after and before
    a time, in standard errors. Around a change, theory predicts a peak like the fin of a shark, Λ.
    Estimating the variance from the data distorts it by a factor Δ. Where the theory holds, G
    scatters about Δ·Λ.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="rate"` for one list of events.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : float, optional
        The window size to show, in the data's unit of time. The nearest one that was tested is
        taken, and by default the smallest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "segment_rate", "G")
    one = result.isel(window=0) if window is None else result.sel(window=window, method="nearest")
    times = result["time"].values
    h = float(one["window"])
    ax.plot(times, one["G"].values[:, 0], color=style.GREY, lw=1, label=f"G, h = {h:.4g}")

    _, changes = _marks.change_indices(result)
    for k, at in enumerate(changes):
        means = [float(one["interval_left"][at]), float(one["interval_right"][at])]
        sigmas = [float(one["sigma_left"][at]), float(one["sigma_right"][at])]
        if min(sigmas) > 0:
            near = times[np.abs(times - times[at]) <= h]
            intervals = {"change": times[at], "means": means, "variances": np.square(sigmas)}
            fin = theory.shark_fin(near, h, **intervals)
            distorted = fin * theory.distortion(near, h, **intervals)
            ax.plot(near, fin, ":", color=style.ORANGE, label=None if k else "shark fin Λ")
            ax.plot(near, distorted, color=style.BLUE, label=None if k else "distorted Δ·Λ")

    _marks.threshold_line(ax, float(result["threshold"]))
    _marks.threshold_line(ax, -float(result["threshold"]), name=None)
    style.span_times(ax, result)
    style.label_time(ax, result, "G (standard errors)")
    style.legend(ax)
    return ax


@takes_result
def p_values(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the p-values of the tracks in a batch.

    If no track has a change, the bars scatter about the dashed line. Tracks with changes pile up
    near zero.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` or `segment` for a batch.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "p_value", batch=True)
    known = result["p_value"].dropna("track").values
    edges = np.linspace(0, 1, _P_VALUE_BINS + 1).tolist()
    ax.hist(known, edges, color=style.BLUE, edgecolor="white")
    _marks.threshold_line(ax, len(known) / _P_VALUE_BINS, "expected without changes")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "p-value", "tracks")
    style.legend(ax)
    return ax
