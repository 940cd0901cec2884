"""The pieces of a parsed file, gathered into whole columns as they come.

Fresh memory costs as much time as parsing. So each piece of numbers goes straight to its final
place, and its own memory serves the next.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from linwalk_fast._input.table import Taken


class IrregularError(Exception):
    """A piece of a file holds something that only a parse of the whole can judge."""


class Runs(NamedTuple):
    """A column of labels, once for each run of equal rows: a track's rows mostly lie together."""

    labels: pa.DictionaryArray
    lengths: NDArray[np.integer]

    @classmethod
    def of(cls, column: pa.Array) -> "Runs":
        """Encode a column of text by its runs."""
        runs = compute.run_end_encode(column)
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        smallest_type = np.min_scalar_type(lengths.max())
        return cls(runs.values.dictionary_encode(), lengths.astype(smallest_type))


Piece = dict[int, NDArray[Any] | Runs | pa.Array]
"""For each column's position: its numbers, its labels, or its text."""


class Gathered:
    """Columns that grow piece by piece. The `first` piece shows what type each has.

    The columns in `points` share one array, in which they lie side by side as kernels want them.
    """

    def __init__(self, first: Piece, expected_rows: int, points: Sequence[int]) -> None:
        self._rows = 0
        self._kinds = {k: type(part) for k, part in first.items()}
        numeric = [k for k in first if self._kinds[k] is np.ndarray]
        self._texts: dict[int, list[Any]] = {k: [] for k in first if k not in numeric}
        points = () if self._texts.keys() & points else tuple(points)
        # An array (row, column) for each group of columns. Integers become floats if need be.
        self._numbers: dict[tuple[int, ...], NDArray[Any]] = {
            (k,): np.empty((0, 1), np.int64) for k in numeric if k not in points
        }
        if points:
            self._numbers[points] = np.empty((0, len(points)), np.float64)
        self._expected_rows = expected_rows

    def add(self, piece: Piece, rows: int) -> None:
        """Append a piece of so many rows.

        An array that is full, or of too narrow a type, is replaced.
        """
        if any(type(piece[k]) is not kind for k, kind in self._kinds.items()):
            raise IrregularError
        start = self._rows
        self._rows += rows
        if self._rows > self._expected_rows:
            self._expected_rows = self._rows * 3 // 2
        for k, parts in self._texts.items():
            parts.append(piece[k])
        for group, array in self._numbers.items():
            dtype = np.result_type(array, *(piece[k] for k in group))
            if len(array) < self._rows or dtype != array.dtype:
                so_far = array[:start]
                array = np.empty((self._expected_rows, len(group)), dtype)
                array[:start] = so_far
                self._numbers[group] = array
            for place, k in enumerate(group):
                array[start : self._rows, place] = piece[k]

    def columns(self, first_line: int) -> Taken:
        """The finished columns, indexed by their lines in the file."""
        taken = {k: _joined(parts) for k, parts in self._texts.items()}
        for group, array in self._numbers.items():
            array.resize((self._rows, len(group)), refcheck=False)
            taken |= {k: pd.Series(array[:, place], copy=False) for place, k in enumerate(group)}
        for column in taken.values():
            column.index = pd.RangeIndex(first_line, first_line + self._rows)
        return taken


def _joined(parts: list[Any]) -> pd.Series:
    """The pieces of a column of text as one Series, which is categorical if they are `Runs`."""
    if not isinstance(parts[0], Runs):
        return pa.chunked_array(parts).to_pandas(pa.system_memory_pool())
    labels = pa.chunked_array([part.labels for part in parts]).to_pandas(pa.system_memory_pool())
    lengths = np.concatenate([part.lengths for part in parts])
    return pd.Series(labels.array.repeat(lengths), copy=False)
