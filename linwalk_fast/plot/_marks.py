"""Marks that many plots share: changes with their intervals, outliers, and damage."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._core.geometry import norm
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._labels import LabelPlacer
from linwalk_kernels.arrays import Doubles, Flags, Ints

# Changes


def change_indices(result: xr.Dataset) -> tuple[Ints, Ints]:
    """Each change's index along "window" and along "time"; none for a result of `process`."""
    if "change_time" not in result:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    along_window = np.searchsorted(result["window"].values, result["change_window"].values)
    along_time = np.searchsorted(result["time"].values, result["change_time"].values)
    return along_window, along_time


def change_lines(ax: Axes, result: xr.Dataset) -> None:
    """A vertical line at each change; only a short tick where many lines would hide the data."""
    if not result.sizes["change"]:
        return
    are_few = result.sizes["change"] <= style.MOST_NUMBERED
    ax.vlines(
        result["change_time"].values,
        0,
        1 if are_few else 0.04,
        style.RED,
        "dashed" if are_few else "solid",
        label="change",
        lw=1,
        zorder=style.ABOVE_GAPS,
        transform=ax.get_xaxis_transform(),
    )


def shade_intervals(ax: Axes, result: xr.Dataset) -> None:
    """Shade the confidence interval of each change's time, if there are few changes."""
    if "change_time_lower" not in result or result.sizes["change"] > style.MOST_NUMBERED:
        return
    known = result["change_time_lower"].notnull().values
    lowers = result["change_time_lower"].values[known]
    uppers = result["change_time_upper"].values[known]
    for lower, upper in zip(lowers, uppers, strict=True):
        ax.axvspan(lower, upper, color=style.RED, alpha=0.2, lw=0.5)


def numbered_changes(
    ax: Axes, x: Any, y: Any, numbers: Any = None, name: str | None = "change"
) -> None:
    """A disc at each change of one track, with its number beside it if there are few."""
    if not len(x):
        return
    are_few = len(x) <= style.MOST_NUMBERED
    size = 7 if are_few else max(7 * np.sqrt(style.MOST_NUMBERED / len(x)), 2.5)
    ax.plot(x, y, "o", color=style.RED, mec="white", mew=size / 7, ms=size, zorder=5, label=name)
    if not are_few:
        return
    if numbers is None:
        numbers = range(len(x))
    leader = {"arrowstyle": "-", "lw": 0.5, "color": style.INK, "shrinkA": 0, "shrinkB": 3}
    labels = [
        ax.annotate(
            str(number),
            (across, up),
            (8, 8),
            textcoords="offset points",
            arrowprops=leader,
            in_layout=False,
            fontsize="small",
            color=style.INK,
            ha="center",
            va="center",
            zorder=6,
        )
        for number, across, up in zip(numbers, x, y, strict=True)
    ]
    LabelPlacer(ax, labels)


def dot_size(n_dots: float, of_one: float, smallest: float, largest: float) -> float:
    """A marker's size in points, which shrinks so that many dots cover the same area as few."""
    return float(np.clip(of_one / np.sqrt(max(n_dots, 1)), smallest, largest))


def threshold_line(ax: Axes, height: float, name: str | None = "threshold") -> None:
    ax.axhline(height, color=style.INK, ls="dashed", lw=1, label=name)


# Outliers


def outlier_indices(result: xr.Dataset) -> Ints:
    """Where along "time" one track's outliers are.

    Where samples share a time, the outliers are known by their distance from the fit.
    """
    if "outlier_time" not in result:
        return np.empty(0, np.int64)
    indices = np.flatnonzero(np.isin(result["time"].values, result["outlier_time"].values))
    if len(indices) == result.sizes["outlier"]:
        return indices
    fit = result["fitted" if "fitted" in result else "smoothed"].values
    offsets = np.nan_to_num(norm((result["observed"].values - fit)[indices]), nan=-1)
    return indices[np.isclose(offsets[:, None], result["outlier_offset"].values).any(axis=1)]


def sound_indices(result: xr.Dataset) -> Ints:
    """Where along "time" one track has samples that are neither missing nor outliers."""
    present = np.flatnonzero(~np.isnan(result["observed"].values[:, 0]))
    return np.setdiff1d(present, outlier_indices(result))


def outliers(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """A cross at each of these points; the legend names them once."""
    if len(x):
        _, names = ax.get_legend_handles_labels()
        name = None if "outlier" in names else "outlier"
        ax.plot(x, y, "x", color=style.PURPLE, ms=5, zorder=style.ABOVE_GAPS, label=name)


# Damage


class _DefectGroup(NamedTuple):
    members: Flags  # (defect,)
    name: str
    marker: str


def is_jump(result: xr.Dataset) -> Flags:
    """Whether each defect is a jump, of one track or of the stage."""
    return np.char.endswith(result["defect_kind"].values.astype(str), "jump")


def _defect_groups(result: xr.Dataset) -> list[_DefectGroup]:
    """The jumps and all other defects, each group only if the result has any."""
    if not result.sizes.get("defect"):
        return []
    jumps = is_jump(result)
    groups = [_DefectGroup(~jumps, "damage", "X"), _DefectGroup(jumps, "jump", "P")]
    return [group for group in groups if group.members.any()]


def jump_indices(result: xr.Dataset, times: np.ndarray) -> Ints:
    """Among these sorted times of one track, the index of the first after each jump."""
    if not result.sizes.get("defect"):
        return np.empty(0, np.int64)
    return np.searchsorted(times, result["defect_end"].values[is_jump(result)])


def defects_against_time(ax: Axes, result: xr.Dataset) -> None:
    """A bar over each defect's time: along the top for one track, or on its row in a batch."""
    for members, name, marker in _defect_groups(result):
        starts = style.as_axis_numbers(ax, result["defect_start"].values[members])
        ends = style.as_axis_numbers(ax, result["defect_end"].values[members])
        if "track" in result.dims:
            tracks = result["defect_track"].values[members]
            heights = result.indexes["track"].get_indexer(tracks).astype(float)
            transform = ax.transData
        else:
            heights = np.full(len(starts), 0.97)
            transform = ax.get_xaxis_transform()
        breaks = np.full(len(starts), np.nan)  # one line draws all bars, with NaN between them
        x = np.column_stack([starts, ends, breaks]).ravel()
        y = np.repeat(heights, 3)
        (bars,) = ax.plot(
            x, y, f"{marker}-", color=style.RED, ms=6, mew=0, lw=2, transform=transform
        )
        bars.set(label=name, zorder=style.ABOVE_GAPS)


def defects_on_path(ax: Axes, result: xr.Dataset, times: np.ndarray, points: Doubles) -> None:
    """A mark where each defect begins on a path that is at these `points` at these `times`."""
    for members, name, marker in _defect_groups(result):
        indices = np.searchsorted(times, result["defect_start"].values[members])
        x, y = points[np.minimum(indices, len(times) - 1)].T
        ax.plot(x, y, marker, color=style.RED, mec="white", ms=9, zorder=6, label=name)
