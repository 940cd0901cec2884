"""Tables that `read_tracks` returned, when they come in again as a method's data.

Such a table begins with the columns track, frame and time. Beside its positions it may hold the
longitude and latitude that they came from, their errors, and the times as they were recorded. Each
method must use or ignore these, and not take them for further coordinates.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.long_form import checked_columns
from linwalk_fast._input.maps import CENTRE, DEGREES, recover_centres
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import Arrays
from linwalk_fast._input.time import times_to_numbers

RECORDED = "recorded_time"
"""The column with the times before they were moved onto a grid."""

ERROR = "position_error"
"""The column with each row's position error, if the user named one in the file."""

HAS_KEPT = "kept"
"""A key in `attrs`: the further columns only came along, whatever their names suggest."""

_HEADERS_JUDGED = 100


def prepare_for_method(
    table: pd.DataFrame, named: Mapping[str, Any] | None, grid: bool
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """The table and the user's `columns=`, adapted to a method that needs a `grid` or does not.

    A method without a grid gets the recorded times and the position errors; one with a grid gets
    neither. A table that `read_tracks` did not make is returned as it is.
    """
    named = checked_columns(named)
    if grid and named.get("error") is not None:
        raise ValueError(
            "The window tests take all rows as equally precise, so they cannot use a column of "
            "position errors. Leave it out, or use segment or states."
        )
    headers = list(table.columns[:_HEADERS_JUDGED])
    if headers[:3] != ["track", "frame", "time"]:
        return table, named

    if has_degrees_too(table, named):
        table = table.drop(columns=DEGREES)
    if HAS_KEPT in table.attrs and not named:
        # Naming every role keeps the columns that came along from being guessed at.
        named = {role: role for role in headers[:6] if role in ("track", "frame", "time", *"xyz")}
        if ERROR not in headers:
            named["error"] = None
    if ERROR in headers and "error" not in named:
        if grid:
            table = table.drop(columns=ERROR)
        else:
            named = {**named, "error": ERROR}

    names_other_times = any(named.get(role, role) != role for role in ("time", "frame"))
    if RECORDED not in headers or names_other_times:
        return table, named
    if not grid and _still_belong_together(table["time"], table[RECORDED]):
        # The frames came from the grid, and say nothing more.
        no_frames = pd.array([pd.NA], "Int64").repeat(len(table))
        table = table.assign(time=table[RECORDED], frame=no_frames)
    return table.drop(columns=RECORDED), named


def _still_belong_together(time: pd.Series, recorded: pd.Series) -> bool:
    """Whether the times on the grid still lie within half a step of the recorded ones.

    The user may have converted or shifted `time` since reading it, and then means that one.
    """
    same_type = time.dtype.kind == recorded.dtype.kind and isinstance(time.dtype, np.dtype)
    if not same_type or len(time) < 2:
        return False
    numbers, _ = times_to_numbers(np.concatenate([time, recorded]))  # from one origin
    on_grid, as_recorded = numbers.reshape(2, -1)
    usual_step = np.median(np.abs(np.diff(on_grid)))
    return bool(np.median(np.abs(on_grid - as_recorded)) < usual_step / 2)


def has_degrees_too(table: pd.DataFrame, named: Mapping[str, Any] | None) -> bool:
    """Whether x and y are the metres that `read_tracks` made of the degrees beside them.

    A user who names longitude or latitude in `columns=` wants those read afresh.
    """
    headers = list(table.columns[:_HEADERS_JUDGED])
    mentioned = any(name in DEGREES for pair in checked_columns(named).items() for name in pair)
    from_reader = headers[:5] == ["track", "frame", "time", "x", "y"]
    return from_reader and set(DEGREES) <= set(headers) and not mentioned


def map_centres_of(table: pd.DataFrame, rows: Rows) -> Arrays:
    """The centre of each track's map, from its metres and degrees; none if they no longer agree."""
    assert rows.source is not None
    degrees = table[DEGREES].to_numpy(np.float64)[rows.source]
    with np.errstate(invalid="ignore"):
        centres = recover_centres(rows.values, degrees, rows.track, rows.n_tracks)
    return {} if np.isnan(centres).all() else dict(zip(CENTRE, centres.T, strict=True))
