"""`annotate`: the user's own rows, with the findings beside them.

The table is read again as the analysis read it, which gives each row a track and a time. By these
two it is matched with the result's segments, samples and defects.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.from_rows import samples_as_measured
from linwalk_fast._input.long_form import long_form
from linwalk_fast._input.reread import prepare_for_method
from linwalk_fast._input.rows import rows_of
from linwalk_fast._input.table import MemoryTable, as_pandas
from linwalk_fast._input.time import Clock, is_temporal
from linwalk_fast._result.names import state_names
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_kernels.arrays import Flags, Ints

T = TypeVar("T")


def annotate(
    table: T, result: xr.Dataset, *, columns: Mapping[str, Any] | None = None, step: object = None
) -> T:
    """The table that was analysed, of the same type and in the same order, with the findings.

    Each row gets the number of its `segment`. From `segment` and `states` it also gets its `state`
    and `state_name`, its `defect` if it has one, and its position without the error, as
    `x_smoothed` and for a geographic track `longitude_smoothed`; from `states` the
    `state_probability` too. They are missing in rows that were not analysed. If the table has a
    column of such a name, the new one gets "linwalk_" before it.

    `table` may be of pandas, polars or pyarrow, or a dict of columns, and may hold only some of the
    rows. `columns` are by default those of the analysis; give `step` if that had one.
    """
    rows = as_pandas(table)
    if isinstance(rows, Mapping) and not isinstance(rows, xr.Dataset):
        rows = pd.DataFrame(rows)
    if not isinstance(rows, pd.DataFrame):
        raise ValueError(f"annotate takes a table and then a result, not a {type(table).__name__}.")
    found = findings_by_row(rows, result, columns, step)
    found.columns = unused_names(rows, found)
    return cast(T, _with_columns(table, found))


def _with_columns(table: Any, found: pd.DataFrame) -> Any:
    """A table of any library with these columns appended, and of the same type as before."""
    if isinstance(table, pd.DataFrame):
        joined = pd.concat([table, found.set_axis(table.index)], axis=1)
        joined.attrs = table.attrs
        return joined
    if isinstance(table, Mapping):
        return {**table, **{name: column.array for name, column in found.items()}}
    import narwhals

    wrapped: Any = narwhals.from_native(table)
    is_lazy = isinstance(wrapped, narwhals.LazyFrame)
    eager = wrapped.collect() if is_lazy else wrapped
    as_arrow = narwhals.from_native(found).to_arrow()
    added = narwhals.from_arrow(as_arrow, backend=eager.implementation)
    eager = eager.with_columns(added[name] for name in added.columns)
    return (eager.lazy() if is_lazy else eager).to_native()


def unused_names(table: pd.DataFrame, found: pd.DataFrame) -> pd.Index:
    """Names for the columns `found` that the table does not have already; warns of any new one."""
    names = []
    for name in found.columns:
        while name in table.columns:
            name = f"linwalk_{name}"
        names.append(name)
    if renamed := [name for name in names if name not in found.columns]:
        warn(
            f"The table has columns of those names, so some findings are in {renamed}.",
            InputWarning,
        )
    return pd.Index(names)


def findings_by_row(
    table: pd.DataFrame,
    result: xr.Dataset,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
) -> pd.DataFrame:
    """The columns that `annotate` adds, with a row for each of the table's, in its order."""
    if not isinstance(result, xr.Dataset) or "segment_start" not in result:
        raise ValueError("annotate takes a table and then a result of states, segment or detect.")
    result = restrict_to_own_tracks(result)
    if columns is None:
        columns = json.loads(result.attrs.get("named_columns", "null"))
    rows = _tracks_and_times(table, result, columns, step)
    was_analysed = _in_analysed_tracks(rows, result)
    if not was_analysed.any():
        raise ValueError(
            "No row of the table lies in a track and at a time of the result. Give the table that "
            "was analysed, such as the one that read_tracks returned."
        )
    rows = rows[was_analysed]

    segment_number = _segment_numbers(rows, result)
    found: dict[str, Any] = {"segment": pd.array(segment_number, "Int64")}
    if "segment_state" in result:
        segments = _entries(result, "segment", "start")
        first_of_track = np.searchsorted(segments["track"], rows["track"])
        states = result["segment_state"].values[segments.index[first_of_track + segment_number]]
        found["state"] = pd.array(states, "Int64")
        found["state_name"] = pd.array(state_names(result), "string").take(states)

    has_samples = "sample_time" in result
    if has_samples:
        samples = _entries(result, "sample", "time")
        nearest = samples.index[_match(rows, samples, "nearest")]
    if "sample_probability" in result:
        found["state_probability"] = result["sample_probability"].values[nearest, states]
    if "defect_kind" in result:
        found["defect"] = pd.array(_defect_kinds(rows, result), "string")
    if has_samples:
        found |= _smoothed_positions(result, nearest)
    return pd.DataFrame(found, rows.index).reindex(range(len(table)))


