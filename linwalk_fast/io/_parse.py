"""Delimited lines to columns: by pandas, or for a large clean file in pieces by pyarrow."""

import io
import re
from collections.abc import Collection, Mapping
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from linwalk_fast._input.table import Taken
from linwalk_fast.io._layout import WHITESPACE
from linwalk_fast.io._source import Text
from linwalk_kernels import parallel

_MOST_THREADS = 8
_LABELS = pa.dictionary(pa.int32(), pa.string())
_PLAIN_TYPES = (pa.int64(), pa.float64(), pa.null(), pa.string(), _LABELS)


class _IrregularError(Exception):
    pass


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
) -> Taken | None:
    """The wanted columns of a large file, without ever holding its text or its other columns.

    None if it has anything that only a parse of the whole can judge or place: comments, empty rows,
    rows that are too long, quotes that span lines, or a column that changes its type.
    """

    if delimiter == WHITESPACE or not wanted:
        return None
    columns = {k: str(k) for k in wanted}
    types: dict[str, pa.DataType] = {columns[k]: _LABELS for k in names}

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
            ),
            pa.system_memory_pool(),  # pyarrow's own would keep what is freed
        )

    def parse(numbered: tuple[int, bytes]) -> pa.Table:
        block = _checked(numbered[1])
        piece = read(block)
        # pyarrow would guess at dates and truth values, which other rules decide.
        if guessed := [f.name for f in piece.schema if f.type not in _PLAIN_TYPES]:
            types.update(dict.fromkeys(guessed, pa.string()))
            piece = read(block)
        spanning = b'"' in block and len(piece) < block.count(b"\n") + (not block.endswith(b"\n"))
        if spanning or all(column.null_count for column in piece.columns):
            raise _IrregularError
        return piece

    threads = min(parallel.available_threads(), _MOST_THREADS)
    try:
        with closing(parallel.completed(parse, enumerate(text.blocks(start)), threads)) as parsed:
            pieces = {number: piece for (number, _), piece in parsed}
        parts = {k: [pieces[n][name] for n in sorted(pieces)] for k, name in columns.items()}
        del pieces
        return {k: _joined(parts.pop(k), start) for k in columns}
    except (_IrregularError, ValueError):  # pyarrow's own are ValueErrors
        return None


def _checked(block: bytes) -> bytes:
    """A search for one byte is far quicker than one for two, so that comes first."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
    comments = b"#" in block and any(m in b"\n" + block for m in (b"\n#", b" #", b"\t#", b'"#'))
    comments |= b"/" in block and b"//" in block
    hexadecimal = (b"x" in block or b"X" in block) and re.search(rb"(?<!\w)0[xX]", block)
    padded_quotes = b'"' in block and b' "' in block
    if comments or hexadecimal or padded_quotes or b"\r" in block or b"\0" in block:
        raise _IrregularError
    if not block.isascii():
        block.decode()
    return block


def _joined(parts: list[pa.ChunkedArray], start: int) -> pd.Series:
    chunks = [chunk for part in parts for chunk in part.chunks]
    kinds = {chunk.type for chunk in chunks}
    if kinds in ({_LABELS}, {pa.string()}):
        joined = pa.chunked_array(chunks).to_pandas(pa.system_memory_pool())
    elif kinds and kinds <= {pa.int64(), pa.float64(), pa.null()}:
        numbers = (c.cast(pa.float64()) if c.type == pa.null() else c for c in chunks)
        values = np.concatenate([each.to_numpy(zero_copy_only=False) for each in numbers])
        joined = pd.Series(values, copy=False)
    else:
        raise _IrregularError
    joined.index = pd.RangeIndex(start + 1, start + 1 + len(joined))
    return joined
