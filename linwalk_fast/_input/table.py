"""`Table`: what the choice of columns needs from any table, and a DataFrame as such a one."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pandas as pd

from linwalk_fast._input import text
from linwalk_fast._input.columns.names import role_of
from linwalk_fast._input.time import is_temporal

MOST_COLUMNS = 20_000
Taken = dict[int, pd.Series]  # columns that have been read, by their position

_ROWS_JUDGED = 200


class Table(Protocol):
    """A table whose columns are read on demand, so that a large file's unused ones cost nothing.

    Columns are known by position, as headers may repeat. A Series' index names its rows.
    """

    attrs: Mapping[Hashable, Any]
    from_file: bool
    index: pd.Index | None  # numbers that may be times, where no column is
    extra: frozenset[int]  # columns that were part of the index, and cannot be positions

    @property
    def headers(self) -> Sequence[Hashable]: ...

    def peek(self, columns: Sequence[int]) -> Taken:
        """Read columns as numbers or dates where they plainly are, else as text. Never fails."""

    def labels(self, columns: Sequence[int]) -> Taken:
        """Like `peek`, but a column stays text if labels that differ as typed would merge."""

    def take(
        self, numbers: Sequence[int], names: Sequence[int], time: int | None, axes: int = 0
    ) -> Taken:
        """Read columns as numbers, as labels and as times, refusing any cell that is none.

        The first `axes` of the `numbers` make up a point, and are best laid side by side.
        """

    def unit(self, column: int) -> str:
        """The unit that the table states apart from the header, as in a row of units; or ""."""

    def cells(self) -> pd.DataFrame:
        """All cells of the rows that `take` gave, unconverted, with the columns by position."""


def as_pandas(data: object) -> Any:
    """A table or column of polars, pyarrow and their like as one of pandas; all else as it is."""
    package = type(data).__module__.partition(".")[0]
    if package in ("builtins", "numpy", "pandas", "xarray", "cupy"):
        return data
    import narwhals

    native = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()
    return native.to_pandas() if hasattr(native, "to_pandas") else data


class MemoryTable:
    """A DataFrame as a `Table`. Levels of its index that could have a role count as columns."""

    def __init__(
        self, table: pd.DataFrame, *, from_file: bool = False, dayfirst: bool | None = None
    ) -> None:
        if table.shape[1] > MOST_COLUMNS:
            raise ValueError(
                f"A table can have at most {MOST_COLUMNS:,} columns. Put one sample in each row."
            )
        if not len(table):
            raise ValueError("The table has no rows.")
        self._table = table
        self._dayfirst = dayfirst
        self._levels: Taken = {}
        self.attrs = table.attrs
        self.from_file = from_file
        self.index: pd.Index | None = None
        self.headers = _flat_headers(table.columns)
        self._adopt_index(table.index)
        self.extra = frozenset(self._levels)

    def _adopt_index(self, index: pd.Index) -> None:
        """Append the index's named or dated levels as columns, unless a column has their role.

        A plain index of numbers is kept apart, as `index`, if it does more than count the rows.
        """
        roles_of_columns = {role_of(header) for header in self.headers}
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if _holds_dates(pd.Series(values[:_ROWS_JUDGED])):
                if name is None or "time" not in roles_of_columns:
                    name = "time"
            elif index.nlevels == 1 and values.dtype.kind in "iuf" and not role_of(name):
                counts_rows = values.equals(pd.RangeIndex(len(index)))
                self.index = None if counts_rows else values
                continue
            role = role_of(name)
            if name is not None and (role is None or role not in roles_of_columns):
                self._levels[len(self.headers)] = pd.Series(values, index, name=name)
                self.headers.append(name)

    def _column(self, k: int) -> pd.Series:
        column = self._levels[k] if k in self._levels else self._table.iloc[:, k]
        column.attrs = {}  # pandas would copy them at every step
        return column

    def unit(self, column: int) -> str:
        return ""

    def cells(self) -> pd.DataFrame:
        columns = {k: self._column(k).reset_index(drop=True) for k in range(len(self.headers))}
        return pd.DataFrame(columns)

    def peek(self, columns: Sequence[int]) -> Taken:
        """The columns as they are, but with dates in one form where they can be read."""
        peeked = {k: self._column(k) for k in columns}
        for k, column in peeked.items():
            if _holds_dates(column):
                with suppress(ValueError):
                    peeked[k] = as_times(column, self._dayfirst)
        return peeked

    def labels(self, columns: Sequence[int]) -> Taken:
        """See `Table.labels`. The columns have their types already."""
        return self.peek(columns)

    def take(
        self, numbers: Sequence[int], names: Sequence[int], time: int | None, axes: int = 0
    ) -> Taken:
        """See `Table.take`. Times of day take their day from a column called date."""
        taken = {k: _as_numbers(self._column(k)) for k in numbers}
        taken |= {k: self._column(k) for k in names}
        if time is not None:
            column = self._column(time)
            day = text.day_column(self.headers, time)
            if day is not None and _holds_objects(column):
                column = text.with_day(column, self._column(day))
            taken[time] = as_times(column, self._dayfirst)
        return taken


def _flat_headers(columns: pd.Index) -> list[Hashable]:
    """One header for each column. Several levels, as DeepLabCut has, become "animal/part.x"."""
    if not isinstance(columns, pd.MultiIndex):
        return list(columns)
    if "scorer" in columns.names and columns.get_level_values("scorer").nunique() == 1:
        columns = columns.droplevel("scorer")
    flat: list[Hashable] = []
    for header in columns:
        levels = header if isinstance(header, tuple) else [header]
        parts = [str(level) for level in levels if level != ""]
        if parts and parts[0].lower() in ("x", "y", "z"):  # `unstack` puts the axis first
            parts = parts[1:] + parts[:1]
        *body, last = parts
        flat.append(f"{'/'.join(body)}.{last}" if body else last)
    return flat


def _holds_objects(column: pd.Series) -> bool:
    """Whether a column holds text or other Python objects."""
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.PeriodDtype)


def _holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates, times of day or durations, in any type or as text."""
    if is_temporal(column) or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if not _holds_objects(column):
        return False
    known = column.head(_ROWS_JUDGED).dropna()
    if not len(known):
        return False
    types = datetime.date, datetime.time, datetime.timedelta, pd.Period
    return isinstance(known.iloc[0], types) or text.looks_dated(column)


def as_times(column: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """A column of times as numbers, durations, or dates in UTC with their zone in `attrs`."""
    if not _holds_dates(column):
        return _as_numbers(column)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    if _holds_objects(column) and len(known := column.dropna()):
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


def _as_numbers(column: pd.Series) -> pd.Series:
    """A column as NumPy integers or floats. A dash is a blank; any other text is refused."""
    if column.dtype.kind in "mMc":
        raise ValueError(f"Column {column.name!r} must hold real numbers, not {column.dtype}.")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if":
        return column
    numbers = column
    if not pd.api.types.is_numeric_dtype(column):
        cells = column.astype(object)
        numbers = pd.to_numeric(cells, errors="coerce")
        unreadable = (numbers.isna() & column.notna() & ~cells.isin(text.DASHES)).to_numpy()
        if unreadable.any():
            first = unreadable.argmax()
            raise ValueError(
                f"Row {column.index[first]}, column {column.name!r}: {column.iloc[first]!r} is not "
                "a number."
            )
    return pd.Series(numbers.to_numpy(np.float64, na_value=np.nan), column.index, name=column.name)
