"""What the choice of columns needs from a table, and that for a table in memory."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from linwalk_fast._input import text
from linwalk_fast._input.columns import role_of

MOST_COLUMNS = 20_000
Taken = dict[int, pd.Series]


class Table(Protocol):
    """Columns are known by position, as headers may repeat. A Series' index names its rows."""

    attrs: Mapping[Hashable, Any]
    from_file: bool
    index: pd.Index | None  # numbers that may be times, where no column is
    extra: frozenset[int]  # columns that were part of the index, and cannot be positions

    @property
    def headers(self) -> Sequence[Hashable]: ...

    def peek(self, columns: Sequence[int]) -> Taken:
        """As numbers or dates where they plainly are, else as text. Never complains."""

    def take(
        self, numbers: Sequence[int], names: Sequence[int], time: int | None, axes: int = 0
    ) -> Taken:
        """As numbers, as labels, and as times; a value that is none is an error.

        The first `axes` numbers make up a point, and are best laid side by side.
        """

    def unit(self, column: int) -> str:
        """What the table says apart from the header."""


def as_pandas(data: object) -> Any:
    """A table or column of polars, pyarrow and their like as one of pandas; all else as it is."""
    if type(data).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "xarray", "cupy"):
        return data
    import narwhals

    native = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()
    return native.to_pandas() if hasattr(native, "to_pandas") else data


class FrameTable:
    def __init__(
        self, frame: pd.DataFrame, *, from_file: bool = False, dayfirst: bool | None = None
    ) -> None:
        if frame.shape[1] > MOST_COLUMNS:
            raise ValueError(f"Tables end at {MOST_COLUMNS:,} columns. Put one sample in each row.")
        if not len(frame):
            raise ValueError("The table has no rows.")
        self._frame = frame
        self._dayfirst = dayfirst
        self._levels = {}
        self.attrs = frame.attrs
        self.from_file = from_file
        self.index = None
        self.headers = _flat_headers(frame.columns)
        roles = {role_of(header) for header in self.headers}
        index = frame.index
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if _is_dated(pd.Series(values[:200])):
                name = name if name is not None and "time" in roles else "time"
            elif index.nlevels == 1 and values.dtype.kind in "iuf" and not role_of(name):
                self.index = None if values.equals(pd.RangeIndex(len(frame))) else values
                continue
            if name is not None and (role_of(name) is None or role_of(name) not in roles):
                self._levels[len(self.headers)] = pd.Series(values, index, name=name)
                self.headers.append(name)
        self.extra = frozenset(self._levels)

    def _column(self, k: int) -> pd.Series:
        column = self._levels[k] if k in self._levels else self._frame.iloc[:, k]
        column.attrs = {}  # pandas would copy them at every step
        return column

    def unit(self, column: int) -> str:
        return ""

    def peek(self, columns: Sequence[int]) -> Taken:
        peeked = {k: self._column(k) for k in columns}
        for k, column in peeked.items():
            if _is_dated(column):
                try:
                    peeked[k] = as_times(column, self._dayfirst)
                except ValueError:
                    continue
        return peeked

    def take(
        self, numbers: Sequence[int], names: Sequence[int], time: int | None, axes: int = 0
    ) -> Taken:
        taken = {k: as_numbers(self._column(k)) for k in numbers}
        taken |= {k: self._column(k) for k in names}
        if time is not None:
            column = self._column(time)
            if (day := text.day_column(self.headers, time)) is not None and _is_text(column):
                column = text.with_day(column, self._column(day))
            taken[time] = as_times(column, self._dayfirst)
        return taken


def _flat_headers(columns: pd.Index) -> list[Hashable]:
    """Several levels, as DeepLabCut has them, become "animal/part.x"."""
    if not isinstance(columns, pd.MultiIndex):
        return list(columns)
    if "scorer" in columns.names and columns.get_level_values("scorer").nunique() == 1:
        columns = columns.droplevel("scorer")
    flat: list[Hashable] = []
    for levels in columns:
        *body, last = (
            str(part) for part in (levels if isinstance(levels, tuple) else [levels]) if part != ""
        )
        if body and body[0].lower() in ("x", "y", "z"):  # as `unstack` leaves them
            *body, last = *body[1:], last, body[0]
        flat.append(f"{'/'.join(body)}.{last}" if body else last)
    return flat


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.PeriodDtype)


def _is_dated(column: pd.Series) -> bool:
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if not _is_text(column) or not len(known := column.head(200).dropna()):
        return False
    kinds = datetime.date, datetime.time, datetime.timedelta, pd.Period
    return isinstance(known.iloc[0], kinds) or text.looks_dated(column)


def as_times(column: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """Numbers, durations, or dates in UTC, whose zone goes to the result's `attrs`."""
    if not _is_dated(column):
        return as_numbers(column)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    if _is_text(column) and len(known := column.dropna()):
        first = known.iloc[0]
        if isinstance(first, datetime.timedelta):
            column = pd.to_timedelta(column)
        elif isinstance(first, pd.Period):
            column = column.astype(pd.PeriodDtype(first.freq))
        elif isinstance(first, datetime.datetime) and first.tzinfo is not None:
            column = pd.to_datetime(column, utc=True).dt.tz_convert(first.tzinfo)
        else:
            return text.parse_dates(column, dayfirst)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        zone = _zone_name(column.dt.tz)
        column = column.dt.tz_convert(None)
        column.attrs = {"time_zone": zone}
    return column


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name by which pandas finds the zone again; failing that, the times stay in UTC."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError):
        return "UTC"
    return str(zone)


def as_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "mMc":
        raise ValueError(f"Column {column.name!r} must hold real numbers, not {column.dtype}.")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if":
        return column
    numbers = column
    if not pd.api.types.is_numeric_dtype(column):
        plain = column.astype(object)
        numbers = pd.to_numeric(plain, errors="coerce")
        wrong = (numbers.isna() & column.notna() & ~plain.isin(text.DASHES)).to_numpy()
        if wrong.any():
            at = wrong.argmax()
            raise ValueError(
                f"Row {column.index[at]}, column {column.name!r}: {column.iloc[at]!r} is not a "
                "number."
            )
    return pd.Series(numbers.to_numpy(np.float64, na_value=np.nan), column.index, name=column.name)
