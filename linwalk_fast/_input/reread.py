"""The further columns of a table from `read_tracks`, when that comes in again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.long_form import checked_columns
from linwalk_fast._input.time import times_to_numbers

RECORDED = "recorded_time"
ERROR = "position_error"
"""The times before they were moved onto a grid; each row's error, if its column was named."""

HAS_KEPT = "kept"
"""In `attrs`: the further columns only came along, whatever their names."""

DEGREES = ["longitude", "latitude"]


def has_degrees_too(table: pd.DataFrame, named: Mapping[str, Any] | None) -> bool:
    """Whether these are a reader's metres, with the places that they came from."""
    headers = list(table.columns[:100])
    mentioned = any(name in DEGREES for pair in checked_columns(named).items() for name in pair)
    is_ours = headers[:5] == ["track", "frame", "time", "x", "y"]
    return is_ours and set(DEGREES) <= set(headers) and not mentioned


def as_read(
    table: pd.DataFrame, named: Mapping[str, Any] | None, grid: bool
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """The table and the user's `columns=`, for a method that needs a `grid` or does not."""
    named = checked_columns(named)
    if grid and named.get("error") is not None:
        raise ValueError(
            "The window tests take all rows as equally precise; use segment or states."
        )
    headers = list(table.columns[:100])
    if headers[:3] != ["track", "frame", "time"]:
        return table, named
    if has_degrees_too(table, named):
        table = table.drop(columns=DEGREES)
    if HAS_KEPT in table.attrs and not named:
        named = {role: role for role in headers[:6] if role in ("track", "frame", "time", *"xyz")}
        named |= {} if ERROR in headers else {"error": None}
    if ERROR in headers and "error" not in named:
        table, named = (
            (table.drop(columns=ERROR), named) if grid else (table, {**named, "error": ERROR})
        )
    if RECORDED not in headers or any(named.get(role, role) != role for role in ("time", "frame")):
        return table, named
    if not grid and _still_belong_together(table["time"], table[RECORDED]):
        # The frames came from the grid, and say nothing more.
        frames = pd.array([pd.NA], "Int64").repeat(len(table))
        table = table.assign(time=table[RECORDED], frame=frames)
    return table.drop(columns=RECORDED), named


def _still_belong_together(time: pd.Series, recorded: pd.Series) -> bool:
    """The user may have converted or shifted `time` since, and then means that one."""
    if (
        time.dtype.kind != recorded.dtype.kind
        or not isinstance(time.dtype, np.dtype)
        or len(time) < 2
    ):
        return False
    snapped, original = times_to_numbers(np.concatenate([time, recorded]))[0].reshape(2, -1)
    return bool(np.median(np.abs(snapped - original)) < np.median(np.abs(np.diff(snapped))) / 2)
