"""A table's paths split over the jobs of an array, and joined again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from linwalk_fast._core.shard import Shard, describe_differences, problems_with
from linwalk_fast._null.grid import TableGrid
from linwalk_fast._null.importance import can_be_weighted
from linwalk_fast._null.pieces import DamagedPieceError, Piece, read_piece, write_piece
from linwalk_fast._null.plan import Plan
from linwalk_fast._null.table import TableJob


def write_shard(path: Path, job: TableJob, shard: Shard, piece: Piece) -> None:
    """Write a shard's counted maxima, with all that `merge_shards` needs to make the table."""
    request = {"alphas": job.alphas, "n_paths": job.n_paths, "shards": shard.count}
    header: dict[str, Any] = {"settings": job.settings, "request": request, "shard": shard.index}
    header["may_extend"] = job.plan.may_extend
    write_piece(path, piece, header | {"paths": shard.share_of(job.n_paths)})


def merge_shards(paths: Sequence[Path]) -> xr.Dataset:
    """Add up the files of all shards of one table, and return that table.

    Raise one ValueError that lists every shard that is damaged, repeated, missing or of another
    table.
    """
    total = Piece.empty()
    problems = []
    first: dict[str, Any] = {}
    found: dict[str, tuple[Shard, dict[str, Any]]] = {}
    for path in paths:
        try:
            piece, header = read_piece(path)
        except DamagedPieceError as error:
            problems.append(str(error))
            continue
        if "shard" not in header:
            problems.append(f"{path} is a checkpoint's chunk, not a shard")
            continue
        first = first or header
        shard = Shard(header["shard"], header["request"]["shards"])
        name = f"{path} (again)" if str(path) in found else str(path)
        found[name] = shard, header["settings"] | header["request"]
        if not describe_differences(first["settings"], header["settings"]):
            total += piece

    problems += problems_with(found)
    if problems or not first:
        raise ValueError("Cannot merge:\n  " + "\n  ".join(problems or ["no shards were given"]))
    request = first["request"]
    grid = TableGrid.from_settings(first["settings"])
    weighted = first["settings"].get("sampler") == "importance"
    chosen = Plan(request["n_paths"], weighted, first.get("may_extend", can_be_weighted(grid.null)))
    return TableJob(grid, request["alphas"], chosen).table(total)
