"""The jobs of an array: each one's share of the work, and whether their results belong together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Shard:
    """One of `count` equal parts of the paths or the files, for one job of an array."""

    index: int  # from 0
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """Read "I/N". Shard N/N is shard 0/N, so arrays may count from 0 or from 1."""
        match = re.fullmatch(r"([0-9]+)/([0-9]+)", text.strip())
        if not match or not int(match[1]) <= int(match[2]) > 0:
            raise ValueError(
                "A shard is I/N, such as 3/20 for part 3 of 20, with I from 0 to N − 1 or from 1 "
                f"to N; got {text!r}."
            )
        return cls(int(match[1]) % int(match[2]), int(match[2]))

    def share_of(self, total: int) -> tuple[int, int]:
        """Return this shard's range [start, stop) of `total` items."""
        return total * self.index // self.count, total * (self.index + 1) // self.count

    def __str__(self) -> str:
        name = f"{self.index}/{self.count}"
        return name if self.index else f"{name} (or {self.count}/{self.count})"


def describe_differences(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    """Describe the settings that differ, for a message; return "" if none does."""
    keys = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
    return "; ".join(f"{k} is {str(theirs.get(k))[:60]}, not {str(ours.get(k))[:60]}" for k in keys)


def problems_with(found: Mapping[str, tuple[Shard, dict[str, Any]]]) -> list[str]:
    """Return a line for each shard that is repeated, missing, or set otherwise than the first.

    `found` has each file's shard and settings. The first says how many shards there should be.
    """
    if not found:
        return []
    first_name, (first, ours) = next(iter(found.items()))
    problems = []
    seen: dict[int, str] = {}
    for name, (shard, theirs) in found.items():
        counts = {"shards": first.count}, {"shards": shard.count}
        if different := describe_differences(ours | counts[0], theirs | counts[1]):
            problems.append(
                f"{name} was made with other settings than {first_name}: its {different}"
            )
        elif shard.index in seen:
            problems.append(f"shard {shard} is repeated: {seen[shard.index]} and {name}")
        else:
            seen[shard.index] = name
    if missing := [str(Shard(k, first.count)) for k in range(first.count) if k not in seen]:
        problems.append(f"missing shards: {', '.join(missing)}")
    return problems
