"""Tracks from files, with what `--by` and `--annotate` need of them."""

from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._core.paths import PLACES, folder_names, place_labels
from linwalk_fast._input.conditions import kept_name
from linwalk_fast._io.files import TrackFiles
from linwalk_fast._io.sheet import Dialect
from linwalk_fast._io.tracks import TrackOptions
from linwalk_fast.cli._request import Request

DESIGN = ("by", "replicate", "reference", "paired")  # the options that ask for a comparison


def open_files(request: Request, reading: dict[str, Any]) -> TrackFiles:
    """The files as a batch, with the columns that name its conditions and replicates."""
    dialect = Dialect(**{field.name: reading.pop(field.name, None) for field in fields(Dialect)})
    sources = request.sources
    groups = [name for name in (request.by, request.replicate) if name is not None]
    keep = list(dict.fromkeys([*request.keep, *(name for name in groups if name not in PLACES)]))
    of_places = place_labels(folder_names(sources), request.by, request.paired)
    labels = {place: of_places[place] for place in PLACES if place in groups}
    options = TrackOptions(
        **reading,
        keep=keep if keep or groups else None,
        # The name of a single file tells no tracks apart, so a column of that name is meant.
        kept_if_there=tuple(labels) if len(sources) == 1 else (),
    )
    design = {name: getattr(request, name) for name in DESIGN}
    return TrackFiles(
        sources, dialect, options, None, request.skip_bad, request.shard, labels, design
    )


def comparison(request: Request, result: xr.Dataset) -> xr.Dataset:
    """Compare the conditions that the request names."""
    return lw.compare(
        result,
        request.by,
        replicate=request.replicate,
        reference=_reference(request, result),
        paired=request.paired,
    )


def _reference(request: Request, result: xr.Dataset) -> object:
    """The condition that `--reference` means. That is text, but may name one that is a number."""
    if request.reference is None:
        return None
    name = kept_name(request.by)
    labels = result.get(name, result.get(f"sample_{name}"))
    if labels is None or labels.dtype.kind not in "iuf":
        return request.reference
    numbers = np.unique(labels.values).tolist()
    by_spelling = {f"{number:g}": number for number in numbers if isinstance(number, float)}
    by_spelling |= {str(number): number for number in numbers}
    return by_spelling.get(request.reference, request.reference)
