"""Many tracks at a glance."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from linwalk_fast._result.selection import with_own_rows
from linwalk_fast.plot import _by_state, _defects
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._fit import seconds_between
from linwalk_fast.plot._maps import equal_scales, on_one_map
from linwalk_fast.plot._view import view_of

_MOST_DRAWN = 300
_MARKS = {
    "direction": ("o", style.BLUE),
    "speed": ("s", style.ORANGE),
    "both": ("D", style.GREEN),
    "unclear": ("x", style.PURPLE),
    "peak": ("^", style.RED),
    "trough": ("v", style.GREEN),
}


@style.of_own_rows
def tracks(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The tracks of a batch with their changes: coloured by state, or from `detect` as pieces.

    Of more than 300 tracks, an even selection is drawn. Tracks that lie too far apart for one map
    are shown in longitude and latitude.
    """
    ax = style.axes_for(result, ax, "segment_drift", batch=True)
    if "sample_position" in result and result.sizes["sample"]:
        return _by_state.paths(result, ax)
    if (mapped := on_one_map(result)) is not result:
        return _places(mapped, ax)
    tested = result["track"].values[result["statistic"].notnull().values]
    stride = len(tested) // _MOST_DRAWN + 1
    shown = with_own_rows(result.sel(track=tested[::stride]))
    owner = shown["segment_track"].values
    drift = shown["segment_drift"].values
    starts = shown["segment_start"].values
    ends = shown["segment_end"].values
    follows = np.append(False, owner[1:] == owner[:-1])[: len(owner)]
    reach = drift * seconds_between(ends, starts)[:, None]
    if "segment_origin" in shown:
        origins = shown["segment_origin"].values
    else:  # stored without positions, so each track starts from zero
        origins = np.cumsum(np.nan_to_num(reach), axis=0) - np.nan_to_num(reach)
        origins -= origins[np.maximum.accumulate(np.where(follows, 0, np.arange(len(owner))))]
    stops = np.where(np.roll(follows, -1)[:, None], np.roll(origins, -1, axis=0), origins + reach)
    components = shown[shown["segment_drift"].dims[1]].values
    names = ["time since the start", str(components[0])]
    if len(components) == 1:
        zero = starts[np.maximum.accumulate(np.where(follows, 0, np.arange(len(owner))))]
        origins = np.column_stack([seconds_between(starts, zero), origins])
        stops = np.column_stack([seconds_between(ends, zero), stops])
    else:
        view = view_of(stops - origins, components)
        origins = origins @ view.axes
        stops = stops @ view.axes
        names = view.names
        for samples in shown["observed"].values if "observed" in shown else ():
            ax.plot(
                *(samples[~np.isnan(samples[:, 0])] @ view.axes).T,
                color="#CCCCCC",
                lw=0.5,
                zorder=0,
            )
        ax.set_aspect("equal", adjustable="datalim")
    pieces = list(np.stack([origins, stops], axis=1))
    ax.add_collection(
        LineCollection(
            pieces,
            colors=style.BLUE,
            linewidths=1,
            label="segments" if stride == 1 else f"segments of one track in {stride}",
        )
    )
    size = float(np.clip(40 / np.sqrt(max(follows.sum(), 1)), 2, 6))
    ax.plot(*origins[~follows].T, "s", color=style.INK, ms=2, label="start")
    if follows.any():
        ax.plot(*origins[follows].T, "o", color=style.RED, mew=0, ms=size, label="change")
    unit = result.attrs.get("space_unit", "data units")
    across = style.with_unit(names[0], style.time_unit(result) if len(components) == 1 else unit)
    style.label(ax, across, style.with_unit(names[1], unit))
    style.legend(ax)
    return ax


def _places(result: xr.Dataset, ax: Axes) -> Axes:
    """Without the samples: a line through the middles of each track's segments."""
    owner = result["segment_track"].values
    centres = result["segment_centre"].values
    ends = np.flatnonzero(owner[1:] != owner[:-1]) + 1
    ax.plot(
        *np.insert(centres, ends, np.nan, axis=0).T, ".-", color=style.BLUE, lw=1, label="segments"
    )
    ax.plot(*result["change_position"].values.T, "o", color=style.RED, mew=0, ms=3, label="change")
    equal_scales(ax, result)
    style.label(ax, "longitude (°)", "latitude (°)")
    style.legend(ax)
    return ax


@style.of_own_rows
def change_times(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A row for each track that was tested, with its span and its changes by kind, or states."""
    ax = style.axes_for(result, ax, "change_track", batch=True)
    if "sample_state" in result:
        return _by_state.timelines(result, ax)
    result = style.on_own_clocks(result)
    position = result.indexes["track"].get_indexer
    size = float(
        np.clip(60 / np.sqrt(max(result.sizes["track"], result.sizes["change"] / 3, 1)), 1.5, 7)
    )
    if result.sizes["segment"]:
        rows = position(result["segment_track"].values)
        ax.hlines(
            rows,
            result["segment_start"].values,
            result["segment_end"].values,
            "#CCCCCC",
            lw=size / 5,
        )
    rows = position(result["change_track"].values)
    times = result["change_time"].values
    kinds = (
        result["change_kind"].values if "change_kind" in result else np.full(len(rows), "change")
    )
    for kind in np.unique(kinds):
        marker, colour = _MARKS.get(kind, _MARKS["direction"])
        ax.plot(
            times[kinds == kind], rows[kinds == kind], marker, color=colour, ms=size, label=kind
        )
    _defects.against_time(ax, result)
    style.label_tracks(ax, result)
    style.legend(ax)
    return ax


@style.of_own_rows
def p_values(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The histogram of the tracks' p-values, which is flat where none has a change."""
    ax = style.axes_for(result, ax, "p_value", batch=True)
    known = result["p_value"].dropna("track").values
    ax.hist(known, np.linspace(0, 1, 21).tolist(), color=style.BLUE, edgecolor="white")
    ax.axhline(
        len(known) / 20, color=style.INK, ls="dashed", lw=1, label="expected without changes"
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "p-value", "tracks")
    style.legend(ax)
    return ax
