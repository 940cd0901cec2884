"""The arguments `by` and `replicate` as labels of tracks or of samples, and their order."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.paths import FOLDERS, PLACES, place_labels
from linwalk_fast._input.conditions import KEPT, UNPLACED, kept_name
from linwalk_kernels.arrays import Ints

# A minus is a sign only at the start of a word, and not in "day-2".
_NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)")


class Labelled(NamedTuple):
    """What one argument says of the tracks."""

    labels: pd.Series  # one for each track, or for each sample; blanks are missing
    of_samples: bool
    categories: list[Any]  # the labels in the user's own order, if there is one
    named: list[Any]  # all labels that were given, even for tracks that the result lacks


def read_design(
    result: xr.Dataset, by: object, replicate: object, paired: bool
) -> tuple[Labelled, Labelled | None]:
    """Return the conditions, and the replicates if any were given."""
    places = {}
    if FOLDERS in result.attrs:
        places = place_labels(json.loads(result.attrs[FOLDERS]), by, paired)

    def read(given: object, argument: str) -> Labelled:
        if isinstance(given, str) and given in places and not _has_column(result, given):
            given = partial(_label_of_file, places[given])
        return read_labels(result, given, argument)

    return read(by, "by"), None if replicate is None else read(replicate, "replicate")


def _has_column(result: xr.Dataset, column: str) -> bool:
    return kept_name(column) in result or f"sample_{kept_name(column)}" in result


def _label_of_file(labels: Mapping[str, str], track: object) -> str | None:
    """Return the label of the file in a name FILE:TRACK. Either part may hold colons itself."""
    name = str(track)
    while name := name.rpartition(":")[0]:
        if name in labels:
            return labels[name]
    return None


def read_labels(result: xr.Dataset, given: Any, argument: str) -> Labelled:
    """Return the labels from a column's name, or from a mapping or function of the tracks."""
    if isinstance(given, str):
        return _of_column(result, given, argument)
    if isinstance(given, xr.DataArray):
        given = given.to_series()
    if isinstance(given, pd.Series) and _is_column_of_rows(result, given):
        raise ValueError(
            f"{argument} has a label for each row of the table, and not for each track. Give the "
            f"name of the column instead, as in {argument}={str(given.name)!r}."
        )
    categories = []
    if isinstance(given, pd.Series) and isinstance(given.dtype, pd.CategoricalDtype):
        categories = given.cat.categories.tolist()
    named = []
    if isinstance(given, Mapping | pd.Series):
        mapping = dict(given.items())
        named = list(mapping.values())
        given = mapping.get
    if not callable(given):
        raise ValueError(
            f"{argument} must name a column, or map tracks to labels; got a {type(given).__name__}."
        )
    labels = [given(track) for track in result.indexes["track"]]
    return Labelled(pd.Series(labels, dtype=object), False, categories, _distinct(named + labels))


def _is_column_of_rows(result: xr.Dataset, given: pd.Series) -> bool:
    """Whether this is a column of the analysed table, whose row numbers would pass for tracks."""
    n_samples = result.sizes.get("sample", 0)
    is_kept = {kept_name(given.name), f"sample_{kept_name(given.name)}"} & set(result.data_vars)
    indexed_by_tracks = given.index.name is not None  # as from `groupby` or `set_index`
    has_rows = len(given) >= n_samples > 0
    return has_rows and not indexed_by_tracks and (bool(is_kept) or len(given) == n_samples)


def _of_column(result: xr.Dataset, column: str, argument: str) -> Labelled:
    """Return the labels of a column that the result has kept, for its tracks or for its samples."""
    name = kept_name(column)
    of_samples = name not in result
    if not _has_column(result, column):
        names = (str(each).removeprefix("sample_") for each in result.data_vars)
        kept = [each.removeprefix(KEPT) for each in names if each.startswith(KEPT)]
        raise ValueError(
            f"{argument}={column!r} is no column of labels; the result has {kept}. "
            f"{_remedy(result, column)}, or give a dict from tracks to labels."
        )
    labels = pd.Series(result[f"sample_{name}" if of_samples else name].values)
    labels = labels.mask(labels == "")
    categories = json.loads(result.attrs.get("categories", "{}")).get(name, [])
    without_positions = json.loads(result.attrs.get(UNPLACED, "{}")).get(name, [])
    named = labels.dropna().unique().tolist() + without_positions
    return Labelled(labels, of_samples, categories, named)


def _remedy(result: xr.Dataset, column: str) -> str:
    """Return how to come by the labels of a column that the result lacks."""
    to_keep = f"If your data have such a column, read them with keep={column!r}"
    if column in PLACES:
        return (
            f"{to_keep}. To go by each track's {column}, analyse several files together with "
            "open_tracks"
        )
    if FOLDERS in result.attrs:
        return f"{to_keep}. Otherwise say 'file' or 'folder'"
    return to_keep


def _distinct(labels: list[Any]) -> list[Any]:
    return list(pd.Series(labels, dtype=object).dropna().unique())


def storable(labels: Any) -> np.ndarray:
    """Return labels as numbers if they are, and else as text, which netCDF can hold."""
    values = np.asarray(labels)
    return values if values.dtype.kind in "iuf" else np.array([str(each) for each in values])


def display_places(conditions: list[Any], categories: list[Any]) -> Ints:
    """Return each condition's place in print: that of its category, or else in natural order."""
    place_of_category = {_natural_key(each): k for k, each in enumerate(categories)}
    keys = [_natural_key(each) for each in conditions]
    order = sorted(
        range(len(keys)), key=lambda k: (place_of_category.get(keys[k], len(categories)), keys[k])
    )
    return np.argsort(order)


def _natural_key(label: object) -> tuple[str | float, ...]:
    """Return a label as text and numbers in turn, so that "2 µM" sorts before "10 µM"."""
    if isinstance(label, int | float | np.number) and not isinstance(label, bool):
        return "", float(label), "", ""
    parts = _NUMBER.split(str(label))
    in_turn = [float(part) if k % 2 else part.casefold() for k, part in enumerate(parts)]
    # Labels that differ only in case or in their zeros must not tie.
    return *in_turn[:-1], f"{in_turn[-1]}\0{label}"
