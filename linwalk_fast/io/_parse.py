"""Delimited lines to columns, by pandas. A large file goes in pieces, on several threads."""

import io
from collections.abc import Collection, Mapping
from contextlib import closing

import numpy as np
import pandas as pd

from linwalk_fast._input.table import Taken
from linwalk_fast.io._layout import WHITESPACE
from linwalk_fast.io._source import Text
from linwalk_kernels import parallel

_MOST_THREADS = 4  # pandas holds the interpreter lock while it makes strings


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

    def parse(numbered: tuple[int, bytes]) -> Taken:
        block = numbered[1]
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n")
        comments = (
            b"#" in block
            and (b"\n#" in block or b" #" in block or b'"#' in block or block[:1] == b"#")
        ) or (b"/" in block and b"//" in block)
        if comments or b"\r" in block or b"\0" in block:
            raise _IrregularError
        if not block.isascii():
            block.decode()
        piece = parse_lines(block, delimiter, width + 1, {})
        if labels := [k for k in names if not _plainly_whole(piece[k], block)]:
            piece = parse_lines(block, delimiter, width + 1, dict.fromkeys(labels, str))
            # Not parsed as categories, for which pandas would again make 007 a number.
            piece = piece.astype(dict.fromkeys(labels, "category"))
        spanning = b'"' in block and len(piece) < block.count(b"\n") + (not block.endswith(b"\n"))
        full = any(piece[k].dtype.kind == "i" or not piece[k].hasnans for k in wanted)
        if spanning or not full or piece[width].notna().any():
            raise _IrregularError
        return {k: piece[k].copy() for k in wanted}  # a view would keep all columns alive

    pieces: dict[int, Taken] = {}
    threads = min(parallel.available_threads(), _MOST_THREADS)
    try:
        with closing(parallel.completed(parse, enumerate(text.blocks(start)), threads)) as parsed:
            pieces = {number: piece for (number, _), piece in parsed}
        ordered = [pieces[number] for number in sorted(pieces)]
        return {k: _joined([piece.pop(k) for piece in ordered], start) for k in wanted} or None
    except (_IrregularError, ValueError, OverflowError):  # pandas' own are ValueErrors
        return None


def _plainly_whole(column: pd.Series, block: bytes) -> bool:
    """Whether labels that parsed as whole numbers are written as such, and not as 007 or +7."""
    if column.dtype.kind != "i" or b"+" in block or b'"' in block:
        return False
    text = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    # A zero that follows neither a digit nor a point, and comes before a digit.
    digit = (text - np.uint8(ord("0"))) < 10
    return not ((text[1:-1] == ord("0")) & digit[2:] & ~digit[:-2] & (text[:-2] != ord("."))).any()


def _joined(parts: list[pd.Series], start: int) -> pd.Series:
    kinds = {
        "f" if part.dtype.kind == "i" else str(part.dtype).replace("float64", "f") for part in parts
    }
    if not parts or ("category" not in kinds and len(kinds) > 1):
        raise _IrregularError
    if "category" in kinds:
        labels = [p.astype("category").cat.rename_categories(str) for p in parts]
        joined = pd.Series(
            pd.api.types.union_categoricals(
                [p.cat.set_categories(p.cat.categories.astype(object)) for p in labels]
            )
        )
    else:
        joined = pd.concat(parts, ignore_index=True)
    joined.index = pd.RangeIndex(start + 1, start + 1 + len(joined))
    return joined
