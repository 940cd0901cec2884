"""Files that hold one series, or one train of events."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._files import StrPath
from linwalk_fast._input.columns import find_columns, role_of, split_unit
from linwalk_fast._input.times import as_numbers
from linwalk_fast._warnings import InputWarning, warn
from linwalk_fast.io._sheet import Dialect, Sheet
from linwalk_fast.io._source import naming_the_file, read_bytes
from linwalk_kernels.jobs import Doubles


def read_series(
    path: StrPath,
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> xr.DataArray:
    """Read one column of values, with the file's times or frames if it has any, else 1 … T.

    `column` is a header, or a position from 0; it is needed only where several could be meant.
    The other arguments are as for `read_tracks`.
    """
    with naming_the_file(path):
        table = _read(path, "value", column, Dialect(encoding, decimal, dayfirst, sheet))
    clock = next((name for name in ("time", "frame") if name in table), None)
    if clock is None and (blank := int(table.index[-1] - table.index[0]) + 1 - len(table)):
        warn(
            f"{path}: {blank:,} empty or comment rows among the values were skipped. Write "
            "NaN for a missing value.",
            InputWarning,
        )
    times = np.arange(1, len(table) + 1) if clock is None else table[clock].to_numpy()
    return xr.DataArray(
        table["value"].to_numpy(np.float64), {"time": times}, "time", "value", table.attrs
    )


def read_events(
    path: StrPath,
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> Doubles:
    """Read event times, in the file's order. Dates become seconds since the earliest.

    The arguments are as for `read_series`.
    """
    with naming_the_file(path):
        table = _read(path, "time", column, Dialect(encoding, decimal, dayfirst, sheet))
    return as_numbers(table["time"].to_numpy())[0]


def _read(path: StrPath, role: str, column: str | int | None, dialect: Dialect) -> pd.DataFrame:
    sheet = Sheet(dialect.text_of(read_bytes(Path(path))), dialect, [column])
    widest = max(map(len, sheet.layout.rows[sheet.layout.data :]), default=1)
    filled = [
        k
        for k in range(widest)
        if any(k < len(r) and r[k] for r in sheet.layout.rows[sheet.layout.data :])
    ]
    headers: list[Any] = sheet.headers or list(range(widest))
    if isinstance(column, int) and 0 <= column < len(headers):
        column = headers[column]
    found = find_columns(headers, {} if column is None else {role: column})
    if role not in found:
        free = [
            h
            for k, h in enumerate(headers)
            if h != ""
            and role_of(h) not in ("track", "frame", "time")
            and (sheet.headers or k in filled)
        ]
        if len(free) != 1:
            raise ValueError(
                f"Which of the columns {headers[:40]} is meant? Say so with column= (--column "
                f'{role}=…), or if commas mark decimals, with decimal="," (--decimal).'
            )
        found[role] = free[0]
    wanted = (
        ("track", "time")
        if role == "time"
        else ("track", "value", "time" if "time" in found else "frame")
    )
    where = {name: headers.index(found[name]) for name in wanted if name in found}
    names = [where["track"]] if "track" in where else []
    table = sheet.read({k: headers[k] for k in where.values()}, names=names, time=where.get("time"))
    table = table.set_axis(list(where), axis=1)
    if table[role].isna().all():
        raise ValueError(f"Column {found[role]!r} holds no values.")
    if names and table["track"].nunique() not in (1, len(table)):
        raise ValueError(
            f"Column {found['track']!r} names several series; put each in a file of its own."
        )
    units = {"units": split_unit(found[role])[1], "time_unit": split_unit(found.get("time"))[1]}
    table.attrs = {key: unit for key, unit in units.items() if unit}
    return table
