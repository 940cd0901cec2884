"""A delimited file's rows, parsed by pandas and indexed by their line in the file."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from linwalk_fast import _checks
from linwalk_fast.io import _fields
from linwalk_fast.io._layout import Layout, find_layout, is_comment, split
from linwalk_fast.io._parse import parse_lines
from linwalk_fast.io._source import Text, decode
from linwalk_fast.io._workbook import is_workbook, sheet_as_text

_MOST_COLUMNS = 20_000


@dataclass(frozen=True)
class Dialect:
    """What the user says where a file does not."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            _checks.one_of("decimal", self.decimal, ".,")

    def text_of(self, data: bytes) -> Text:
        return sheet_as_text(data, self.sheet) if is_workbook(data) else decode(data, self.encoding)


class Sheet:
    def __init__(self, text: Text, dialect: Dialect, named: Collection[object] = ()) -> None:
        self._data, self._dialect = text.data, dialect
        self.layout: Layout = find_layout(text.data, named, dialect.decimal)
        if self.layout.width > _MOST_COLUMNS:
            raise ValueError(
                f"Tables end at {_MOST_COLUMNS:,} columns. Put one value on each line."
            )
        rows, header = self.layout.rows, self.layout.header
        self.headers: list[str] = [] if header is None else rows[header]

    def read(
        self,
        columns: dict[int, object],
        *,
        start: int | None = None,
        names: Collection[int] = (),
        texts: Collection[int] = (),
        time: int | None = None,
    ) -> pd.DataFrame:
        """The columns at these positions, under these headers, from line index `start` on.

        They are numbers, but for `names` of tracks, plain `texts`, and a `time` that holds dates.
        """
        start = self.layout.data if start is None else start
        raw = self._parse(start, dict.fromkeys((*names, *texts), str), names)
        table = {k: raw[k].rename(header) for k, header in columns.items()}
        numbers = [k for k in columns if k not in names and k not in texts]
        if time in numbers and not _is_numeric(table[time]) and _fields.looks_dated(table[time]):
            numbers.remove(time)
            table[time] = _fields.parse_dates(self._with_date(raw, time), self._dialect.dayfirst)
        if self._dialect.decimal == "," or not all(_is_numeric(table[k]) for k in numbers):
            # Read again as text: 1.234 may be a thousand where other numbers have decimal commas.
            again = self._parse(start, dict.fromkeys(range(self.layout.width), str), names)
            fields = [again[k].rename(columns[k]) for k in numbers]
            parsed = _fields.parse_numbers(fields, self._dialect.decimal, self.layout.delimiter)
            table |= dict(zip(numbers, parsed, strict=True))
        table |= {k: _fields.parse_names(table[k]) for k in names}
        return pd.DataFrame({columns[k]: column for k, column in table.items()})

    def _with_date(self, raw: pd.DataFrame, time: int) -> pd.Series:
        """Clock times take their day from a column called date."""
        column = raw[time].rename(self.headers[time] if self.headers else time)
        dates = [
            k for k, header in enumerate(self.headers) if header.lower() == "date" and k != time
        ]
        if dates and _fields.is_clock(column):
            return (raw[dates[0]].astype(str).str.strip() + " " + column).rename(column.name)
        return column

    def _parse(self, start: int, dtypes: dict[int, object], names: Collection[int]) -> pd.DataFrame:
        layout = self.layout
        lines = self._data.split(b"\n", start)
        body = self._without_comments(lines[-1] if len(lines) > start else b"", 0 in names)
        if not body or body.isspace():
            raise ValueError("The table has no rows below its header.")
        body = (
            re.sub(rb'(?m)^""$', b"NaN", body) if layout.width == 1 else body
        )  # as pandas writes it
        width = layout.width + 1  # a spare column shows rows that are too long
        try:
            raw = parse_lines(body, layout.delimiter, width, dtypes)
        except (pd.errors.ParserError, OverflowError) as error:
            detail = re.sub(
                r"(line|row) (\d+)",
                lambda m: f"row {int(m[2]) + start - (m[1] == 'line')}",
                str(error),
            )
            raise ValueError(
                f"The rows do not fit the header: {detail.split('C error: ')[-1].strip()}."
            ) from None
        raw.index += start
        if b'"' in body and len(raw) < body.count(b"\n") + (not body.endswith(b"\n")):
            self._check_quotes(raw)
        for k in range(len(self.headers) or layout.width, width):
            if (extra := raw[k].notna()).any():
                raise ValueError(
                    f"Row {extra.idxmax()} has more fields than the header. Is a column's name "
                    "missing, or are decimal commas used between commas?"
                )
        if any(_is_numeric(raw[k]) and not raw[k].hasnans for k in raw.columns):
            return raw
        return raw[raw.notna().any(axis=1)]

    def _check_quotes(self, raw: pd.DataFrame) -> None:
        """Two stray quotes would swallow the rows between them."""
        for k in raw.columns:
            if not _is_numeric(raw[k]):
                text = raw[k].dropna().astype(str)
                many = text.str.count(re.escape(self.layout.delimiter)) >= len(self.headers) - 1
                if (swallowed := many & text.str.contains("\n")).any():
                    raise ValueError(
                        f"Row {swallowed.idxmax()} has a quote that is not closed on its line."
                    )

    def _without_comments(self, body: bytes, names_first: bool) -> bytes:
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


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "if"
