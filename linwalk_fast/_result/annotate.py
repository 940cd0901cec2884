"""`annotate`: the user's own rows, with the findings beside them."""

import json
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.long_form import long_form
from linwalk_fast._input.measured import samples_as_measured
from linwalk_fast._input.reread import as_read
from linwalk_fast._input.rows import rows_of
from linwalk_fast._input.table import FrameTable, as_pandas
from linwalk_fast._input.time import Clock
from linwalk_fast._result.selection import with_own_rows

T = TypeVar("T")


def annotate(
    table: T, result: xr.Dataset, *, columns: Mapping[str, Any] | None = None, step: object = None
) -> T:
    """The table that was analysed, of the same type and in the same order, with the findings.

    Each row gets the number of its `segment`. From `segment` and `states` it also gets its `state`,
    its `defect` if it has one, and its position without the error, as `x_smoothed` and for a
    geographic track `longitude_smoothed`; from `states` the `state_probability` too. They are
    missing in rows that were not analysed. If the table has a column of such a name, the new one
    gets "linwalk_" before it.

    `table` may be of pandas, polars or pyarrow, or a dict of columns, and may hold only some of the
    rows. `columns` are by default those of the analysis; give `step` if that had one.
    """
    frame = as_pandas(table)
    frame = (
        pd.DataFrame(frame)
        if isinstance(frame, Mapping) and not isinstance(frame, xr.Dataset)
        else frame
    )
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"annotate takes a table and then a result, not a {type(table).__name__}.")
    found = findings_for(frame, result, columns, step)
    found.columns = beside(frame, found)
    if isinstance(table, pd.DataFrame):
        joined = pd.concat([table, found.set_axis(table.index)], axis=1)
        joined.attrs = table.attrs
        return cast(T, joined)
    if isinstance(table, Mapping):
        return cast(T, {**table, **{name: column.array for name, column in found.items()}})
    import narwhals

    native: Any = narwhals.from_native(cast(Any, table))
    lazy = isinstance(native, narwhals.LazyFrame)
    eager = native.collect() if lazy else native
    added = narwhals.from_arrow(
        narwhals.from_native(found).to_arrow(), backend=eager.implementation
    )
    eager = eager.with_columns(added[name] for name in added.columns)
    return cast(T, (eager.lazy() if lazy else eager).to_native())


def beside(table: pd.DataFrame, found: pd.DataFrame) -> pd.Index:
    """Names for the findings that leave the table's own columns as they are."""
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


def findings_for(
    table: pd.DataFrame,
    result: xr.Dataset,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
) -> pd.DataFrame:
    """A row for each of the table's."""
    if not isinstance(result, xr.Dataset) or "segment_start" not in result:
        raise ValueError("annotate takes a table and then a result of states, segment or detect.")
    result = with_own_rows(result)
    if columns is None:
        columns = json.loads(result.attrs.get("named_columns", "null"))
    rows = _placed_rows(table, result, columns, step)
    segments = _table(result, "segment", "start")
    if not (known := _within_spans(rows, result)).any():
        raise ValueError(
            "No row of the table lies in a track and at a time of the result. Give the table that "
            "was analysed, such as the one that read_tracks returned."
        )
    rows = rows[known]
    opening = np.searchsorted(segments["track"], rows["track"])
    changes = _table(result, "change", "time")
    ended = _match(rows, changes, "backward", exact=False)
    number = np.where(ended < 0, 0, ended + 1 - np.searchsorted(changes["track"], rows["track"]))
    found: dict[str, Any] = {"segment": pd.array(number, "Int64")}
    if "segment_state" in result:
        states = result["segment_state"].values[segments.index[opening + number]]
        found["state"] = pd.array(states, "Int64")
    samples = _table(result, "sample", "time") if "sample_time" in result else None
    nearest = None if samples is None else samples.index[_match(rows, samples, "nearest")]
    if "sample_probability" in result:
        found["state_probability"] = result["sample_probability"].values[nearest, states]
    if "defect_kind" in result:
        found["defect"] = pd.array(_defects(rows, result), "string")
    for name in "longitude", "latitude":
        if f"sample_{name}" in result:
            found[f"{name}_smoothed"] = result[f"sample_{name}"].values[nearest]
    for k, name in enumerate(result["component"].values if samples is not None else ()):
        found[f"{name}_smoothed"] = result["sample_position"].values[nearest, k]
    return pd.DataFrame(found, rows.index).reindex(range(len(table)))


