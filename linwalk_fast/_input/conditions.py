"""The columns of a table that describe whole tracks, such as a treatment or a dish.

A result keeps them, so that `compare` can group its tracks by them.
"""

import re

import numpy as np
import pandas as pd

from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import Arrays, Labels
from linwalk_kernels.arrays import Ints

KEPT = "kept_"
"""Begins the name of such a column in a result."""

_FIRST_ROWS = 1000
_MOST_COLUMNS = 50


def kept_name(header: object) -> str:
    """The result's name for a column, in characters that netCDF can hold."""
    return KEPT + re.sub(r"[^\w -]", "_", str(header)).strip()


def conditions_in(table: pd.DataFrame, unused: tuple[int, ...], rows: Rows) -> Arrays:
    """Those of the `unused` columns that have one value in each track, as arrays (track,)."""
    assert rows.source is not None
    table_rows = rows.source % len(table)  # a row of a wide table holds several tracks
    one_row_of_each = np.zeros(rows.n_tracks, np.int64)
    one_row_of_each[rows.track] = table_rows

    found = {}
    candidates = [k for k in unused if k < table.shape[1]]  # the others are levels of its index
    for k in candidates[:_MOST_COLUMNS]:
        column = table.iloc[:, k]
        try:
            if _varies_in_first_rows(column, table_rows, rows.track):
                continue
            codes, labels = pd.factorize(column)
        except TypeError:  # cells such as lists, which name no condition
            continue
        track_codes = codes[one_row_of_each]
        if len(labels) and (codes[table_rows] == track_codes[rows.track]).all():
            found[kept_name(table.columns[k])] = _decode(track_codes, np.asarray(labels))
    return found


def _varies_in_first_rows(column: pd.Series, table_rows: Ints, track: Ints) -> bool:
    """A quick look that rules out most columns of measurements before all their rows are hashed."""
    values = pd.Series(column.iloc[table_rows[:_FIRST_ROWS]].to_numpy())
    return bool((values.groupby(track[:_FIRST_ROWS]).nunique(dropna=False) > 1).any())


def _decode(codes: Ints, labels: Labels) -> Labels:
    """The labels of these codes as numbers or text. The code −1, for a blank, gives NaN or ""."""
    if labels.dtype.kind not in "iuf":
        labels = np.array([*map(str, labels), ""])
    elif (codes < 0).any():
        labels = np.append(labels.astype(float), np.nan)
    return labels[codes]
