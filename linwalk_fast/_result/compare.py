"""`compare`: the runs and pauses of each condition, with intervals and p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.conditions import KEPT, kept_name
from linwalk_fast._result import assembly
from linwalk_fast._result.names import state_names
from linwalk_fast._result.ratios import Ratios, pool_by_condition
from linwalk_fast._result.selection import restrict_to_own_tracks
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
    is_batch = isinstance(result, xr.Dataset) and "track" in result.dims
    if not is_batch or "segment_length" not in result:
        raise ValueError("compare takes a result of states or segment for a batch of tracks.")
    result = restrict_to_own_tracks(result)
    has_replicates = replicate is not None
    unit_name = "replicate" if has_replicates else "track"
    labels = _labels_of_tested_tracks(result, by, replicate)
    condition_of_track, conditions = pd.factorize(labels["condition"], sort=True)
    if reference is not None and reference not in conditions:
        raise ValueError(f"reference must be one of {conditions.tolist()}; got {reference!r}.")
    reference_index = 0 if reference is None else conditions.tolist().index(reference)

    unit_of_track = labels.groupby(["condition", "replicate"]).ngroup().to_numpy()
    _, first_track_of_unit = np.unique(unit_of_track, return_index=True)
    condition_of_unit = condition_of_track[first_track_of_unit]
    n_units = np.bincount(condition_of_unit)
    if n_units.min() < 2:
        warn(
            f"{conditions[n_units.argmin()]!r} has one {unit_name}, so no interval or p-value.",
            InputWarning,
        )

    result = restrict_to_own_tracks(result.sel(track=labels.index.to_numpy()))
    of_tracks = _quantities(result)
    of_units = of_tracks.summed(unit_of_track)
    logarithmic = np.broadcast_to(QUANTITIES != "share", of_units.numerator.shape[1:])
    found = pool_by_condition(
        of_units, condition_of_unit, logarithmic, equal_weights=has_replicates
    )
    speeds, slower = _time_below_speeds(result)
    curves = pool_by_condition(
        slower.summed(unit_of_track),
        condition_of_unit,
        np.zeros(len(speeds), bool),
        equal_weights=has_replicates,
    )

    cell = "state", "quantity"
    variables: dict[str, Any] = {}
    for name, values in found.with_interval().items():
        variables[name] = ("condition", *cell), values
    variables |= {
        "p_value": (("condition", *cell), found.p_values(reference_index)),
        "n_units": ("condition", n_units),
        "state_name": ("state", state_names(result)),
        "state_kind": result["state_kind"].variable,
        "track_value": (("track", *cell), of_tracks.values),
        "track_condition": ("track", _storable(labels["condition"])),
    }
    for name, values in curves.with_interval().items():
        variables[f"slower_{name}"] = ("condition", "speed"), values
    if has_replicates:
        variables["replicate_value"] = ("replicate", *cell), of_units.values
        for name, column in ("replicate_condition", "condition"), ("replicate_name", "replicate"):
            variables[name] = "replicate", _storable(labels[column])[first_track_of_unit]
        variables["track_replicate"] = "track", unit_of_track

    coords = {
        "condition": _storable(conditions),
        "quantity": QUANTITIES,
        "speed": speeds,
        "state": result["state"].values,
        "track": result["track"].values,
    }
    units = {key: result.attrs[key] for key in ("space_unit", "time_unit") if key in result.attrs}
    attrs = assembly.with_provenance(
        "cpu", method="compare", unit=unit_name, reference=str(conditions[reference_index]), **units
    )
    return xr.Dataset(variables, coords, attrs)


def _storable(labels: Any) -> np.ndarray:
    """Labels as numbers if they are, and else as text, which netCDF can hold."""
    values = np.asarray(labels)
    return values if values.dtype.kind in "iuf" else np.array([str(each) for each in values])


def _labels_of_tested_tracks(result: xr.Dataset, by: object, replicate: object) -> pd.DataFrame:
    """The `condition` and `replicate` of each sound track that has both, in a table."""
    labels = pd.DataFrame({"condition": _track_labels(result, by, "by")})
    if replicate is None:
        labels["replicate"] = labels.index
    else:
        labels["replicate"] = _track_labels(result, replicate, "replicate")
    labels = labels[result["status"].values == "ok"].dropna().infer_objects()
    if labels.empty:
        raise ValueError(
            f"No track has a label. The first tracks are {result['track'].values[:3].tolist()}."
        )
    return labels


def _track_labels(result: xr.Dataset, given: Any, argument: str) -> pd.Series:
    """Each track's label or a blank, from a column's name, a mapping or a function."""
    tracks = result.indexes["track"]
    if isinstance(given, str):
        if kept_name(given) not in result:
            kept = [str(n).removeprefix(KEPT) for n in result.data_vars if str(n).startswith(KEPT)]
            raise ValueError(
                f"{argument}={given!r} is no column with one value in each track; the result has "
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
            f"{argument} must name a column, or map tracks to labels; got a {type(given).__name__}."
        )
    return pd.Series([given(track) for track in tracks], tracks, object)


def _track_of_segments(result: xr.Dataset) -> Ints:
    return result.indexes["track"].get_indexer(result["segment_track"].values)


def _quantities(result: xr.Dataset) -> Ratios:
    """The `QUANTITIES` of each track, as ratios (track, state, quantity).

    Time and length count to a track's end, but only what ended is counted as a bout or a segment.
    So those that the track cuts short do not make the means too small.
    """
    track = _track_of_segments(result)
    state = result["segment_state"].values
    n_tracks = result.sizes["track"]
    n_states = result.sizes["state"]

    def sums(values: np.ndarray) -> np.ndarray:
        totals = np.bincount(track * n_states + state, values, n_tracks * n_states)
        return totals.reshape(n_tracks, n_states)

    ends_within_track = np.append(track[1:] == track[:-1], False)
    ends_a_bout = ends_within_track & (np.roll(state, -1) != state)
    time = sums(np.nan_to_num(result["segment_duration"].values))
    length = sums(np.nan_to_num(result["segment_length"].values))
    time_of_track = np.broadcast_to(time.sum(axis=1, keepdims=True), time.shape)
    numerators, denominators = zip(
        (time, time_of_track),  # share
        (time, sums(ends_a_bout)),  # dwell
        (length, time),  # speed
        (length, sums(ends_within_track)),  # length
        strict=True,
    )
    return Ratios(np.stack(numerators, axis=-1), np.stack(denominators, axis=-1))


def _time_below_speeds(result: xr.Dataset) -> tuple[Doubles, Ratios]:
    """Some speeds, and the share (track, speed) of each track's time in segments no faster."""
    speeds = np.nan_to_num(result["segment_path_speed"].values)
    durations = np.nan_to_num(result["segment_duration"].values)
    # The levels lie close together both where the curve is steep and along the axis.
    shares = np.linspace(0, 1, _SPEED_LEVELS)
    quantiles = np.quantile(speeds, shares, method="inverted_cdf", weights=durations)
    levels = np.union1d(quantiles, shares * quantiles[-2])

    time_between_levels = np.zeros((result.sizes["track"], len(levels) + 1))
    cells = _track_of_segments(result), np.searchsorted(levels, speeds)
    np.add.at(time_between_levels, cells, durations)
    cumulative = time_between_levels.cumsum(axis=1)
    time_below = cumulative[:, :-1]
    return levels, Ratios(time_below, np.broadcast_to(cumulative[:, -1:], time_below.shape))
