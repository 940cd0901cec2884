"""The further columns of a table from `read_tracks`, when that comes in again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.long_form import checked_columns
from linwalk_fast._input.times import as_numbers

RECORDED, ERROR = "recorded_time", "position_error"
"""The times before they were moved onto a grid; each row's error, if its column was named."""


def as_read(
    table: pd.DataFrame, named: Mapping[str, Any] | None, grid: bool
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """The table and the user's `columns=`, for a method that needs a `grid` or does not."""
    named = checked_columns(named)
    if grid and named.get("error") is not None:
        raise ValueError(
            "The window tests take all rows as equally precise; use segment or states."
        )
    headers = list(table.columns) if table.shape[1] < 100 else []
    if headers[:3] != ["track", "frame", "time"]:
        return table, named
    if ERROR in headers and "error" not in named:
        table, named = (
            (table.drop(columns=ERROR), named) if grid else (table, {**named, "error": ERROR})
        )
    if RECORDED not in headers or named.keys() & {"time", "frame"}:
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
    snapped, original = as_numbers(np.concatenate([time, recorded]))[0].reshape(2, -1)
    return bool(np.median(np.abs(snapped - original)) < np.median(np.abs(np.diff(snapped))) / 2)
