"""`compare`: the runs and pauses of each condition, with intervals and p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.about import KEPT, kept_name
from linwalk_fast._result import assembly
from linwalk_fast._result.ratios import Ratios, pooled
from linwalk_fast._result.selection import with_own_rows
from linwalk_kernels.arrays import Doubles, Ints

QUANTITIES = np.array(["share", "dwell", "speed", "length"])
_SPEED_LEVELS = 60


def compare(
    result: xr.Dataset, by: object, *, replicate: object = None, reference: object = None
) -> xr.Dataset:
    """Compare conditions in a batch result of `states` or `segment`.

    Parameters
    ----------
    by
        Each track's condition: the name of a column that has one value in each track (see `keep`
        in `read_tracks`); or a dict, Series or function from tracks to labels. Tracks without a
        label are left out.
    replicate
        Each track's dish, animal or day, in the same way. Replicates then count alike, and only
        their number gives confidence. Without them, tracks are taken as independent, which makes
        p-values too small if those of one dish resemble each other.
    reference
        The condition that the others are tested against; by default the first in sorted order.

    Returns
    -------
    A Dataset with `estimate`, its 95 % interval from `lower` to `upper`, and `p_value` on
    (condition, state, quantity). The quantities are the `share` of the time, the `dwell` time of a
    bout, the `speed` along the path, and the `length` of a segment. `attrs["unit"]` is "replicate"
    or "track". `tables` makes a DataFrame of it, and `plot.summary` draws it.
    """
    if (
        not isinstance(result, xr.Dataset)
        or "segment_length" not in result
        or "track" not in result.dims
    ):
        raise ValueError("compare takes a result of states or segment for a batch of tracks.")
    result = with_own_rows(result)
    labels = pd.DataFrame({"condition": _labels(result, by, "by")})
    labels["replicate"] = (
        labels.index if replicate is None else _labels(result, replicate, "replicate")
    )
    labels = labels[result["status"].values == "ok"].dropna().infer_objects()
    if labels.empty:
        raise ValueError(
            f"No track has a label. The first tracks are {result['track'].values[:3].tolist()}."
        )
    condition, conditions = pd.factorize(labels["condition"], sort=True)
    if reference is not None and reference not in conditions:
        raise ValueError(f"reference must be one of {conditions.tolist()}; got {reference!r}.")
    base = 0 if reference is None else conditions.tolist().index(reference)
    unit = labels.groupby(["condition", "replicate"]).ngroup().to_numpy()
    firsts = np.unique(unit, return_index=True)[1]
    name = "track" if replicate is None else "replicate"
    counts = np.bincount(condition[firsts])
    if counts.min() < 2:
        warn(
            f"{conditions[counts.argmin()]!r} has one {name}, so no interval or p-value.",
            InputWarning,
        )

    result = with_own_rows(result.sel(track=labels.index.to_numpy()))
    of_tracks = _ratios(result)
    (levels, slower) = _time_below(result)
    of_units = of_tracks.summed(unit)
    alike = replicate is not None
    logarithmic = np.broadcast_to(QUANTITIES != "share", of_units.above.shape[1:])
    found = pooled(of_units, condition[firsts], logarithmic, alike=alike)
    curves = pooled(
        slower.summed(unit), condition[firsts], np.zeros(len(levels), bool), alike=alike
    )
    cells = ("condition", "state", "quantity")
    curve = ("condition", "speed")
    variables: dict[str, Any] = {
        **{key: (cells, values) for key, values in found.with_interval().items()},
        "p_value": (cells, found.p_values(base)),
        "n_units": ("condition", counts),
        "state_kind": result["state_kind"].variable,
        "track_value": (("track", *cells[1:]), of_tracks.values),
        "track_condition": ("track", _plain(labels["condition"])),
        **{f"slower_{key}": (curve, values) for key, values in curves.with_interval().items()},
    }
    if alike:
        variables |= {
            "replicate_value": (("replicate", *cells[1:]), of_units.values),
            "replicate_condition": ("replicate", _plain(labels["condition"])[firsts]),
            "replicate_name": ("replicate", _plain(labels["replicate"])[firsts]),
            "track_replicate": ("track", unit),
        }
    coords = {"condition": _plain(conditions), "quantity": QUANTITIES, "speed": levels}
    units = {key: result.attrs[key] for key in ("space_unit", "time_unit") if key in result.attrs}
    attrs = assembly.stamped(
        "cpu", method="compare", unit=name, reference=str(conditions[base]), **units
    )
    return xr.Dataset(
        variables, coords | {key: result[key].values for key in ("state", "track")}, attrs
    )


def _plain(labels: Any) -> np.ndarray:
    values = np.asarray(labels)
    return values if values.dtype.kind in "iuf" else np.array([str(each) for each in values])


def _labels(result: xr.Dataset, given: Any, what: str) -> pd.Series:
    tracks = result.indexes["track"]
    if isinstance(given, str):
        if kept_name(given) not in result:
            kept = [str(n).removeprefix(KEPT) for n in result.data_vars if str(n).startswith(KEPT)]
            raise ValueError(
                f"{what}={given!r} is no column with one value in each track; the result has "
                f"{kept}. Read it with read_tracks(…, keep={given!r}), or give a dict from tracks "
                "to labels."
            )
        labels = pd.Series(result[kept_name(given)].values, tracks)
        return labels.mask(labels == "")
    if isinstance(given, xr.DataArray):
        given = given.to_series()
    if isinstance(given, Mapping | pd.Series):
        given = dict(given.items()).get
    if not callable(given):
        raise ValueError(
            f"{what} must name a column, or map tracks to labels; got a {type(given).__name__}."
        )
    return pd.Series([given(track) for track in tracks], tracks, object)


def _owners(result: xr.Dataset) -> Ints:
    return result.indexes["track"].get_indexer(result["segment_track"].values)


def _ratios(result: xr.Dataset) -> Ratios:
    """Time and length count to a track's end, but only what ended is counted as a bout or a run.

    So those that the track cuts short do not make the means too small.
    """
    owner = _owners(result)
    states = result["segment_state"].values
    shape = result.sizes["track"], result.sizes["state"]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner * shape[1] + states, values, shape[0] * shape[1]).reshape(shape)

    ended = np.append(owner[1:] == owner[:-1], False)
    time, way = (sums(np.nan_to_num(result[f"segment_{n}"].values)) for n in ("duration", "length"))
    whole = np.broadcast_to(time.sum(axis=1, keepdims=True), shape)
    below = whole, sums(ended & (np.roll(states, -1) != states)), time, sums(ended)
    return Ratios(np.stack([time, time, way, way], axis=-1), np.stack(below, axis=-1))


def _time_below(result: xr.Dataset) -> tuple[Doubles, Ratios]:
    """Speeds, and each track's time in segments that are no faster."""
    speeds, durations = (
        np.nan_to_num(result[f"segment_{n}"].values) for n in ("path_speed", "duration")
    )
    shares = np.linspace(0, 1, _SPEED_LEVELS)
    # Close together both where the curve is steep and along the axis.
    steep = np.quantile(speeds, shares, method="inverted_cdf", weights=durations)
    levels = np.union1d(steep, shares * steep[-2])
    times = np.zeros((result.sizes["track"], len(levels) + 1))
    np.add.at(times, (_owners(result), np.searchsorted(levels, speeds)), durations)
    slower = times.cumsum(axis=1)
    return levels, Ratios(slower[:, :-1], np.broadcast_to(slower[:, -1:], slower[:, :-1].shape))
