"""A table as CSV, byte for byte as pandas writes it, but spelt by pyarrow a column at a time."""

import csv

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.limits import available_threads

_MANY_ROWS = 1000
_TEXT = pa.large_string()


def delimited_text(table: pd.DataFrame, delimiter: str) -> bytes:
    """Quotes mark what is text, so that 007 stays 007."""

    def by_pandas(rows: pd.DataFrame) -> bytes:
        return rows.to_csv(
            sep=delimiter, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        ).encode()

    columns = [column for _, column in table.items()]
    if len(table) < _MANY_ROWS or not columns or not all(map(_is_plain, columns)):
        return by_pandas(table)
    spelt = parallel.in_order(_spelt, columns, available_threads())
    lines = _joined(*(fields for _, fields in spelt), between=delimiter)
    body = compute.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), _text("\n"))
    return b"".join([by_pandas(table[:0]), body[0].as_buffer(), b"\n"])


def _is_plain(column: pd.Series) -> bool:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.dtype.kind in "iub" or column.dtype == np.float64
    return pd.api.types.infer_dtype(column, skipna=False) == "string" and not column.hasnans


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, _TEXT)


def _joined(*parts: pa.Array | pa.Scalar, between: str = "") -> pa.Array:
    return compute.binary_join_element_wise(*parts, _text(between))


def _spelt(column: pd.Series) -> pa.Array:
    values = column.to_numpy()
    if column.dtype.kind == "b":
        return compute.if_else(values, _text("True"), _text("False"))
    if column.dtype.kind in "iu":
        return pa.array(values).cast(_TEXT)
    if column.dtype.kind == "f":
        return _spelt_floats(values)
    escaped = compute.replace_substring(pa.array(values, _TEXT), '"', '""')
    return _joined(_text('"'), escaped, _text('"'))


def _spelt_floats(values: Doubles) -> pa.Array:
    """Both find the shortest digits, but differ on whole numbers and on when to use exponents."""
    size = np.abs(values)
    alike = ((size >= 1e-4) & (size < 1e9) & (np.floor(size) != size)) | (
        (size > 0) & (size < 1e-10)
    )
    others, places = np.unique(values[~alike].view(np.int64), return_inverse=True)
    words = ['""' if v != v else repr(v) for v in others.view(np.float64).tolist()]
    replacements = pa.array(words, _TEXT).take(places)
    return compute.replace_with_mask(pa.array(values).cast(_TEXT), ~alike, replacements)
