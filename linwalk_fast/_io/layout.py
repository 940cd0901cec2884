"""Where a delimited file's header and data are, and what separates its fields."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass

from linwalk_fast._input.columns.names import role_of, split_unit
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
class Layout:
    delimiter: str
    rows: list[list[str]]  # the first lines' fields, less any empty ones at their ends
    header: int | None  # an index into `rows`
    data: int
    width: int  # the most fields in any of those lines from the header on
    doubtful_titles: int = 0  # lines above the header that might be data instead
    header_fields: int = 0  # with any empty ones at its end


def is_value(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _DATE.fullmatch(field))


def _is_placeholder(field: str) -> bool:
    """What stands where a value is missing, censored or failed, and so is never a header."""
    marked = field.lower() in MISSING or field in DASHES
    return marked or bool(_STANDS_FOR_VALUE.fullmatch(field) or _SPREADSHEET_ERROR.match(field))


def _pattern(row: list[str]) -> list[bool]:
    return list(map(is_value, row[:_FIELDS_JUDGED]))


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == WHITESPACE else line
    try:
        return [
            f.strip() for f in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line[:1000]]


def _filled(fields: list[str]) -> list[str]:
    return fields[: max((k + 1 for k, field in enumerate(fields) if field), default=0)]


def find_layout(data: bytes, named: Collection[object] = (), decimal: str | None = None) -> Layout:
    """Try each delimiter. `named` are headers that the user expects to find."""
    lines = data[:_HEAD_BYTES].decode(errors="ignore").split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if len(data) > _HEAD_BYTES and len(lines) < _HEAD_LINES:
        lines = lines[:-1] or lines  # the last is cut short
    lines = lines[: max(data[:_FEW_BYTES].count(b"\n"), _FEW_LINES)]
    lines = _with_cells_joined(lines)
    wanted = {split_unit(name)[0] for name in named if isinstance(name, str)}
    present = [d for d in _DELIMITERS if d == ";" or any(d in line for line in lines)]
    layouts = [_try(lines, d, wanted) for d in present]
    # A comma is no delimiter if the user calls it the decimal mark, unless such numbers are quoted.
    if decimal == "," and not any('"' in line for line in lines):
        layouts = [each for each in layouts if each[1].delimiter != ","]
    return max(layouts, key=lambda each: each[0])[1]


def _with_cells_joined(lines: list[str]) -> list[str]:
    """A row with a line break in a quoted cell moves to its last line; lines keep their numbers."""
    lines = list(lines)
    for k in range(len(lines) - 1):
        if (
            _OPEN_CELL.search(lines[k])
            and lines[k].count('"') % 2
            and _CLOSED_CELL.match(lines[k + 1])
        ):
            lines[k], lines[k + 1] = "", f"{lines[k]} {lines[k + 1]}"
    return lines


def _try(lines: list[str], delimiter: str, wanted: set[str]) -> tuple[tuple[int, ...], Layout]:
    raw = [split(line.lstrip("#/ ") if is_comment(line) else line, delimiter) for line in lines]
    rows = [_filled(fields) for fields in raw]
    plain = [k for k, row in enumerate(rows) if row and not is_comment(lines[k])]
    numeric = [k for k in plain if any(map(is_value, rows[k][:_FIELDS_JUDGED]))]
    sample = [rows[k] for k in numeric[len(numeric) // 2 :][-50:]]
    usual = sorted(map(len, sample))[len(sample) // 2] if sample else 0
    coverage = sum(
        len(field) + 1 for row in sample for field in row[:_FIELDS_JUDGED] if is_value(field)
    )

    def merit(k: int) -> int:
        row = rows[k]
        # Spaces within the names of a table with another delimiter do not part columns.
        words = delimiter == WHITESPACE and len(row) > usual + 1 > 1
        if (
            len(row) < usual - 1
            or any(_pattern(row))
            or (words and (usual == 1 or "," in lines[k] or "\t" in lines[k].strip()))
        ):
            return 0
        roles = {
            split_unit(f)[0] if split_unit(f)[0] in wanted else role_of(f) or axis_of(f)
            for f in row[: _FIELDS_JUDGED * 4]
        } - {None}
        return len(roles) * (len(row) == usual and len(roles) > 1 if is_comment(lines[k]) else 1)

    # A word among the data is a mistake to report, not a header that discards the rows above.
    patterns = list(map(_pattern, sample))
    first_data = next((k for k in numeric if _pattern(rows[k]) in patterns), len(rows))
    header: int | None = max(range(max(first_data, 1)), key=merit)
    assert header is not None
    if roles := merit(header):
        start = header + 1
    else:
        # The data begin with the first line that holds a value, or the mark of a missing one.
        marked = [k for k in plain if all(map(_is_placeholder, rows[k]))]
        start = min([k for k in numeric if 2 * len(rows[k]) > usual][:1] + marked[:1], default=0)
        if len(rows[start]) > 1 and rows[start] == ["", *map(str, range(usual - 1))]:
            start += 1  # how pandas heads columns without names
        header = max((k for k in plain if k < start), default=None)
    matches = header is not None and all(
        len(rows[header]) >= len(rows[k]) for k in numeric if k >= start
    )
    matches = matches and len(rows[header or 0]) <= usual + 1
    if header is not None and not roles and len(rows[header]) < usual - 1:
        header = None  # a title
    width = max(
        len(raw[k]) for k in [*(k for k in plain if k >= start), header or 0, *numeric[-1:]]
    )
    titles = 0
    while header is not None and not roles and usual == 1 and header - titles - 1 in plain:
        titles += 1
    fields = 0 if header is None else len(raw[header])
    layout = Layout(delimiter, rows, header, start, max(width, 1), titles, fields)
    return (roles, coverage, matches), layout
