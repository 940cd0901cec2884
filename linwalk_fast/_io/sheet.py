"""A delimited file as a table, parsed by pandas and indexed by its lines."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input import text as cells
from linwalk_fast._input.columns.names import role_of
from linwalk_fast._input.spellings import are_measurements, parse_labels
from linwalk_fast._input.table import MOST_COLUMNS, Taken
from linwalk_fast._io.headers import headers_of
from linwalk_fast._io.layout import WHITESPACE, FileLayout, find_layout, is_comment, split
from linwalk_fast._io.parse import parse_clean_file, parse_lines
from linwalk_fast._io.source import Text
from linwalk_kernels.arrays import Ints

_MANY_COLUMNS = 1000  # pandas takes long over each, wanted or not


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file's spelling, where the file itself leaves it open."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.one_of("decimal", self.decimal, ".,")


class Sheet:
    """A delimited file as a `Table`. Its rows are labelled by their line in the file, from 1."""

    from_file = True
    extra = frozenset[int]()
    index: pd.Index | None = None

    def __init__(self, text: Text, dialect: Dialect, named: Collection[object] = ()) -> None:
        self._text = text
        self._dialect = dialect
        self.layout: FileLayout = find_layout(text.head, named, dialect.decimal)
        if self.layout.width > MOST_COLUMNS:
            raise ValueError(
                f"A table can have at most {MOST_COLUMNS:,} columns. Put one sample on each line."
            )
        found = headers_of(self.layout, named)
        self.has_header = bool(found.names)
        self.attrs: Mapping[Hashable, Any] = found.attrs
        self._start = found.start
        self._units = found.units
        widest = max(map(len, self.layout.rows[self._start :]), default=1)
        self.headers: Sequence[Hashable] = found.names or list(range(max(widest, 1)))
        self._width = len(found.names) or self.layout.width
        self._lines_taken = pd.Index([])
        self._parsed: dict[frozenset[int], pd.DataFrame] = {}
        self._names_first = self.has_header and role_of(self.headers[0]) == "track"
        if self.layout.doubtful_titles:
            warn(
                f"{self.layout.doubtful_titles} rows just above {found.names[0]!r} were taken as "
                "titles and skipped, and the row below them as the header. If they stand for "
                "missing values, write NaN.",
                InputWarning,
            )

    def unit(self, column: int) -> str:
        return self._units.get(column, "")

    def peek(self, columns: Sequence[int]) -> Taken:
        """See `Table.peek`. A column that is not wholly numbers or dates stays text."""
        peeked = self._columns(columns, ())
        for k, column in peeked.items():
            if not _is_numeric(column):
                with suppress(ValueError):
                    peeked[k] = self._as_dates_or_numbers(column)
        return peeked

    def labels(self, columns: Sequence[int]) -> Taken:
        """See `Table.labels`. Measurements are spared the slower way through text."""
        first_rows = self.layout.rows[self._start :]
        measured = [
            k for k in columns if are_measurements([row[k] for row in first_rows if k < len(row)])
        ]
        typed = sorted(set(columns) - set(measured))
        taken = self.peek(measured) if measured else {}
        for k, column in self._columns(typed, typed).items() if typed else ():
            taken[k] = parse_labels(column, self._as_dates_or_numbers)
        return {k: taken[k] for k in columns}

    def take(
        self, numbers: Sequence[int], names: Sequence[int], time: int | None, axes: int = 0
    ) -> Taken:
        """See `Table.take`. Times that are numbers are floats, whatever their digits."""
        if 0 in names and not self._names_first:  # all later columns must have the same rows
            self._names_first = True
            self._parsed.clear()
        numbers = list(numbers)
        day = None
        if time is not None:
            numbers.append(time)
            day = cells.day_column(self.headers, time)
        wanted = [*numbers, *names]
        if day is not None:
            wanted.append(day)
        table = self._columns(wanted, names, numbers[:axes])
        self._lines_taken = table[wanted[0]].index if wanted else self._lines_taken
        if time is not None and not _is_numeric(table[time]) and cells.looks_dated(table[time]):
            numbers.remove(time)
            dated = table[time] if day is None else cells.with_day(table[time], table[day])
            table[time] = cells.parse_dates(dated, self._dialect.dayfirst)
        if self._dialect.decimal == "," or not all(_is_numeric(table[k]) for k in numbers):
            # Read again as text: 1.234 may be a thousand where other numbers have decimal commas.
            again = self._parse(frozenset(range(self._width)), self._names_first)
            parsed = self._as_numbers([again[k].rename(self.headers[k]) for k in numbers])
            table |= dict(zip(numbers, parsed, strict=True))
        if time is not None and table[time].dtype.kind == "i":
            table[time] = table[time].astype(np.float64)
        return table | {k: cells.parse_names(table[k]) for k in names}

    def cells(self) -> pd.DataFrame:
        """See `Table.cells`. They are text as it was typed, or a workbook's own values."""
        columns = range(self._width)
        if self._text.typed_rows is not None:
            rows = self._text.typed_rows()
            blanks = (None,) * self._width
            taken = [(*rows[line - 1], *blanks)[: self._width] for line in self._lines_taken]
            return pd.DataFrame(taken, dtype=object)
        # A space before a quote, or between columns, belongs to no cell.
        data = self._text.data
        delimiter = self.layout.delimiter
        is_padded = f'{delimiter} "'.encode() in data or delimiter == WHITESPACE
        raw = self._parse(columns, names_first=True, trim=is_padded)
        return raw.loc[self._lines_taken, list(columns)].astype(cells.TYPED)

    def filled_and_empty_lines(self) -> tuple[Ints, Ints]:
        """The lines that hold values, and those without any between the header and the last."""
        filled = self._columns([0], ())[0].index.to_numpy()
        header = self.layout.header
        first = filled[0]
        if header is not None and self._start == self.layout.data:
            first = header + 2  # the line after the header, counted from 1
        others = np.setdiff1d(np.arange(first, filled[-1]), filled)
        lines = self._text.data.split(b"\n") if len(others) else []
        return filled, np.array([k for k in others if not is_comment(lines[k - 1].decode())], int)

    def _as_dates_or_numbers(self, column: pd.Series) -> pd.Series:
        """A column of text as one of these; a ValueError if it is neither."""
        if cells.looks_dated(column):
            return cells.parse_dates(column, self._dialect.dayfirst)
        self._as_numbers([column.head(20)])  # fails early for plain text
        return self._as_numbers([column])[0]

    def _as_numbers(self, columns: list[pd.Series]) -> list[pd.Series]:
        return cells.parse_numbers(columns, self._dialect.decimal, self.layout.delimiter)

    def _columns(
        self, columns: Sequence[int], names: Collection[int], points: Sequence[int] = ()
    ) -> Taken:
        """Parse these columns, with those in `names` as text.

        A large file is tried in blocks first. Otherwise all is parsed once, and kept for later
        calls.
        """
        taken = None
        if self._text.path is not None or self._width > _MANY_COLUMNS:
            delimiter = self.layout.delimiter
            taken = parse_clean_file(
                self._text, self._start, delimiter, self._width, set(columns), names, points
            )
        if taken is None:
            key = frozenset(names)
            if key not in self._parsed:
                self._parsed[key] = self._parse(key, self._names_first)
            taken = {k: self._parsed[key][k] for k in columns}
        for k in columns:
            taken[k].name = self.headers[k]
        return {k: taken[k] for k in columns}

    def _parse(self, texts: Collection[int], names_first: bool, trim: bool = True) -> pd.DataFrame:
        """Parse all rows with pandas, with the columns `texts` as text, and drop the empty ones.

        `names_first` says whether the first column holds names, which may begin with #.
        """
        layout = self.layout
        start = self._start
        lines = self._text.data.split(b"\n", start)
        body = self._without_comments(lines[-1] if len(lines) > start else b"", names_first)
        if not body or body.isspace():
            raise ValueError("The table has no rows below its header.")
        if layout.width == 1:  # pandas writes a missing value there as ""
            body = re.sub(rb'(?m)^""$', b"NaN", body)
        width = max(layout.width, self._width) + 1  # a spare column shows rows that are too long
        try:
            raw = parse_lines(body, layout.delimiter, width, dict.fromkeys(texts, str), trim=trim)
        except (pd.errors.ParserError, OverflowError) as error:
            raise ValueError(
                f"The rows do not fit the header: {_in_lines_of_file(error, start)}."
            ) from None
        raw.index += start

        if b'"' in body and len(raw) <= body.removesuffix(b"\n").count(b"\n"):  # lines were joined
            self._check_quotes(raw)
        for k in range(self._width, width):
            if (extra := raw[k].notna()).any() and trim:
                raise ValueError(
                    f"Row {extra.idxmax()} has more fields than the header. Is a column's name "
                    "missing, or are decimal commas used between commas?"
                )
        if any(not raw[k].hasnans for k in raw.columns[:20]):  # then no row is empty
            return raw
        return raw[raw.notna().any(axis=1)]

    def _check_quotes(self, raw: pd.DataFrame) -> None:
        """Refuse a cell that holds whole rows, which two stray quotes have swallowed."""
        for k in raw.columns:
            if not _is_numeric(raw[k]):
                text = raw[k].dropna().astype(str)
                n_delimiters = text.str.count(re.escape(self.layout.delimiter))
                swallowed = (n_delimiters >= len(self.headers) - 1) & text.str.contains("\n")
                if swallowed.any():
                    raise ValueError(
                        f"Row {swallowed.idxmax()} has a quote that is not closed on its line."
                    )

    def _without_comments(self, body: bytes, names_first: bool) -> bytes:
        """The text with its comment lines emptied, so that the others keep their numbers."""
        if b"#" not in body and (b"/" not in body or b"//" not in body):  # one byte is quick
            return body

        def blank(match: re.Match[bytes]) -> bytes:
            line = match[0].decode()
            fields = split(line, self.layout.delimiter)
            # A track may be called #1.
            is_row = (
                names_first and len(fields) >= len(self.headers) and re.match(r"#\S", fields[0])
            )
            return match[0] if is_row or not is_comment(line) else b""

        return re.sub(rb'(?m)^[ \t"]*(?:#|//).*', blank, body)


def _in_lines_of_file(error: Exception, start: int) -> str:
    """The message of pandas' parser, with its places as lines of the file, counted from 1."""

    def renumbered(match: re.Match[str]) -> str:
        # pandas counts "lines" from 1 and "rows" from 0, and `parse_lines` put one line first.
        number = int(match[2]) - 1 if match[1] == "line" else int(match[2])
        return f"row {number + start}"

    message = re.sub(r"(line|row) (\d+)", renumbered, str(error))
    return message.split("C error: ")[-1].strip()


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "if"
