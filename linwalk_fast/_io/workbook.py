"""An xlsx sheet as CSV text, so that one parser reads all tables."""

import csv
import io
import itertools
import zipfile
from collections.abc import Iterator
from typing import Any

from linwalk_fast._input.columns.names import role_of
from linwalk_fast._io.source import Text, unpacked_limit

_MOST_CELLS = 2 * 10**8


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheet_as_text(data: bytes, sheet: str | None) -> Text:
    """The named sheet, or the one that holds the data, as CSV with the values of any formulas."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > unpacked_limit(len(data)):
            raise ValueError(f"it unpacks to {size:,} bytes, over the limit for its size")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        text = io.StringIO()
        chosen = _choose_sheet(book, sheet)
        csv.writer(text, lineterminator="\n").writerows(_rows(chosen))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"The workbook cannot be read: {error}.") from error
    lines = Text(text.getvalue().encode())
    lines.typed_rows = lambda: list(chosen.iter_rows(values_only=True))
    return lines


def _rows(sheet: Any) -> Iterator[Any]:
    """Yield a sheet's rows, with each on one line, so that its rows are the lines of the text."""
    sheet.reset_dimensions()  # the declared ones are often wrong
    cells = 0  # each row counts for a hundred more, as even empty ones take time
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 100
        if cells > _MOST_CELLS:
            raise ValueError(f"it has over {_MOST_CELLS:,} cells")
        yield [cell.replace("\n", " ") if isinstance(cell, str) else cell for cell in row]


def _choose_sheet(book: Any, name: str | None) -> Any:
    """The sheet of this name, or else the only one with the most known headers."""
    if name is not None:
        if name not in book.sheetnames:
            raise ValueError(f"it has no sheet {name!r}, only {book.sheetnames}")
        return book[name]

    merits = {sheet.title: _merit(sheet) for sheet in book.worksheets}
    best = [title for title in merits if merits[title] == max(merits.values())]
    if len(best) > 1:
        raise ValueError(
            f"the sheets {best} could each hold the data; choose one with sheet= (--sheet)"
        )
    return book[best[0]]


def _merit(sheet: Any) -> int:
    """The most roles that one of a sheet's first rows names; −1 for a sheet that is empty."""
    first_rows = itertools.islice(_rows(sheet), 100)
    filled = [row for row in first_rows if any(cell is not None for cell in row)]
    return max((len(set(map(role_of, row)) - {None}) for row in filled), default=-1)
