"""Tracks from files, with what `--by` and `--annotate` need of them."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._input.conditions import kept_name
from linwalk_fast._io.files import TrackFiles
from linwalk_fast._io.sheet import Dialect
from linwalk_fast._io.tracks import TrackOptions
from linwalk_fast.cli._request import Request

_PLACES = ("file", "folder")  # what `--by` and `--replicate` may name, other than a column
DESIGN = ("by", "replicate", "reference", "paired")  # the options that ask for a comparison


def open_files(request: Request, reading: dict[str, Any]) -> TrackFiles:
    """The files as a batch, with the columns that name its conditions and replicates."""
    dialect = Dialect(**{field.name: reading.pop(field.name, None) for field in fields(Dialect)})
    sources = request.sources
    groups = [name for name in (request.by, request.replicate) if name is not None]
    keep = list(dict.fromkeys([*request.keep, *(name for name in groups if name not in _PLACES)]))
    labels = {}
    if "file" in groups:
        # Files of one name in several folders are the same replicate, if those are paired.
        are_paired = request.paired and request.by != "file"
        labels["file"] = {name: path.name if are_paired else name for name, path in sources.items()}
    if "folder" in groups:
        labels["folder"] = _folder_names(sources)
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


def _folder_names(sources: Mapping[str, Path]) -> dict[str, str]:
    """The name of each file's folder; or its path, if two different folders share a name."""
    folders = {name: path.absolute().parent for name, path in sources.items()}
    if len({folder.name for folder in folders.values()}) == len(set(folders.values())):
        return {name: folder.name for name, folder in folders.items()}
    return {name: str(path.parent) for name, path in sources.items()}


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
