"""Any known file, recognised by its content, as a table."""

from collections.abc import Mapping
from typing import Any

from linwalk_fast._input.columns.names import all_named
from linwalk_fast._input.table import MemoryTable, Table
from linwalk_fast._io.binary import is_binary, read_binary, refuse_other_archives
from linwalk_fast._io.mtrackj import is_mtrackj, read_mtrackj
from linwalk_fast._io.sheet import Dialect, Sheet
from linwalk_fast._io.source import Source, Text, decode, large_plain_text, read_bytes
from linwalk_fast._io.workbook import is_workbook, sheet_as_text
from linwalk_fast._io.xml import is_xml, read_xml


def open_table(
    source: Source, dialect: Dialect, named: Mapping[str, Any]
) -> tuple[Table, Text | None]:
    """Open a file as a `Table`, and also return its text if it is no binary file.

    A large text file is not loaded here, so that only the columns that are needed ever are.
    """
    text = large_plain_text(source) if dialect.encoding is None else None
    if text is None or is_binary(text.head):
        data, encoding = read_bytes(source)
        if is_binary(data):
            table = read_binary(data, named=bool(named))
            return MemoryTable(table, from_file=True, dayfirst=dialect.dayfirst), None
        if is_workbook(data):
            refuse_other_archives(data)
            text = sheet_as_text(data, dialect.sheet)
        else:
            text = decode(data, encoding or dialect.encoding)
    if is_xml(text.head):
        return MemoryTable(read_xml(text), from_file=True), text
    if is_mtrackj(text.head):
        return MemoryTable(read_mtrackj(text.data), from_file=True), text
    return Sheet(text, dialect, all_named(named)), text