def _tracks_and_times(
    table: pd.DataFrame, result: xr.Dataset, columns: Mapping[str, Any] | None, step: object
) -> pd.DataFrame:
    """Each row's `track`, as an index into the result's or −1, and its `time` as it was analysed.

    The rows are in order of time, and the index holds their positions in the table.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the analysis gave them
        prepared, named = prepare_for_method(table, columns, grid="window" in result.coords)
        form = long_form(MemoryTable(prepared), named)
        if form.bodies > 1:
            raise ValueError(
                "Each row of this table holds several tracks. Annotate the table that read_tracks "
                "makes of it, which has one sample in a row."
            )
        samples = samples_as_measured(rows_of(form, step, grid=False, numbered=True))

    track = np.zeros(samples.n_tracks, np.int64)
    if samples.track_names is not None and "track" in result.coords:
        track = pd.Index(np.atleast_1d(result["track"])).get_indexer(pd.Index(samples.track_names))
    elif samples.n_tracks > 1 or result.sizes.get("track", 1) > 1:
        raise ValueError("The table and the result must both name their tracks, or both hold one.")
    times = Clock(samples).times
    if is_temporal(times) != is_temporal(result["segment_start"]):
        raise ValueError("One of the table and the result has dates for times, and one numbers.")
    keys = {"track": track.repeat(samples.lengths), "time": _in_common_type(times)}
    return pd.DataFrame(keys, samples.per_sample["source"]).sort_values("time", kind="stable")


def _in_common_type(times: np.ndarray) -> np.ndarray:
    """Times as floats or in microseconds, since pandas matches only columns of one type."""
    return times.astype(f"{times.dtype.kind}8[us]" if is_temporal(times) else np.float64)


def _entries(result: xr.Dataset, dim: str, time: str) -> pd.DataFrame:
    """The `track` and the `time` of each entry in one of a result's tables, sorted by track.

    `time` ends the name of the variable, as in "segment_start". The index holds each entry's
    position in the result.
    """
    track = np.zeros(result.sizes[dim], np.int64)
    if f"{dim}_track" in result:
        track = result.indexes["track"].get_indexer(result[f"{dim}_track"].values)
    table = pd.DataFrame({"track": track, "time": _in_common_type(result[f"{dim}_{time}"].values)})
    return table.sort_values("track", kind="stable")


def _match(rows: pd.DataFrame, entries: pd.DataFrame, direction: Any, exact: bool = True) -> Ints:
    """For each row, the position among `entries` of its track's next one in time, or −1 for none.

    `direction` is "backward", "forward" or "nearest". With `exact`, the row's own time counts.
    """
    entries = entries.assign(position=np.arange(len(entries))).sort_values("time", kind="stable")
    merged = pd.merge_asof(
        rows, entries, "time", by="track", direction=direction, allow_exact_matches=exact
    )
    return merged["position"].fillna(-1).to_numpy(np.int64)


def _in_analysed_tracks(rows: pd.DataFrame, result: xr.Dataset) -> Flags:
    """Whether each row's track was analysed, over a time that overlaps that of the track's rows."""
    starts = _entries(result, "segment", "start").groupby("track")["time"].min()
    ends = _entries(result, "segment", "end").groupby("track")["time"].max()
    in_table = rows.groupby("track")["time"].agg(["min", "max"]).reindex(starts.index)
    overlapping = starts.index[(in_table["min"] <= ends) & (in_table["max"] >= starts)]
    return rows["track"].isin(overlapping).to_numpy()


def _segment_numbers(rows: pd.DataFrame, result: xr.Dataset) -> Ints:
    """Each row's segment within its track, from 0: the number of its track's changes before it."""
    changes = _entries(result, "change", "time")
    last_change = _match(rows, changes, "backward", exact=False)
    first_of_track = np.searchsorted(changes["track"], rows["track"])
    return np.where(last_change < 0, 0, last_change + 1 - first_of_track)


def _smoothed_positions(result: xr.Dataset, samples: pd.Index) -> dict[str, np.ndarray]:
    """The columns `x_smoothed` and their like, from these samples of the result."""
    columns = {}
    for name in "longitude", "latitude":
        if f"sample_{name}" in result:
            columns[f"{name}_smoothed"] = result[f"sample_{name}"].values[samples]
    for k, name in enumerate(result["component"].values):
        columns[f"{name}_smoothed"] = result["sample_position"].values[samples, k]
    return columns


def _defect_kinds(rows: pd.DataFrame, result: xr.Dataset) -> np.ndarray:
    """Each row's kind of damage, or None. A jump marks the row after it."""
    kinds = np.full(len(rows), None)
    times = rows["time"].to_numpy()

    outliers = _entries(result, "outlier", "time")
    if len(outliers):
        latest = _match(rows, outliers, "backward")
        kinds[(latest >= 0) & (outliers["time"].to_numpy()[latest] == times)] = "outlier"

    defects = _entries(result, "defect", "end")
    if len(defects):
        next_to_end = _match(rows, defects, "forward")
        kind = result["defect_kind"].values[defects.index[next_to_end]]
        start = _in_common_type(result["defect_start"].values[defects.index[next_to_end]])
        end = defects["time"].to_numpy()[next_to_end]
        is_jump = np.char.endswith(kind.astype(str), "jump")
        damaged = (next_to_end >= 0) & np.where(is_jump, end == times, start <= times)
        kinds[damaged] = kind[damaged]
    return kinds
