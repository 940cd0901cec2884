"""A table's paths split over the jobs of an array, and joined again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from linwalk_fast._null.checkpoint import Span
from linwalk_fast._null.grid import TableGrid, describe_differences
from linwalk_fast._null.importance import can_be_weighted
from linwalk_fast._null.pieces import DamagedPieceError, Piece, read_piece, write_piece
from linwalk_fast._null.plan import Plan
from linwalk_fast._null.table import TableJob


@dataclass(frozen=True)
class Shard:
    """One of `count` equal parts of a table's paths, for one job of an array."""

    index: int  # from 0
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """Read "I/N". Shard N/N is shard 0/N, so arrays may count from 0 or from 1."""
        match = re.fullmatch(r"([0-9]+)/([0-9]+)", text.strip())
        if not match or not int(match[1]) <= int(match[2]) > 0:
            raise ValueError(
                f"A shard is I/N, with I from 0 to N − 1 or from 1 to N; got {text!r}."
            )
        return cls(int(match[1]) % int(match[2]), int(match[2]))

    def paths(self, total: int) -> Span:
        """Return this shard's range [start, stop) of `total` paths."""
        return total * self.index // self.count, total * (self.index + 1) // self.count

    def __str__(self) -> str:
        name = f"{self.index}/{self.count}"
        return name if self.index else f"{name} (or {self.count}/{self.count})"


def write_shard(path: Path, job: TableJob, shard: Shard, piece: Piece) -> None:
    """Write a shard's counted maxima, with all that `merge_shards` needs to make the table."""
    request = {"alphas": job.alphas, "n_paths": job.n_paths, "shards": shard.count}
    header: dict[str, Any] = {"settings": job.settings, "request": request, "shard": shard.index}
    header["may_extend"] = job.plan.may_extend
    write_piece(path, piece, header | {"paths": shard.paths(job.n_paths)})


def merge_shards(paths: Sequence[Path]) -> xr.Dataset:
    """Add up the files of all shards of one table, and return that table.

    Raise one ValueError that lists every shard that is damaged, repeated, missing or of another
    table.
    """
    total = Piece.empty()
    problems = []
    first: dict[str, Any] = {}
    seen: dict[int, Path] = {}
    for path in paths:
        try:
            piece, header = read_piece(path)
        except DamagedPieceError as error:
            problems.append(str(error))
            continue
        if "shard" not in header:
            problems.append(f"{path} is a checkpoint's chunk, not a shard")
            continue
        first = first or header | {"file": path}
        ours = first["settings"] | first["request"]
        theirs = header["settings"] | header["request"]
        if different := describe_differences(ours, theirs):
            problems.append(
                f"{path} was made with other settings than {first['file']}: its {different}"
            )
        elif header["shard"] in seen:
            shard = Shard(header["shard"], ours["shards"])
            problems.append(f"shard {shard} is repeated: {seen[shard.index]} and {path}")
        else:
            seen[header["shard"]] = path
            total += piece

    # The first readable shard says how many there should be.
    n_shards = first["request"]["shards"] if first else 0
    missing = [str(Shard(index, n_shards)) for index in range(n_shards) if index not in seen]
    if missing:
        problems.append(f"missing shards: {', '.join(missing)}")
    if problems or not first:
        raise ValueError("Cannot merge:\n  " + "\n  ".join(problems or ["no shards were given"]))
    request = first["request"]
    grid = TableGrid.from_settings(first["settings"])
    weighted = first["settings"].get("sampler") == "importance"
    chosen = Plan(request["n_paths"], weighted, first.get("may_extend", can_be_weighted(grid.null)))
    return TableJob(grid, request["alphas"], chosen).table(total)
