"""Marks for the damage that a method left out."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles, Flags, Ints


def _jumps(result: xr.Dataset) -> Flags:
    return np.char.endswith(result["defect_kind"].values.astype(str), "jump")


def jump_rows(result: xr.Dataset, times: np.ndarray) -> Ints:
    """Of one track: the first row after each jump."""
    if not result.sizes.get("defect"):
        return np.empty(0, np.int64)
    return np.searchsorted(times, result["defect_end"].values[_jumps(result)])


def _kinds(result: xr.Dataset) -> list[tuple[Flags, str, str]]:
    """The defects that are present, as (which, name, marker)."""
    if not result.sizes.get("defect"):
        return []
    jumps = _jumps(result)
    return [each for each in ((~jumps, "damage", "X"), (jumps, "jump", "P")) if each[0].any()]


def against_time(ax: Axes, result: xr.Dataset) -> None:
    """Along the top of one track's plot; or in a batch, on each track's row."""
    for own, name, marker in _kinds(result):
        ends = (
            style.as_axis_numbers(ax, result[f"defect_{end}"].values[own])
            for end in ("start", "end")
        )
        if "track" in result.dims:
            height = result.indexes["track"].get_indexer(result["defect_track"].values[own]) * 1.0
            transform = ax.transData
        else:
            height = np.full(own.sum(), 0.97)
            transform = ax.get_xaxis_transform()
        x = np.column_stack([*ends, np.full(own.sum(), np.nan)]).ravel()
        y = np.repeat(height, 3)
        ax.plot(
            x, y, f"{marker}-", color=style.RED, ms=6, mew=0, lw=2, transform=transform, label=name
        )


def on_path(ax: Axes, result: xr.Dataset, times: np.ndarray, points: Doubles) -> None:
    """Of one track: where each defect begins."""
    for own, name, marker in _kinds(result):
        rows = np.minimum(
            np.searchsorted(times, result["defect_start"].values[own]), len(times) - 1
        )
        ax.plot(*points[rows].T, marker, color=style.RED, mec="white", ms=9, zorder=6, label=name)
