"""`annotate`: the user's own rows, with the findings beside them.

`matching.py` gives each analysed row its track and time, by which it finds its segment and defect.
"""

import json
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.table import as_pandas
from linwalk_fast._result.matching import Entries, TableRows, analysed_rows, as_numbers
from linwalk_fast._result.names import state_names
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_kernels.arrays import Ints

T = TypeVar("T")


def annotate(
    table: T, result: xr.Dataset, *, columns: Mapping[str, Any] | None = None, step: object = None
) -> T:
    """Add the findings to each row of the table that was analysed.

    Rows that cannot be matched with certainty are refused, as when the table counts frames and the
    result seconds. A result made with `keep_samples=False` is matched by track and time, and gives
    no positions or probabilities.

    Parameters
    ----------
    table : DataFrame, pyarrow.Table or dict
        The table that was analysed: of pandas, polars or pyarrow, or a dict of columns. If it has
        times or frames, it may hold only some of the rows.
    result : xarray.Dataset
        The result of `detect`, `segment` or `states` for that table.
    columns : dict, optional
        Which column holds what, such as `{"x": "east"}`. By default, the same as in the analysis.
    step : float or str, optional
        The `step` that was given to the analysis, if any.

    Returns
    -------
    table
        A table of the same type, with the same rows in the same order, and with these new columns.

        - `segment` is the number of the row's segment.
        - After `segment` and `states`, there are also `state`, `state_name`, the row's `defect` if
          it has one, and its position without the position error, such as `x_smoothed` or
          `longitude_smoothed`.
        - After `states`, there is also `state_probability`.

        They are missing in rows that were not analysed. If the table already has a column of such a
        name, the new one gets `linwalk_` before its name.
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
    rows, samples = analysed_rows(table, result, columns, step)

    # A row's segment is the number of its track's changes before it.
    changes = Entries.of(result, "change_time")
    segment_number = changes.search(rows) - changes.track.searchsorted(rows.track)
    found: dict[str, Any] = {"segment": pd.array(segment_number, "Int64")}
    if "segment_state" in result:
        segments = Entries.of(result, "segment_start")
        first_of_track = segments.track.searchsorted(rows.track)
        states = result["segment_state"].values[segments.place[first_of_track + segment_number]]
        found["state"] = pd.array(states, "Int64")
        found["state_name"] = pd.array(state_names(result), "string").take(states)
    if "sample_probability" in result:
        found["state_probability"] = result["sample_probability"].values[samples, states]
    if "defect_kind" in result:
        found["defect"] = pd.array(_defect_kinds(rows, result), "string")
    if samples is not None:
        found |= _smoothed_positions(result, samples)
    return pd.DataFrame(found, rows.place).reindex(range(len(table)))


def _smoothed_positions(result: xr.Dataset, samples: Ints) -> dict[str, np.ndarray]:
    """The columns `x_smoothed` and their like, from these samples of the result."""
    columns = {}
    for name in "longitude", "latitude":
        if f"sample_{name}" in result:
            columns[f"{name}_smoothed"] = result[f"sample_{name}"].values[samples]
    for k, name in enumerate(result["component"].values):
        columns[f"{name}_smoothed"] = result["sample_position"].values[samples, k]
    return columns


def _defect_kinds(rows: TableRows, result: xr.Dataset) -> np.ndarray:
    """Each row's kind of damage, or None. A jump marks the row after it."""
    kinds = np.full(len(rows.place), None)
    outliers = Entries.of(result, "outlier_time")
    kinds[outliers.search(rows, "right") > outliers.search(rows)] = "outlier"

    ends = Entries.of(result, "defect_end")
    if len(ends.place):
        next_to_end = np.minimum(ends.search(rows), len(ends.place) - 1)
        kind = result["defect_kind"].values[ends.place[next_to_end]]
        end = ends.time[next_to_end]
        is_jump = np.char.endswith(kind.astype(str), "jump")
        start = as_numbers(result["defect_start"].values)[ends.place[next_to_end]]
        start = np.where(is_jump, end, start)
        damaged = (
            (ends.track[next_to_end] == rows.track) & (start <= rows.time) & (rows.time <= end)
        )
        kinds[damaged] = kind[damaged]
    return kinds
