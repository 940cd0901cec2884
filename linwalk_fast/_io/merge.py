"""The results of all shards of an analysis, read and joined into that of one run."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from linwalk_fast._batch import shards
from linwalk_fast._detect.merging import with_p_values_of_all
from linwalk_fast._io.store import load
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast._states.merging import with_states_of_all

_SKIPPED = ["skipped_file", "skipped_reason"]


def merge_results(paths: Sequence[Path]) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the result of the whole batch, and the settings that its shards share."""
    named = {}
    for path in paths:
        name = f"{path} (again)" if str(path) in named else str(path)
        try:
            named[name] = load(path)
        except ValueError as error:
            raise ValueError(f"Cannot merge: {error}") from None
    named = shards.in_order(named)
    reasons: dict[str, str] = {}
    for shard in named.values():
        if "skipped" in shard.dims:
            files, why = (shard[name].values.tolist() for name in _SKIPPED)
            reasons |= dict(zip(files, why, strict=True))
    named = {
        name: shard.drop_vars(_SKIPPED, errors="ignore")
        for name, shard in named.items()
        if not shards.is_empty(shard)
    }
    if not named:
        raise ValueError(f"No shard has a track. The first reason: {next(iter(reasons.values()))}")

    settings = json.loads(next(iter(named.values())).attrs[shards.SHARD])["settings"]
    kept = [shards.kept_for_merge(name, result) for name, result in named.items()]
    merged = shards.concatenated(named, [own["spellings"] for own in kept])
    if kind_of(merged) is Kind.STATES:
        merged = with_states_of_all(merged, kept)
    elif kind_of(merged) is Kind.DETECT:
        merged = with_p_values_of_all(merged, kept)
    return shards.with_skipped(merged, reasons), settings
