"""A table as CSV, byte for byte as pandas writes it, but several times faster.

pyarrow turns each column into text on a thread of its own, and the columns are then joined.
"""

import csv
import math

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.limits import available_threads

_MANY_ROWS = 1000  # fewer are not worth the threads
_TEXT = pa.large_string()


def delimited_text(table: pd.DataFrame, delimiter: str) -> bytes:
    """A table as UTF-8 with a header. Quotes mark what is text, so that 007 stays 007."""

    def by_pandas(rows: pd.DataFrame) -> bytes:
        return rows.to_csv(
            sep=delimiter, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        ).encode()

    columns = [column for _, column in table.items()]
    if len(table) < _MANY_ROWS or not columns or not all(map(_is_plain, columns)):
        return by_pandas(table)
    fields = [text for _, text in parallel.in_order(_spelt, columns, available_threads())]
    return b"".join([by_pandas(table[:0]), _lines(fields, delimiter), b"\n"])


def joined_fields(headers: list[str], fields: list[pd.Series], delimiter: str) -> bytes:
    """A table as UTF-8, from columns of text that already have any quotes that they need."""
    header = delimited_text(pd.DataFrame(columns=headers), delimiter)
    arrays = [pa.table({"": each}).column(0).cast(_TEXT).combine_chunks() for each in fields]
    return b"".join([header, _lines(arrays, delimiter), b"\n"])


def _lines(fields: list[pa.Array], delimiter: str) -> pa.Buffer:
    lines = _joined(*fields, between=delimiter)
    all_lines = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return compute.binary_join(all_lines, _text("\n"))[0].as_buffer()


def _is_plain(column: pd.Series) -> bool:
    """Whether `_spelt` can write a column: integers, truth values, float64, or complete text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.dtype.kind in "iub" or column.dtype == np.float64
    return pd.api.types.infer_dtype(column, skipna=False) == "string" and not column.hasnans


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, _TEXT)


def _joined(*parts: pa.Array | pa.Scalar, between: str = "") -> pa.Array:
    return compute.binary_join_element_wise(*parts, _text(between))


def _spelt(column: pd.Series) -> pa.Array:
    """A column's cells as the text of their fields, with quotes around text."""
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
    """Floats as text, as Python's `repr` writes them, and NaN as an empty text.

    pyarrow finds the same shortest digits, but differs on whole numbers and on when to use an
    exponent. Python writes those values, each distinct one once.
    """
    size = np.abs(values)
    plain_in_both = (size >= 1e-4) & (size < 1e9) & (np.floor(size) != size)
    exponent_in_both = (size > 0) & (size < 1e-10)
    differs = ~(plain_in_both | exponent_in_both)
    # Compared as bits, 0.0 and −0.0 stay apart.
    distinct, inverse = np.unique(values[differs].view(np.int64), return_inverse=True)
    words = ['""' if math.isnan(v) else repr(v) for v in distinct.view(np.float64).tolist()]
    replacements = pa.array(words, _TEXT).take(inverse)
    return compute.replace_with_mask(pa.array(values).cast(_TEXT), differs, replacements)
