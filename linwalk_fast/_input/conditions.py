"""The columns of a table that hold labels, such as a treatment, a dish, or day and night.

A result keeps them, so that `compare` can group by them. A column with one value in each track is
kept for the tracks, and one that changes within a track for the samples.
"""

import json
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core.printable import printable
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.spellings import with_labels_alike
from linwalk_kernels.arrays import Ints

KEPT = "kept_"
"""Begins the name of such a column in a result."""

KEPT_BY_NAME = "kept_by_name"
"""A key in a table's `attrs`: a JSON list of the headers that the user asked to keep."""

UNPLACED = "labels_without_positions"
"""A key in `attrs`: JSON with each kept column's labels that only rows without a position have."""

_ROWS_JUDGED = 1000
_MOST_LABELS = 50  # enough for the hours of a day or the days of a month; measurements have more
_FEWEST_ROWS_PER_LABEL = 3  # in a small table, even measurements have few distinct values
_LONGEST_LABEL = 60  # characters; longer text is a remark, and every sample would take its room


def kept_name(header: object) -> str:
    """The result's name for a column, in characters that netCDF can hold."""
    return KEPT + re.sub(r"[^\w -]", "_", str(header)).strip()


def asked_for(attrs: Mapping[Hashable, Any]) -> list[str]:
    """The headers that the user named to be kept, according to a table's `attrs`."""
    return list(json.loads(attrs.get(KEPT_BY_NAME, "[]")))


def further_columns(table: pd.DataFrame, unused: Iterable[int]) -> list[int]:
    """The positions of those `unused` columns that are to be searched for labels."""
    return [k for k in unused if k < table.shape[1]]  # the others are levels of its index


def with_conditions(rows: Rows, columns: Iterable[pd.Series], named: Collection[str]) -> Rows:
    """The rows with the labels in these columns of their table, and the order of categoricals.

    A column that changes within a track is taken for measurements, and left out, if it has many
    distinct values. That does not hold for a categorical, or if its header is among the `named`.
    """
    assert rows.source is not None
    per_track = {}
    per_row = {}
    categories = {}
    unplaced = {}
    for column in columns:
        name = kept_name(column.name)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        is_wanted = is_categorical or str(column.name) in named
        try:
            if not is_wanted and _is_plainly_measured(column, rows):
                continue
            codes, distinct = pd.factorize(column)
        except TypeError:  # cells such as lists, which name no condition
            continue
        if not len(distinct):
            continue

        labels = np.asarray(distinct)
        row_codes = codes[rows.source % len(column)]  # a row of a wide table holds several tracks
        n_typed = len(labels)
        if labels.dtype.kind == "O":
            merged, labels = _without_stray_spaces(labels, row_codes, rows, column.name)
            codes = merged[codes]
            row_codes = merged[row_codes]
        track_codes = np.full(rows.n_tracks, codes[0])
        track_codes[rows.track] = row_codes
        if (row_codes == track_codes[rows.track]).all():
            per_track[name] = _decode(track_codes, labels)
        elif is_wanted or _are_labels(labels, len(column)):
            per_row[name] = _decode(row_codes, labels)
            _warn_of_slip(labels, row_codes, rows, column.name)
        else:
            continue
        lost = np.flatnonzero(np.bincount(row_codes + 1, minlength=len(labels) + 1)[1:] == 0)
        if 0 < len(lost) <= _MOST_LABELS:
            unplaced[name] = _decode(lost, labels).tolist()
        if is_categorical:
            in_order = np.asarray(column.cat.categories)
            if len(labels) < n_typed:
                in_order = pd.unique(_as_seen(in_order))
            categories[name] = _decode(np.arange(len(in_order)), in_order).tolist()

    attrs = rows.attrs
    for key, by_column in ("categories", categories), (UNPLACED, unplaced):
        if by_column:
            attrs = attrs | {key: json.dumps(by_column, ensure_ascii=False)}
    return replace(rows, per_track=rows.per_track | per_track, labels=per_row, attrs=attrs)


def _as_seen(labels: Labels) -> Labels:
    """The labels as text without spaces around it, and with each accent encoded in one way."""
    return np.array([unicodedata.normalize("NFC", str(label)).strip() for label in labels], object)


