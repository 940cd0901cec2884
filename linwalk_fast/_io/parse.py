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
    body: bytes, delimiter: str, width: int, dtypes: Mapping[int, object], *, trim: bool = True
) -> pd.DataFrame:
    """Parse text with pandas, into a row for each line, blank ones too, numbered from 1.

    With `trim`, spaces at the start of a field are left out.
    """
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
        skipinitialspace=trim,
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
    """Parse the `wanted` columns of a large file from line `start` on, in blocks and on threads.

    Neither its whole text nor its other columns are ever held. `names` are read as labels, and
    `points` are laid side by side. Returns None if the file has anything that only a parse of the
    whole can judge or place: comments, empty rows, rows that are too long, quotes that span lines,
    or a column that changes its type.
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
                check_utf8=False,  # `_checked_block` has
            ),
            pa.system_memory_pool(),  # pyarrow's own would keep what is freed
        )

    def parse(block: bytes) -> tuple[Piece, int]:
        block = _checked_block(block)
        piece = read(block)
        # pyarrow would guess at dates and truth values, which other rules decide.
        guessed = [field.name for field in piece.schema if field.type not in _PLAIN_TYPES]
        if guessed:
            types.update(dict.fromkeys(guessed, pa.string()))
            piece = read(block)
        quote_spans_lines = b'"' in block and _has_open_quote(block, len(piece), delimiter)
        may_have_empty_row = all(column.null_count for column in piece.columns)
        if quote_spans_lines or may_have_empty_row:
            raise IrregularError
        return {k: _piece_of(piece[name], k in names) for k, name in columns.items()}, len(piece)

    threads = min(available_threads(), _MOST_THREADS)
    try:
        gathered = None
        with closing(parallel.in_order(parse, text.blocks(start), threads)) as parsed:
            for block, (piece, rows) in parsed:
                if gathered is None:
                    expected_rows = rows * (text.size // len(block) + 2)
                    gathered = Gathered(piece, expected_rows, points)
                gathered.add(piece, rows)
        return gathered.columns(start + 1) if gathered else None
    except (IrregularError, ValueError):  # pyarrow's own are ValueErrors
        return None


def _has_open_quote(block: bytes, rows: int, delimiter: str) -> bool:
    """Whether a quote in a block, which gave so many `rows`, is not closed on its line.

    Such a quote joins lines into fewer rows; but on the last line, pyarrow would close it silently.
    """
    lines = block.removesuffix(b"\n")
    try:
        next(reader([lines.rpartition(b"\n")[2].decode()], delimiter=delimiter, strict=True))
    except QuotingError:
        return True
    return rows <= lines.count(b"\n")


def _piece_of(column: pa.ChunkedArray, is_label: bool) -> Any:
    """A block's column in the form that `Gathered` takes: numbers, runs of labels, or text."""
    if column.type == pa.null():  # blank throughout
        column = column.cast(pa.float64())
    if column.type != pa.string():
        return column.to_numpy()
    (text,) = column.chunks
    return Runs.of(text) if is_label else text


def _checked_block(block: bytes) -> bytes:
    """A block with plain line ends; an `IrregularError` if pyarrow would read it unlike pandas."""
    # A search for one byte is far quicker than one for two, so that comes first in each test.
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
    comments = b"#" in block and any(m in b"\n" + block for m in (b"\n#", b" #", b"\t#", b'"#'))
    comments |= b"/" in block and b"//" in block
    hexadecimal = (b"x" in block or b"X" in block) and re.search(rb"(?<!\w)0[xX]", block)
    padded_quotes = b'"' in block and b' "' in block
    if comments or hexadecimal or padded_quotes or b"\r" in block or b"\0" in block:
        raise IrregularError
    if not block.isascii():
        block.decode()  # raises a ValueError unless it is UTF-8
    return block