def _placed_rows(
    table: pd.DataFrame, result: xr.Dataset, columns: Mapping[str, Any] | None, step: object
) -> pd.DataFrame:
    """Each row's track in the result, and its time as the analysis took it, in order of time."""
    # The analysis has said it all.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        own, named = as_read(table, columns, "window" in result.coords)
        form = long_form(FrameTable(own), named)
        if form.bodies > 1:
            raise ValueError(
                "Each row of this table holds several tracks. Annotate the table that read_tracks "
                "makes of it, which has one sample in a row."
            )
        samples = samples_as_measured(rows_of(form, step, grid=False, numbered=True))
    track = np.zeros(samples.count, np.int64)
    if samples.tracks is not None and "track" in result.coords:
        track = pd.Index(np.atleast_1d(result["track"])).get_indexer(pd.Index(samples.tracks))
    elif samples.count > 1 or result.sizes.get("track", 1) > 1:
        raise ValueError("The table and the result must both name their tracks, or both hold one.")
    times = Clock(samples).times
    if (times.dtype.kind in "mM") != (result["segment_start"].dtype.kind in "mM"):
        raise ValueError("One of the table and the result has dates for times, and one numbers.")
    columns = {"track": track.repeat(samples.lengths), "time": _comparable(times)}
    return pd.DataFrame(columns, samples.along["source"]).sort_values("time", kind="stable")


def _comparable(times: np.ndarray) -> np.ndarray:
    return times.astype(f"{times.dtype.kind}8[us]" if times.dtype.kind in "mM" else np.float64)


def _table(result: xr.Dataset, dim: str, time: str) -> pd.DataFrame:
    """By track and time, with each row's place in the result as the index."""
    track = np.zeros(result.sizes[dim], np.int64)
    if f"{dim}_track" in result:
        track = result.indexes["track"].get_indexer(result[f"{dim}_track"].values)
    table = pd.DataFrame({"track": track, "time": _comparable(result[f"{dim}_{time}"].values)})
    return table.sort_values("track", kind="stable")


def _match(
    rows: pd.DataFrame, others: pd.DataFrame, direction: Any, exact: bool = True
) -> np.ndarray:
    """For each row, the place of the next of the `others` in its track and direction, or −1."""
    others = others.assign(place=np.arange(len(others))).sort_values("time", kind="stable")
    merged = pd.merge_asof(
        rows, others, "time", by="track", direction=direction, allow_exact_matches=exact
    )
    return merged["place"].fillna(-1).to_numpy(np.int64)


def _within_spans(rows: pd.DataFrame, result: xr.Dataset) -> np.ndarray:
    """Whether a row's track was analysed, and over a time that overlaps the track's rows."""
    starts = _table(result, "segment", "start").groupby("track")["time"].min()
    ends = _table(result, "segment", "end").groupby("track")["time"].max()
    own = rows.groupby("track")["time"].agg(["min", "max"]).reindex(starts.index)
    overlapping = starts.index[(own["min"] <= ends) & (own["max"] >= starts)]
    return rows["track"].isin(overlapping).to_numpy()


def _defects(rows: pd.DataFrame, result: xr.Dataset) -> np.ndarray:
    """A jump marks the row after it."""
    kinds = np.full(len(rows), None)
    times = rows["time"].to_numpy()
    if len(outliers := _table(result, "outlier", "time")):
        at = _match(rows, outliers, "backward")
        kinds[(at >= 0) & (outliers["time"].to_numpy()[at] == times)] = "outlier"
    if len(ends := _table(result, "defect", "end")):
        at = _match(rows, ends, "forward")
        names, starts = (result[f"defect_{n}"].values[ends.index[at]] for n in ("kind", "start"))
        jumps = np.char.endswith(names.astype(str), "jump")
        inside = np.where(jumps, ends["time"].to_numpy()[at] == times, _comparable(starts) <= times)
        kinds[inside & (at >= 0)] = names[inside & (at >= 0)]
    return kinds