def _warn_of_slip(labels: Labels, row_codes: Ints, rows: Rows, header: object) -> None:
    """Point out a label in a single row that is its track's but for case or punctuation."""
    if labels.dtype.kind != "O" or len(labels) > _MOST_LABELS or rows.track_names is None:
        return
    counts = np.bincount(row_codes + 1, minlength=len(labels) + 1)[1:]
    for code in np.flatnonzero(counts == 1):
        track = rows.track[np.argmax(row_codes == code)]
        for other in np.setdiff1d(row_codes[rows.track == track], [code, -1]):
            if _letters_of(labels[other]) == _letters_of(labels[code]):
                warn(
                    f"Track {printable(rows.track_names[track])} has {labels[code]!r} in one row "
                    f"of column {header!r}, and {labels[other]!r} in others. They were taken as "
                    "two labels; if that is a slip, mend the cell.",
                    InputWarning,
                )
                return


def _letters_of(label: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(label)).casefold())


def _without_stray_spaces(
    labels: Labels, row_codes: Ints, rows: Rows, header: object
) -> tuple[Ints, Labels]:
    """Merge labels that look the same, as with a space at the end, and warn of the first.

    Returns the new code for each old one, followed by −1 for a blank, and the new labels.
    """
    trimmed = _as_seen(labels)
    merged, distinct = pd.factorize(trimmed)
    if len(distinct) == len(labels):
        return np.append(merged, -1), labels

    is_padded = np.array([str(label) for label in labels], object) != trimmed
    is_stray = is_padded & (np.bincount(merged)[merged] > 1)
    stray_rows = np.flatnonzero(np.append(is_stray, False)[row_codes])
    if len(stray_rows) and rows.track_names is not None:
        code = row_codes[stray_rows[0]]
        other = next(k for k in np.flatnonzero(merged == merged[code]) if k != code)
        warn(
            f"Track {printable(rows.track_names[rows.track[stray_rows[0]]])} has "
            f"{labels[code]!r} in column {header!r}, where other rows have {labels[other]!r}. They "
            "look the same, and were taken as one label.",
            InputWarning,
        )
    return np.append(merged, -1), np.asarray(distinct)


def _is_plainly_measured(column: pd.Series, rows: Rows) -> bool:
    """A quick look that rules out most columns of measurements before all their rows are hashed."""
    assert rows.source is not None
    spread = column.iloc[:: len(column) // _ROWS_JUDGED + 1]
    if spread.nunique() <= _MOST_LABELS:
        return False
    first = pd.Series(column.iloc[rows.source[:_ROWS_JUDGED] % len(column)].to_numpy())
    return bool((first.groupby(rows.track[:_ROWS_JUDGED]).nunique(dropna=False) > 1).any())


def _are_labels(distinct: Labels, n_rows: int) -> bool:
    """Whether the distinct values of a column are few and short, as labels are."""
    are_few = len(distinct) <= min(_MOST_LABELS, n_rows / _FEWEST_ROWS_PER_LABEL)
    return are_few and all(len(str(label)) <= _LONGEST_LABEL for label in distinct)


def _decode(codes: Ints, labels: Labels) -> Labels:
    """The labels of these codes as numbers or text. The code −1, for a blank, gives NaN or ""."""
    if labels.dtype.kind not in "iuf":
        labels = np.array([*map(str, labels), ""])
    elif (codes < 0).any():
        labels = np.append(labels.astype(float), np.nan)
    return labels[codes]


def stack_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables one below the other. A column that is categorical in all that have it stays so.

    Its categories are those of the first table, followed by any new ones of the others.
    """
    dtypes: dict[Hashable, list[Any]] = {}
    for table in tables:
        for header, dtype in table.dtypes.items():
            dtypes.setdefault(header, []).append(dtype)
    for header in dtypes:
        tables = with_labels_alike(tables, header)
    stacked = pd.concat(tables, ignore_index=True)
    for header, own in dtypes.items():
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in own):
            in_order = dict.fromkeys(label for dtype in own for label in dtype.categories)
            stacked[header] = pd.Categorical(stacked[header], list(in_order))
    return stacked
