"""Tracks from files, with what `--by` and `--annotate` need of them."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._input.conditions import kept_name
from linwalk_fast._io.sheet import Dialect
from linwalk_fast._io.tracks import TrackFile, TrackOptions, read_file
from linwalk_fast._result.annotate import findings_by_row, unused_names
from linwalk_fast.cli._request import Request

_PLACES = ("file", "folder")  # what `--by` and `--replicate` may name, other than a column


def read_files(request: Request, reading: dict[str, Any]) -> dict[str, TrackFile]:
    """Read each file, with the columns that name its conditions and replicates."""
    dialect = Dialect(**{field.name: reading.pop(field.name, None) for field in fields(Dialect)})
    groups = [name for name in (request.by, request.replicate) if name is not None]
    group_columns = [name for name in groups if name not in _PLACES]
    keep = list(dict.fromkeys([*request.keep, *group_columns]))
    options = TrackOptions(**reading, keep=keep if keep or groups else None)

    folders = _folder_names(request.sources)
    files = {}
    for name, path in request.sources.items():
        file = read_file(path, dialect, options, whole=request.annotate is not None)
        if "file" in groups:
            # Files of one name in several folders are the same replicate, if those are paired.
            file.tidy["file"] = path.name if request.paired and request.by != "file" else name
        if "folder" in groups:
            file.tidy["folder"] = folders[name]
        files[name] = file
    return files


def _folder_names(sources: Mapping[str, Path]) -> dict[str, str]:
    """The name of each file's folder; or its path, if two different folders share a name."""
    folders = {name: path.absolute().parent for name, path in sources.items()}
    if len({folder.name for folder in folders.values()}) == len(set(folders.values())):
        return {name: folder.name for name, folder in folders.items()}
    return {name: str(path.parent) for name, path in sources.items()}


def annotated_rows(
    files: Mapping[str, TrackFile], joined: pd.DataFrame, result: xr.Dataset
) -> pd.DataFrame:
    """The table for `--annotate`: each file's own rows, with the findings beside them.

    A wide file, whose rows hold several tracks, gives a row for each sample instead.
    """
    findings = findings_by_row(joined, result)
    start = 0
    parts = []
    for name, file in files.items():
        own = findings.iloc[start : start + len(file.tidy)]
        start += len(file.tidy)
        table = file.tidy if file.whole is None else file.whole
        rows = table.index if file.whole is None else pd.Index(file.source)
        own = own.set_axis(rows).set_axis(unused_names(table, own), axis=1)
        part = pd.concat([table, own.reindex(table.index)], axis=1)
        if len(files) > 1 and "file" not in part:
            part.insert(0, "file", name)
        parts.append(part)
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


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
