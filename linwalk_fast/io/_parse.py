"""Delimited lines to columns, by pandas: a large body in pieces, on several threads."""

import io
from contextlib import suppress
from itertools import pairwise

import pandas as pd

from linwalk_fast.io._layout import WHITESPACE
from linwalk_kernels import parallel

_PIECE_BYTES = 2**22
_MOST_THREADS = 4  # pandas holds the interpreter lock while it makes strings


def parse_lines(body: bytes, delimiter: str, width: int, dtypes: dict[int, object]) -> pd.DataFrame:
    """A row for each line, blank ones too, numbered from 1."""

    def parse(start: int, stop: int) -> pd.DataFrame:
        # A first line that is blank keeps pandas from guessing at an index.
        return pd.read_csv(
            io.BytesIO(b"\n" + body[start:stop]),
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

    ends = {body.find(b"\n", at) + 1 for at in range(_PIECE_BYTES, len(body), _PIECE_BYTES)}
    spans = list(pairwise(sorted({0, *ends, len(body)})))
    # Only a parse of the whole knows an error's row, or where a quoted field ends.
    if len(spans) > 1 and b'"' not in body:
        with suppress(pd.errors.ParserError, OverflowError):
            pieces = parallel.run(parse, spans, min(parallel.available_threads(), _MOST_THREADS))
            if all(piece.dtypes.equals(pieces[0].dtypes) for piece in pieces):
                table = pd.concat(pieces)
                return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    return parse(0, len(body))
