"""Numbers, units and tables as plain text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.printable import printable
from linwalk_fast._input.time import is_temporal
from linwalk_fast._input.units import display_unit

WIDTH = 100
MOST_ROWS = 10
_SECONDS_IN = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}

Column = tuple[str, Sequence[str]]  # a header and its cells


def number(value: float, digits: int = 4) -> str:
    """A number with these significant digits. A large one gets no exponent, and NaN is a dash."""
    if np.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def cells(values: Any, digits: int = 4) -> list[str]:
    """Each of some numbers, labels or durations as text."""
    column = pd.Series(np.atleast_1d(values))
    if column.dtype.kind == "f":
        return [number(value, digits) for value in column]
    return [printable(value) for value in column]


def times(values: Any, result: xr.Dataset) -> list[str]:
    """Each time as text. Dates are in the data's time zone, and no finer than a millisecond."""
    column = pd.Series(np.atleast_1d(values))
    if not is_temporal(column):
        is_large = column.dtype.kind == "f" and column.abs().max() >= 1e6  # as a Unix time is
        return cells(values, digits=13 if is_large else 7)
    if column.dtype.kind == "M":
        zone = result.attrs.get("time_zone", "UTC")
        column = column.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return column.dt.as_unit("ms").astype(str).where(column.notna(), "-").tolist()


def spans(lower: Iterable[str], upper: Iterable[str]) -> list[str]:
    """Intervals as text, from their ends as text."""
    return ["-" if a == b == "-" else f"{a} to {b}" for a, b in zip(lower, upper, strict=True)]


def offsets(ends: np.ndarray, origins: np.ndarray) -> list[str]:
    """How far each date or duration lies from its origin, such as "-40 s" or "+2 min"."""
    return [_offset(seconds) for seconds in (ends - origins) / np.timedelta64(1, "s")]


def _offset(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "-"
    if seconds == 0:
        return "0 s"
    name = next((name for name, size in _SECONDS_IN.items() if abs(seconds) >= size), "ms")
    return f"{'+' if seconds > 0 else '-'}{number(abs(seconds) / _SECONDS_IN[name], 2)} {name}"


def unit(result: xr.Dataset, form: str) -> str:
    """A unit such as "{space}/{time}" in the result's own; empty unless all its parts are known."""
    known = {name: str(result.attrs.get(f"{name}_unit", "")) for name in ("space", "time")}
    if any(f"{{{name}}}" in form and not given for name, given in known.items()):
        return ""
    return printable(form.format(**{name: display_unit(given) for name, given in known.items()}))


def with_unit(name: str, result: xr.Dataset, form: str) -> str:
    """A header such as "speed (µm/s)"."""
    shown = unit(result, form)
    return f"{name} ({shown})" if shown else name


def table(columns: Sequence[Column], n_left: int = 0) -> list[str]:
    """The lines of a table. The first `n_left` columns are flush left, and the others right."""
    padded = []
    for k, (header, column) in enumerate(columns):
        width = max(map(len, [header, *column]))
        pad = str.ljust if k < n_left else str.rjust
        padded.append([pad(text, width) for text in [header, *column]])
    return ["  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def narrow_table(columns: Sequence[Column], n_needed: int) -> list[str]:
    """A table of its first `n_needed` columns, and each further one that still fits in a line."""
    shown = list(columns[:n_needed])
    for column in columns[n_needed:]:
        if len(table([*shown, column])[0]) <= WIDTH:
            shown.append(column)
    return table(shown)


def rows_left_out(n_rows: int) -> list[str]:
    """The line that ends a table of which only the first rows are shown."""
    return [f"  ... and {n_rows - MOST_ROWS:,} more"] if n_rows > MOST_ROWS else []


def wrapped(text: str) -> list[str]:
    """A long list of clauses as lines that fit. They break only after a comma or a semicolon."""
    first, *clauses = re.split(r"(?<=[,;]) ", printable(text))
    lines = [first]
    for clause in clauses:
        if len(lines[-1]) + 1 + len(clause) <= WIDTH:
            lines[-1] += f" {clause}"
        else:
            lines.append(f"  {clause}")
    return lines if text else []
