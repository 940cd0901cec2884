"""Processes over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast import theory
from linwalk_fast.plot import _style as style


@style.of_own_rows
def scores(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each window's score against the threshold, with the changes and any confidence intervals."""
    ax = style.axes_for(result, ax, "score")
    times = result["time"].values
    score = result["score"].values
    for k, colour in enumerate(style.window_colours(result)):
        ax.plot(
            times,
            score[k],
            color=colour,
            lw=1 if len(times) < 3000 else 0.4,
            label=style.window_legend(result, k),
        )
    if "threshold" in result:
        threshold = float(result["threshold"])
        ax.axhline(threshold, color=style.INK, ls="dashed", lw=1, label="threshold")
        # One huge change would flatten the rest.
        if float(result["statistic"]) > 20 * threshold > 0:
            ax.set_yscale("symlog", linthresh=2 * threshold, linscale=2)
    style.shade_intervals(ax, result)
    window, at = style.change_indices(result)
    style.mark_changes(ax, times[at], score[window, at])
    style.span_times(ax, result)
    style.label_time(
        ax,
        result,
        "score (rad)" if "direction_left" in result else "score (standard errors)",
    )
    style.legend(ax, 7)
    return ax


@style.of_own_rows
def candidates(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each window's candidates with the neighbourhood that they claim; filled if accepted."""
    ax = style.axes_for(result, ax, "candidate")
    times = result["time"].values
    windows = result["window"].values
    sizes = np.round(windows / result.attrs.get("step", 1)).astype(int)
    accepted = np.zeros(result["candidate"].shape, bool)
    accepted[style.change_indices(result)] = True
    colours = np.array(style.window_colours(result))
    row, at = np.nonzero(result["candidate"].values)
    if len(at):
        first, last = (
            times[np.clip(at + side * sizes[row], 0, len(times) - 1)] for side in (-1, 1)
        )
        ax.hlines(row, first, last, colours[row].tolist(), lw=4, alpha=0.45)
    size = float(np.clip(40 / np.sqrt(max(len(at), 1)), 2.5, 6))
    for chosen, face, name in (
        (accepted[row, at], style.RED, "accepted"),
        (~accepted[row, at], "white", "near an accepted one"),
    ):
        if chosen.any():
            ax.plot(
                times[at[chosen]],
                row[chosen],
                "o",
                mfc=face,
                mec=style.RED,
                ms=size,
                mew=size / 6,
                label=name,
            )
    ticks = np.arange(len(windows))[:: len(windows) // 7 + 1]
    ax.set_yticks(ticks, [f"{window:.4g}" for window in windows[ticks]])
    ax.set_ylim(-0.6, len(windows) - 0.4)
    style.span_times(ax, result)
    unit = style.time_unit(result) if "segment_rate" in result else "samples"
    style.label_time(ax, result, style.with_unit("window", unit))
    style.legend(ax)
    return ax


@style.of_own_rows
def shark_fin(result: xr.Dataset, ax: Axes | None = None, *, window: float | None = None) -> Axes:
    """G of event rates for one window (the smallest), and the fin Δ·Λ that each change predicts."""
    ax = style.axes_for(result, ax, "segment_rate", "G")
    one = result.isel(window=0) if window is None else result.sel(window=window, method="nearest")
    times = result["time"].values
    h = float(one["window"])
    ax.plot(times, one["G"].values[:, 0], color=style.GREY, lw=1, label=f"G, h = {h:.4g}")
    for k, at in enumerate(style.change_indices(result)[1]):
        means, sigmas = (
            [float(one[f"{name}_{side}"][at]) for side in ("left", "right")]
            for name in ("interval", "sigma")
        )
        if min(sigmas) > 0:
            near = times[np.abs(times - times[at]) <= h]
            law = {"change": times[at], "means": means, "variances": np.square(sigmas)}
            fin = theory.shark_fin(near, h, **law)
            ax.plot(near, fin, ":", color=style.ORANGE, label=None if k else "shark fin Λ")
            ax.plot(
                near,
                fin * theory.distortion(near, h, **law),
                color=style.BLUE,
                label=None if k else "distorted Δ·Λ",
            )
    for sign in 1, -1:
        ax.axhline(
            sign * float(result["threshold"]),
            color=style.INK,
            ls="dashed",
            lw=1,
            label="threshold" if sign > 0 else None,
        )
    style.span_times(ax, result)
    style.label_time(ax, result, "G (standard errors)")
    style.legend(ax)
    return ax
