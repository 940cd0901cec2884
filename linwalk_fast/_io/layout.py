"""Where a delimited file's header and data are, and what separates its fields.

Files have titles, comments and settings above their header. The first lines are split by each
delimiter in turn, and the one that shows the most known headers, or else the most values, wins.
"""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from linwalk_fast._input.columns.names import bare_name, role_of
from linwalk_fast._input.columns.wide import axis_of
from linwalk_fast._input.text import DASHES, MISSING

WHITESPACE = " "
COMMENT_MARKS = ("#", "//")

_DELIMITERS = (",", "\t", ";", "|", WHITESPACE)
_HEAD_LINES = 1000
_HEAD_BYTES = 2**22
_FEW_BYTES = 2**16
_FEW_LINES = 60
_FIELDS_JUDGED = 64
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]{0,40}|[.,]\d{1,40})([eE][-+]?\d{1,4})?(?<!,)")
_DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}[-/.:]\d[\d :.TZ+\-APM]{0,40}")
_OPEN_CELL = re.compile(r'(^|[,;\t])"[^",;\t]*$')
_CLOSED_CELL = re.compile(r'[^",;\t]*"([,;\t]|$)')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|#+$)", re.IGNORECASE)
_STANDS_FOR_VALUE = re.compile(r"[<>≤≥~≈]=? ?[-+]?[.,]?\d.{0,20}|[-+]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True)
class FileLayout:
    """How a delimited file is laid out. Lines are counted from 0, and are indices into `rows`."""

    delimiter: str
    rows: list[list[str]]  # the first lines' fields, less any empty ones at their ends
    header: int | None  # its line
    data: int  # the first line after the header
    width: int  # the most fields in any of those lines from the header on
    doubtful_titles: int = 0  # lines above the header that might be data instead
    header_fields: int = 0  # with any empty ones at its end


class _Evidence(NamedTuple):
    """What speaks for a delimiter, the weightiest first, so that tuples can be compared."""

    known_headers: int
    characters_in_values: int
    header_fits_rows: bool


def is_value(field: str) -> bool:
    """Whether a field is a number, a date or a time, in any usual spelling."""
    return bool(_NUMBER.fullmatch(field) or _DATE.fullmatch(field))


def _is_placeholder(field: str) -> bool:
    """Whether a field stands for a missing, censored or failed value, and so is never a header."""
    is_missing = field.lower() in MISSING or field in DASHES
    return is_missing or bool(_STANDS_FOR_VALUE.fullmatch(field) or _SPREADSHEET_ERROR.match(field))


def _value_pattern(row: list[str]) -> list[bool]:
    return list(map(is_value, row[:_FIELDS_JUDGED]))


def is_comment(line: str) -> bool:
    """Whether a line begins with # or //, other than as a spreadsheet's error such as #N/A."""
    text = line.lstrip(' \t"')
    return text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields, without their quotes or the spaces around them."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
    elif '"' not in line and 0 < len(line) <= csv.field_size_limit():  # a reader takes longer
        return list(map(str.strip, line.split(delimiter)))
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # such as a field beyond the module's limit of size
        return [line[:1000]]
    return [field.strip() for field in fields]


def _without_empty_end(fields: list[str]) -> list[str]:
    if fields and fields[-1]:
        return fields
    n_used = len(fields)
    while n_used and not fields[n_used - 1]:
        n_used -= 1
    return fields[:n_used]


def find_layout(
    data: bytes, named: Collection[object] = (), decimal: str | None = None
) -> FileLayout:
    """The layout with the best evidence. `named` are headers that the user expects to find."""
    lines = _first_lines(data)
    wanted = {bare_name(name) for name in named if isinstance(name, str)}
    text = "\n".join(lines)
    # The semicolon is always tried, so that a file with one column has a delimiter too.
    delimiters = [d for d in _DELIMITERS if d == ";" or d in text]
    # A comma is no delimiter if the user calls it the decimal mark, unless such numbers are quoted.
    if decimal == "," and '"' not in text:
        delimiters = [d for d in delimiters if d != ","]
    trials: list[tuple[_Evidence, FileLayout]] = []
    for delimiter in delimiters:
        # A single column has one known header at most, so it cannot win against two.
        cannot_win = delimiter not in text and any(own.known_headers > 1 for own, _ in trials)
        if not cannot_win:
            trials.append(_DelimiterTrial(lines, delimiter, wanted).outcome())
    _, layout = max(trials, key=lambda trial: trial[0])
    return layout


def _first_lines(data: bytes) -> list[str]:
    """Enough whole lines to judge by: up to 1000 short ones, and fewer if they are long."""
    head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    if len(data) > _HEAD_BYTES and len(head) < _HEAD_LINES:
        head = head[:-1] or head  # the last is cut short
    n_lines = max(data[:_FEW_BYTES].count(b"\n"), _FEW_LINES)
    lines = [line.decode(errors="ignore") for line in head[:n_lines]]

    # A row with a line break in a quoted cell moves to its last line, so lines keep their numbers.
    for k in range(len(lines) - 1):
        leaves_cell_open = lines[k].count('"') % 2 and _OPEN_CELL.search(lines[k])
        if leaves_cell_open and _CLOSED_CELL.match(lines[k + 1]):
            lines[k + 1] = f"{lines[k]} {lines[k + 1]}"
            lines[k] = ""
    return lines


class _DelimiterTrial:
    """The first lines of a file, split by one delimiter."""

    def __init__(self, lines: list[str], delimiter: str, wanted: set[str]) -> None:
        self._lines = lines
        self._delimiter = delimiter
        self._wanted = wanted
        # A header may stand in a comment, so those are split too.
        comments = {k for k, line in enumerate(lines) if is_comment(line)}
        uncommented = [
            line.lstrip("#/ ") if k in comments else line for k, line in enumerate(lines)
        ]
        self._fields = [split(line, delimiter) for line in uncommented]
        self._rows = rows = [_without_empty_end(fields) for fields in self._fields]
        self._filled = [k for k, row in enumerate(rows) if row and k not in comments]
        self._numeric = [k for k in self._filled if any(map(is_value, rows[k][:_FIELDS_JUDGED]))]
        # Titles may hold numbers too, so the typical rows of data are taken from further down.
        self._typical = [rows[k] for k in self._numeric[len(self._numeric) // 2 :][-50:]]
        widths = sorted(map(len, self._typical))
        self._usual_width = widths[len(widths) // 2] if widths else 0

    def outcome(self) -> tuple[_Evidence, FileLayout]:
        """The layout that this delimiter gives, and the evidence for it."""
        best_line = max(range(max(self._first_typical_line(), 1)), key=self._known_headers)
        known_headers = self._known_headers(best_line)
        header: int | None
        if known_headers:
            header = best_line
            start = best_line + 1
        else:
            start = self._start_of_values()
            header = max((k for k in self._filled if k < start), default=None)
        characters = sum(
            len(field) + 1
            for row in self._typical
            for field in row[:_FIELDS_JUDGED]
            if is_value(field)
        )
        evidence = _Evidence(known_headers, characters, self._fits_rows(header, start))

        n_titles = 0
        if header is not None and not known_headers:
            if len(self._rows[header]) < self._usual_width - 1:
                header = None  # it is a title
            elif self._usual_width == 1:  # in one column, any word could be the header
                while header - n_titles - 1 in self._filled:
                    n_titles += 1
        counted = [*(k for k in self._filled if k >= start), header or 0, *self._numeric[-1:]]
        width = max(max(len(self._fields[k]) for k in counted), 1)
        header_fields = 0 if header is None else len(self._fields[header])
        return evidence, FileLayout(
            self._delimiter, self._rows, header, start, width, n_titles, header_fields
        )

    def _first_typical_line(self) -> int:
        """The first line with values where the typical rows have them; the header is above it.

        So a word among the data is a mistake to report, not a header that discards the rows above.
        """
        patterns = list(map(_value_pattern, self._typical))
        matches = (k for k in self._numeric if _value_pattern(self._rows[k]) in patterns)
        return next(matches, len(self._rows))

    def _known_headers(self, k: int) -> int:
        """How many different roles the fields of line k name; zero if it cannot be the header."""
        row = self._rows[k]
        line = self._lines[k]
        usual = self._usual_width
        if len(row) < usual - 1 or any(_value_pattern(row)):
            return 0
        # Spaces within the names of a table with another delimiter do not part columns.
        too_many_words = self._delimiter == WHITESPACE and usual > 0 and len(row) > usual + 1
        if too_many_words and (usual == 1 or "," in line or "\t" in line.strip()):
            return 0
        roles = {self._role_of(field) for field in row[: _FIELDS_JUDGED * 4]} - {None}
        if is_comment(line) and not (len(row) == usual and len(roles) > 1):
            return 0  # a sentence that happens to have such a word
        return len(roles)

    def _role_of(self, field: str) -> str | None:
        name = bare_name(field)
        return name if name in self._wanted else role_of(field) or axis_of(field)

    def _start_of_values(self) -> int:
        """Without a known header: the first line with values, or with the marks of missing ones."""
        rows = self._rows
        with_values = [k for k in self._numeric if 2 * len(rows[k]) > self._usual_width]
        with_marks = [k for k in self._filled if all(map(_is_placeholder, rows[k]))]
        start = min(with_values[:1] + with_marks[:1], default=0)
        numbered_by_pandas = ["", *map(str, range(self._usual_width - 1))]
        return start + 1 if len(rows[start]) > 1 and rows[start] == numbered_by_pandas else start

    def _fits_rows(self, header: int | None, start: int) -> bool:
        """Whether the header has a name for every field of the data, and at most one more."""
        if header is None:
            return False
        n_names = len(self._rows[header])
        names_all = all(n_names >= len(self._rows[k]) for k in self._numeric if k >= start)
        return names_all and n_names <= self._usual_width + 1
