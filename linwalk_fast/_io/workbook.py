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
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > unpacked_limit(len(data)):
            raise ValueError(f"it unpacks to {size:,} bytes, over the limit for its size")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_rows(_choose(book, sheet)))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"The workbook cannot be read: {error}.") from error
    return Text(text.getvalue().encode())


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the declared ones are often wrong
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 100) > _MOST_CELLS:
            raise ValueError(f"it has over {_MOST_CELLS:,} cells")
        yield [cell.replace("\n", " ") if isinstance(cell, str) else cell for cell in row]


def _choose(book: Any, name: str | None) -> Any:
    if name is not None:
        if name not in book.sheetnames:
            raise ValueError(f"it has no sheet {name!r}, only {book.sheetnames}")
        return book[name]

    def merit(sheet: Any) -> int:
        head = [
            row for row in itertools.islice(_rows(sheet), 100) if any(c is not None for c in row)
        ]
        return max((len({role_of(cell) for cell in row} | {None}) for row in head), default=0)

    merits = {sheet.title: merit(sheet) for sheet in book.worksheets}
    best = [title for title in merits if merits[title] == max(merits.values())]
    if len(best) > 1:
        raise ValueError(
            f"the sheets {best} could each hold the data; choose one with sheet= (--sheet)"
        )
    return book[best[0]]
