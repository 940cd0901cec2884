"""A result as one shard of a job array, and the results of all shards as one.

A shard is an ordinary result for some of the files. It also says which shard it is and how it was
made, and holds in one variable of bytes what else `merge` needs.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch.joining import CommonLabels, joined_attrs
from linwalk_fast._batch.packing import pack, unpack
from linwalk_fast._core.paths import FOLDERS
from linwalk_fast._core.release import release
from linwalk_fast._core.shard import Shard, problems_with
from linwalk_fast._core.statistics import q_values
from linwalk_fast._input.common_units import CONVERTED
from linwalk_fast._input.conditions import KEPT, UNPLACED
from linwalk_fast._input.samples import Arrays
from linwalk_fast._result.assembly import with_provenance

SHARD = "shard"
"""A key in `attrs`: JSON with a shard's number, and the settings that all shards must share."""

_FOR_MERGE = "shard_bytes"
_DIMS = ("track", "change", "segment", "outlier", "defect", "gap", "bout", "sample")
# These describe a shard's own data, and not how it was set.
_MAY_DIFFER = (
    SHARD,
    FOLDERS,
    "columns",
    "categories",
    UNPLACED,
    CONVERTED,
    "backend",
    "measured_on",
)


class EmptyShard(ValueError):
    """A shard has nothing to analyse. That is no fault of the batch, so `merge` must go on.

    Its `result` is to be stored in the shard's place, and lists all its files as skipped.
    """

    def __init__(
        self, message: str, reasons: Mapping[str, str], shard: Shard, settings: dict[str, Any]
    ) -> None:
        super().__init__(message)
        listing = with_skipped(xr.Dataset(attrs=with_provenance("cpu")), reasons)
        self.result = as_shard(listing, shard, settings, {})


def is_empty(shard: xr.Dataset) -> bool:
    """Whether a stored shard stands for an `EmptyShard`."""
    return "track" not in shard.dims


def with_skipped(result: xr.Dataset, reasons: Mapping[str, str]) -> xr.Dataset:
    """Return the result with the files that could not be read, if there are any."""
    if not reasons:
        return result
    return result.assign(
        skipped_file=("skipped", np.array(list(reasons))),
        skipped_reason=("skipped", np.array(list(reasons.values()))),
    )


def as_shard(
    result: xr.Dataset, shard: Shard, settings: dict[str, Any], for_merge: dict[str, Any]
) -> xr.Dataset:
    """Return a result marked as a shard. `for_merge["settings"]` join the reader's `settings`."""
    settings = settings | for_merge.get("settings", {}) | {"release": release()}
    header = {"index": shard.index, "count": shard.count, "settings": settings}
    packed = np.frombuffer(pack(for_merge), np.int8)
    marked = result.assign({_FOR_MERGE: ("shard_byte", packed)})
    return marked.assign_attrs({SHARD: json.dumps(header, default=str)})


def in_order(named: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return all shards of one analysis in turn, or raise an error that lists all that is wrong."""
    problems = []
    found = {}
    settings: dict[str, Any] = {}
    # An empty shard shows only how its files were read, and borrows the rest from a full one.
    for name, result in sorted(named.items(), key=lambda pair: is_empty(pair[1])):
        if SHARD not in result.attrs or _FOR_MERGE not in result:
            problems.append(f"{name} is a result, but was not made with --shard")
            continue
        header = json.loads(result.attrs[SHARD])
        if not is_empty(result):
            settings = _settings_shown_by(result) | header["settings"]
        found[name] = Shard(header["index"], header["count"]), settings | header["settings"]
    problems += problems_with(found)
    if problems:
        raise ValueError("Cannot merge:\n  " + "\n  ".join(problems + _remedies(found)))
    return {name: named[name] for name in sorted(found, key=lambda name: found[name][0].index)}


def _settings_shown_by(result: xr.Dataset) -> dict[str, Any]:
    """Return all that must be the same in the results of all shards."""
    settings = {key: own for key, own in result.attrs.items() if key not in _MAY_DIFFER}
    for coordinate in "component", "window":
        if coordinate in result.coords:
            settings[f"{coordinate}s"] = result[coordinate].values.tolist()
    settings["kind of times"] = result["segment_start"].dtype.kind.replace("i", "f")
    settings["table of samples"] = "kept" if "sample" in result.dims else "left out"
    settings["stated error"] = "used" if "sample_error" in result else "not used"
    return settings


def _remedies(found: Mapping[str, tuple[Shard, dict[str, Any]]]) -> list[str]:
    """Return advice on the settings that can differ even if all jobs ran the same command."""
    windows = {str(own["windows"]) for _, own in found.values() if "windows" in own}
    if len(windows) > 1:
        return ["Each shard fits the default windows to its own tracks; give all jobs --windows."]
    return []


def kept_for_merge(name: str, shard: xr.Dataset) -> dict[str, Any]:
    """Return what a method gave to `as_shard`."""
    try:
        return dict(unpack(shard[_FOR_MERGE].values.tobytes()))
    except ValueError as error:
        raise ValueError(f"Cannot merge {name}: {error}.") from None


def concatenated(shards: Mapping[str, xr.Dataset], spellings: list[str]) -> xr.Dataset:
    """Return the tracks and tables of all shards in one result, with new q-values."""
    parts = _with_common_labels([own.drop_vars(_FOR_MERGE) for own in shards.values()], spellings)
    variables = {}
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        own = [part.variables[name] for part in parts if name in part.variables]
        dim = own[0].dims[0] if own[0].dims else None
        variables[name] = own[0]
        if dim in _DIMS:
            values = np.concatenate([each.values for each in own])
            variables[name] = xr.Variable(own[0].dims, values, own[0].attrs)
    if "q_value" in variables:
        variables["q_value"].values = q_values(variables["p_value"].values)

    attrs = joined_attrs({name: own.attrs for name, own in shards.items()})
    attrs.pop(SHARD, None)
    backends = {each for part in parts for each in part.attrs["backend"].split(",")}
    attrs["backend"] = ",".join(sorted(backends))
    if notes := [part.attrs[CONVERTED] for part in parts if CONVERTED in part.attrs]:
        attrs[CONVERTED] = "; ".join(dict.fromkeys(notes))
    return xr.Dataset(variables, attrs=attrs)


def _with_common_labels(parts: list[xr.Dataset], spellings: list[str]) -> list[xr.Dataset]:
    """Return the shards with the same kept columns, in the same form."""

    def labels_in(part: xr.Dataset, prefix: str) -> Arrays:
        names = [str(name) for name in part.data_vars if str(name).startswith(prefix + KEPT)]
        return {name.removeprefix(prefix): part[name].values for name in names}

    of_tracks = [labels_in(part, "") for part in parts]
    of_samples = [labels_in(part, "sample_") for part in parts]
    labels = CommonLabels(of_tracks, of_samples, spellings)
    alike = []
    for k, part in enumerate(parts):
        on_tracks = labels.of_tracks(k, of_tracks[k], part.sizes["track"])
        new = {name: ("track", values) for name, values in on_tracks.items()}
        if labels.on_samples:
            track = part.indexes["track"].get_indexer(part["sample_track"].values)
            on_samples = labels.of_samples(k, of_samples[k], of_tracks[k], track)
            new |= {f"sample_{name}": ("sample", values) for name, values in on_samples.items()}
        alike.append(part.drop_vars(list(of_tracks[k])).assign(new))
    return alike
