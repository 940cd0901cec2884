"""Files that hold one series, or one train of events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.printable import counted
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import find_columns, role_of
from linwalk_fast._input.long_form import checked_columns, long_form
from linwalk_fast._input.table import Table
from linwalk_fast._input.time import times_to_numbers
from linwalk_fast._io.open import open_table
from linwalk_fast._io.sheet import Dialect, Sheet
from linwalk_fast._io.source import Source, name_of, naming_the_file
from linwalk_kernels.arrays import Doubles


def read_series(
    path: Source,
    *,
    column: str | int | None = None,
    columns: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    epoch: str | None = None,
) -> xr.DataArray:
    """Read a series of values over time, such as a voltage, from one column of a file.

    Parameters
    ----------
    path : path or file object
        The file to read.
    column : str or int, optional
        The header of the column of values, or its position from 0. It is needed only if several
        columns could be meant.
    columns : dict, optional
        The column of times or frames, if it is not recognised, such as `{"time": "t"}` or
        `{"frame": 0}`.
    encoding : str, optional
        The text encoding of a file that is not UTF-8, such as "cp1252".
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if an error asks for it.
    dayfirst : bool, optional
        Whether a date such as 03/04/2024 begins with the day. It is needed only if an error asks
        for it.
    sheet : str, optional
        The name of the sheet to read, if a workbook has several.
    epoch : str, optional
        How to read times that are numbers: as "s", "ms", "us" or "ns" since 1970, as a
        spreadsheet's "serial" days, or with "none" as plain numbers. By default they become dates
        only where that is clear.

    Returns
    -------
    xarray.DataArray
        The values, with the file's times or frames as the coordinate `time`. If the file has
        neither, the times are 1, 2, 3 and so on, and an empty row is a missing value.
        `attrs["columns"]` says what was read.

    See Also
    --------
    read_tracks : Read positions.
    read_events : Read event times.
    """
    named = {**checked_columns(columns), **({} if column is None else {"value": column})}
    with naming_the_file(path):
        table, _ = open_table(path, Dialect(encoding, decimal, dayfirst, sheet), named)
        found = long_form(table, _by_position(named, table), series=True, epoch=epoch)
        _check_one_series(found.track)
        if np.isnan(found.values).all():
            raise ValueError("The column holds no values.")

    values = found.values[:, 0]
    clock = found.frame if found.time is None else found.time
    if clock is None and isinstance(table, Sheet):
        values = _with_empty_rows(values, table, name_of(path))
    if clock is not None and 0 < 2 * clock.isna().sum() < len(clock):
        values, clock = _without_timeless_rows(values, clock, name_of(path))

    attrs = {"units" if key == "space_unit" else key: value for key, value in found.attrs.items()}
    if found.time is None:
        del attrs["time_unit"]
    times = np.arange(1, len(values) + 1) if clock is None else clock.to_numpy()
    if clock is not None and times.dtype.kind == "i" and isinstance(table, Sheet):
        times = times.astype(np.float64)
    return xr.DataArray(values, {"time": times}, "time", "value", attrs)


def _by_position(named: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """The user's `columns=` with positions replaced by their headers, where those are unique.

    So a number is a position here, even where some header is that number too.
    """
    headers = table.headers

    def header_of(column: object) -> object:
        if not (isinstance(column, int) and 0 <= column < len(headers)):
            return column
        return headers[column] if headers.count(headers[column]) == 1 else column

    return {role: header_of(column) for role, column in named.items()}


def _check_one_series(track: pd.Series | None) -> None:
    """Refuse a track column that names several series. One that numbers the rows does not."""
    if track is not None and track.nunique() not in (0, 1, len(track)):
        which = "The table has" if track.name is None else f"Column {track.name!r} names"
        raise ValueError(
            f"{which} several series. Put each in a file of its own, or read "
            'them with read_tracks and columns={"value": …}.'
        )


def _without_timeless_rows(
    values: Doubles, clock: pd.Series, name: str
) -> tuple[Doubles, pd.Series]:
    """Drop the rows without a time from the file `name`, with a warning if any has a value."""
    timed = clock.notna().to_numpy()
    if (lost := ~timed & ~np.isnan(values)).any():
        warn(
            f"{name}: row {clock.index[lost.argmax()]} has a value but no {clock.name!r}. "
            f"{counted(int(lost.sum()), 'such row')} had to be left out.",
            InputWarning,
        )
    return values[timed], clock[timed]


def _with_empty_rows(values: Doubles, sheet: Sheet, name: str) -> Doubles:
    """Insert NaN for the empty rows of a file without times, unless all its rows are spaced out."""
    filled, empty = sheet.filled_and_empty_lines()
    if not len(empty):
        return values
    is_double_spaced = len(empty) >= len(filled) - 1 > 1 and np.ptp(np.diff(filled)) == 0
    if is_double_spaced:
        warn(
            f"{name}: the {len(empty):,} empty rows between all values were skipped.", InputWarning
        )
        return values
    warn(
        f"{name}: {len(empty):,} empty rows, the first being row {empty[0]}, were read as missing "
        "values.",
        InputWarning,
    )
    return np.insert(values, np.searchsorted(filled, empty), np.nan)


def read_events(
    path: Source,
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> Doubles:
    """Read the times of events, such as a nerve cell's spikes, from one column of a file.

    Parameters
    ----------
    path : path or file object
        The file to read.
    column : str or int, optional
        The header of the column of times, or its position from 0. It is needed only if several
        columns could be meant.
    encoding : str, optional
        The text encoding of a file that is not UTF-8, such as "cp1252".
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if an error asks for it.
    dayfirst : bool, optional
        Whether a date such as 03/04/2024 begins with the day. It is needed only if an error asks
        for it.
    sheet : str, optional
        The name of the sheet to read, if a workbook has several.

    Returns
    -------
    numpy.ndarray
        The times in the file's order, for `detect` with `model="rate"`. Dates become seconds since
        the earliest.
    """
    named = {} if column is None else {"time": column}
    with naming_the_file(path):
        table, _ = open_table(path, Dialect(encoding, decimal, dayfirst, sheet), named)
        found = find_columns(table.headers, _by_position(named, table))
        times = found.get("time") or _filled_columns(table)
        if len(times) != 1:
            raise ValueError(
                f"Which of the columns {list(table.headers[:40])} is meant? Say so with column= "
                '(--column time=…), or if commas mark decimals, with decimal="," (--decimal).'
            )
        taken = table.take([], found.get("track", [])[:1], times[0])
        _check_one_series(taken[found["track"][0]] if "track" in found else None)
        if taken[times[0]].isna().all():
            raise ValueError(f"Column {table.headers[times[0]]!r} holds no values.")
    numbers, _ = times_to_numbers(taken[times[0]].to_numpy())
    return numbers


def _filled_columns(table: Table) -> list[int]:
    """The columns that could hold event times: all with any value, but for tracks and frames."""
    free = [
        k
        for k, header in enumerate(table.headers)
        if header != "" and role_of(header) not in ("track", "frame")
    ]
    return [k for k, column in table.peek(free[:200]).items() if column.notna().any()]
