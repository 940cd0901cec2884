"""Tracks from files, with what `--by` and `--annotate` need of them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._io import tracks
from linwalk_fast._io.sheet import Dialect
from linwalk_fast._result.annotate import findings_by_row, unused_names
from linwalk_fast.cli._request import Request

_PLACES = ("file", "folder")


def read_files(request: Request, reading: dict[str, Any]) -> dict[str, tracks.Read]:
    dialect = Dialect(
        *(reading.pop(name, None) for name in ("encoding", "decimal", "dayfirst", "sheet"))
    )
    groups = [name for name in (request.by, request.replicate) if name is not None]
    keep = list(dict.fromkeys([*request.keep, *(name for name in groups if name not in _PLACES)]))
    how = tracks.Request(**reading, keep=keep if keep or groups else None)
    files = {}
    folders = _folder_names(request.sources)
    for name, path in request.sources.items():
        files[name] = tracks.read_file(path, dialect, how, whole=request.annotate is not None)
        for place, label in zip(_PLACES, (name, folders[name]), strict=True):
            if place in groups:
                files[name].tidy[place] = label
    return files


def _folder_names(sources: Mapping[str, Path]) -> dict[str, str]:
    """Their own names, or their paths where two share a name."""
    folders = {name: path.absolute().parent for name, path in sources.items()}
    distinct = len({each.name for each in folders.values()}) == len(set(folders.values()))
    return {
        name: each.name if distinct else str(sources[name].parent) for name, each in folders.items()
    }


def annotated(
    files: Mapping[str, tracks.Read], joined: pd.DataFrame, result: xr.Dataset
) -> pd.DataFrame:
    """Each file's own rows, or where one holds several tracks, a row for each sample."""
    found = findings_by_row(joined, result)
    start = 0
    parts = []
    for name, read in files.items():
        own = found.iloc[start : start + len(read.tidy)]
        start = start + len(read.tidy)
        table = read.tidy if read.whole is None else read.whole
        own = own.set_axis(table.index if read.whole is None else pd.Index(read.source))
        part = pd.concat(
            [table, own.set_axis(unused_names(table, own), axis=1).reindex(table.index)], axis=1
        )
        if len(files) > 1 and "file" not in part:
            part.insert(0, "file", name)
        parts.append(part)
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


def comparison(request: Request, result: xr.Dataset) -> xr.Dataset:
    compared = lw.compare(result, request.by, replicate=request.replicate)
    if request.reference is None:
        return compared
    named = {
        f"{each:g}" if isinstance(each, float) else str(each): each
        for each in compared["condition"].values.tolist()
    }
    reference = named.get(request.reference, request.reference)
    return lw.compare(result, request.by, replicate=request.replicate, reference=reference)
