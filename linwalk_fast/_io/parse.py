"""Delimited lines to columns: by pandas, or for a large clean file in pieces by pyarrow."""

import io
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from csv import Error as QuotingError
from csv import reader
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from linwalk_fast._input.table import Taken
from linwalk_fast._io.gather import Gathered, IrregularError, Piece, Runs
from linwalk_fast._io.layout import WHITESPACE
from linwalk_fast._io.source import Text
from linwalk_kernels import parallel
from linwalk_kernels.limits import available_threads

_MOST_THREADS = 8
_PLAIN_TYPES = (pa.int64(), pa.float64(), pa.null(), pa.string())


def parse_lines(
    body: bytes, delimiter: str, width: int, dtypes: Mapping[int, object]
) -> pd.DataFrame:
    """A row for each line, blank ones too, numbered from 1."""
    # A first line of the full width keeps pandas from guessing at an index, and its zeros leave
    # columns of whole numbers whole.
    zeros = delimiter.join("0" * (width - 1)).encode()
    return pd.read_csv(
        io.BytesIO(zeros + b"\n" + body),
        sep=r"\s+" if delimiter == WHITESPACE else delimiter,
        header=None,
        names=range(width),
        dtype=dtypes,
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    ).iloc[1:]


def parse_clean_file(
    text: Text,
    start: int,
    delimiter: str,
    width: int,
    wanted: Collection[int],
    names: Collection[int],
    points: Sequence[int] = (),
) -> Taken | None:
    """The wanted columns of a large file, without ever holding its text or its other columns.

    None if it has anything that only a parse of the whole can judge or place: comments, empty rows,
    rows that are too long, quotes that span lines, or a column that changes its type.
    """

    if delimiter == WHITESPACE or not wanted:
        return None
    columns = {k: str(k) for k in wanted}
    types: dict[str, pa.DataType] = {columns[k]: pa.string() for k in names}

    def read(block: bytes) -> pa.Table:
        return csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=list(map(str, range(width))),
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict(types),
                include_columns=list(columns.values()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,  # `_checked` has
            ),
            pa.system_memory_pool(),  # pyarrow's own would keep what is freed
        )

    def parse(block: bytes) -> tuple[Piece, int]:
        block = _checked(block)
        piece = read(block)
        # pyarrow would guess at dates and truth values, which other rules decide.
        if guessed := [f.name for f in piece.schema if f.type not in _PLAIN_TYPES]:
            types.update(dict.fromkeys(guessed, pa.string()))
            piece = read(block)
        spanning = b'"' in block and _has_open_quote(block, len(piece), delimiter)
        if spanning or all(column.null_count for column in piece.columns):
            raise IrregularError
        return {k: _part(piece[name], k in names) for k, name in columns.items()}, len(piece)

    threads = min(available_threads(), _MOST_THREADS)
    try:
        gathered = None
        with closing(parallel.in_order(parse, text.blocks(start), threads)) as parsed:
            for block, (piece, rows) in parsed:
                gathered = gathered or Gathered(piece, rows * (text.size // len(block) + 2), points)
                gathered.add(piece, rows)
        return gathered.columns(start + 1) if gathered else None
    except (IrregularError, ValueError):  # pyarrow's own are ValueErrors
        return None


def _has_open_quote(block: bytes, rows: int, delimiter: str) -> bool:
    """One joins lines into fewer rows; but on the last line, pyarrow would close it silently."""
    lines = block.removesuffix(b"\n")
    try:
        next(reader([lines.rpartition(b"\n")[2].decode()], delimiter=delimiter, strict=True))
    except QuotingError:
        return True
    return rows <= lines.count(b"\n")


def _part(column: pa.ChunkedArray, is_label: bool) -> Any:
    if column.type != pa.string():
        return (column.cast(pa.float64()) if column.type == pa.null() else column).to_numpy()
    (text,) = column.chunks
    return Runs.of(text) if is_label else text


def _checked(block: bytes) -> bytes:
    """A search for one byte is far quicker than one for two, so that comes first."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
    comments = b"#" in block and any(m in b"\n" + block for m in (b"\n#", b" #", b"\t#", b'"#'))
    comments |= b"/" in block and b"//" in block
    hexadecimal = (b"x" in block or b"X" in block) and re.search(rb"(?<!\w)0[xX]", block)
    padded_quotes = b'"' in block and b' "' in block
    if comments or hexadecimal or padded_quotes or b"\r" in block or b"\0" in block:
        raise IrregularError
    if not block.isascii():
        block.decode()
    return block
