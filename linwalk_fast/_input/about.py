"""What a table says about whole tracks: their conditions, and the maps that they lie on."""

import re

import numpy as np
import pandas as pd

from linwalk_fast._input.maps import CENTRE, centres_behind
from linwalk_fast._input.reread import DEGREES
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import Arrays

KEPT = "kept_"
_LOOKED_AT = 1000
_MOST_COLUMNS = 50


def kept_name(header: object) -> str:
    """The result's name for a column, which netCDF can hold."""
    return KEPT + re.sub(r"[^\w -]", "_", str(header)).strip()


def conditions_in(table: pd.DataFrame, unused: tuple[int, ...], rows: Rows) -> Arrays:
    """The columns that have one value in each track."""
    assert rows.source is not None
    source = rows.source % len(table)
    found = {}
    example = np.zeros(len(rows.uneven), np.int64)
    example[rows.track] = source
    for k in [k for k in unused if k < table.shape[1]][:_MOST_COLUMNS]:
        column = table.iloc[:, k]
        head = slice(_LOOKED_AT)
        try:
            begun = pd.Series(column.iloc[source[head]].to_numpy()).groupby(rows.track[head])
            if (begun.nunique(dropna=False) > 1).any():
                continue
            codes, labels = pd.factorize(column)
        except TypeError:  # such as lists, which name no condition
            continue
        if len(labels) and (codes[source] == codes[example][rows.track]).all():
            own = codes[example]
            labels = np.asarray(labels)
            if labels.dtype.kind not in "iuf":
                labels = np.array([*map(str, labels), ""])
            elif (own < 0).any():
                labels = np.append(labels.astype(float), np.nan)
            found[kept_name(table.columns[k])] = labels[own]
    return found


def maps_in(table: pd.DataFrame, rows: Rows) -> Arrays:
    """Of a table from `read_tracks`, unless its x and y have been changed since."""
    assert rows.source is not None
    degrees = table[DEGREES].to_numpy(np.float64)[rows.source]
    with np.errstate(invalid="ignore"):
        centres = centres_behind(rows.values, degrees, rows.track, len(rows.uneven))
    return {} if np.isnan(centres).all() else dict(zip(CENTRE, centres.T, strict=True))
