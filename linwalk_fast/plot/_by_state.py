"""States in plots: their colours and names, and bars that show when a track is in which."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array

from linwalk_fast._result.names import state_names
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles, Flags, Ints

_COLOURS = to_rgba_array([*style.CYCLE, style.RED, style.YELLOW, style.INK])
MOST_TRACKS = 300
"""More tracks in one plot would be slow to draw, and only a blur."""


def colours_of(states: np.ndarray) -> Doubles:
    return _COLOURS[states]


def state_labels(result: xr.Dataset) -> list[str]:
    """Each state's number and name, such as "0: still", as a title or legend must be given them."""
    numbers = np.atleast_1d(result["state"].values)
    return [
        style.literal(f"{number}: {name}")
        for number, name in zip(numbers, state_names(result), strict=True)
    ]


def name_states(ax: Axes, result: xr.Dataset) -> None:
    """Give the legend an entry for each state, whether or not the plot shows it."""
    for state, label in zip(result["state"].values, state_labels(result), strict=True):
        ax.add_collection(LineCollection([], colors=[_COLOURS[state]], linewidths=4, label=label))


def some_tracks(result: xr.Dataset) -> tuple[xr.Dataset, int]:
    """An even selection of the tracks that were analysed, and its stride."""
    if "track" not in result.dims:
        return result, 1
    analysed = result["track"].values[result["status"].values == "ok"]
    stride = style.thinning(len(analysed), MOST_TRACKS)
    return restrict_to_own_tracks(result.sel(track=analysed[::stride])), stride


def continues_track(result: xr.Dataset, dim: str) -> Flags:
    """Whether each entry along `dim` belongs to the same track as the one before."""
    if f"{dim}_track" not in result:
        return np.arange(result.sizes[dim]) > 0
    track = result[f"{dim}_track"].values
    return np.append(False, track[1:] == track[:-1])[: len(track)]


def sample_states(result: xr.Dataset) -> Ints:
    """Each sample's state. `segment` reports none, so there it is that of the sample's segment."""
    if "sample_state" in result:
        return result["sample_state"].values

    def entries(dim: str, time: str) -> pd.DataFrame:
        track = np.cumsum(~continues_track(result, dim))
        return pd.DataFrame({"track": track, "time": result[time].values})

    # Sorted in among the samples, each segment's start hands its state on to those that follow.
    segments = entries("segment", "segment_start").assign(state=result["segment_state"].values)
    both = pd.concat([segments, entries("sample", "sample_time")], ignore_index=True)
    states = both.sort_values(["track", "time"], kind="stable").groupby("track")["state"].ffill()
    return states.bfill().sort_index().to_numpy(np.int64)[len(segments) :]


def segment_bars(ax: Axes, result: xr.Dataset, low: object, high: object) -> PolyCollection:
    """A bar over the time of each segment, from `low` to `high`, in the colour of its state."""
    starts = style.as_axis_numbers(ax, result["segment_start"].values)
    ends = style.as_axis_numbers(ax, result["segment_end"].values)
    # A bar begins where the one before ends, so that a track's bars leave no slits.
    starts = np.where(continues_track(result, "segment"), np.roll(ends, 1), starts)
    bars = style.rectangles(starts, ends, low, high)
    bars.set_facecolor(colours_of(result["segment_state"].values))  # type: ignore[arg-type]
    return bars


def shade_states(ax: Axes, result: xr.Dataset) -> None:
    """Shade the background of one track's plot against time by state."""
    full_height = ax.get_xaxis_transform()
    bars = segment_bars(ax, result, 0, 1)
    bars.set(alpha=0.3, zorder=0, transform=full_height)
    ax.add_collection(bars, autolim=False)
