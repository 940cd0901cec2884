"""How a null is to be simulated: with plain or with weighted paths, and how many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._null import quantiles
from linwalk_fast._null.importance import WeightedNull, can_be_weighted
from linwalk_fast.models import Null
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Cells

_WEIGHTED_PATHS = 50_000
_FEWEST_WEIGHTED = 4000
_WEIGHTED_BUDGET = 3e9  # nanoseconds of one core, for each window set
_FEWEST_UNASKED = 256  # with fewer paths than this, importance sampling is not chosen unasked


@dataclass(frozen=True)
class Plan:
    """How many paths to simulate, and whether they are weighted by importance sampling."""

    n_paths: int
    weighted: bool
    may_extend: bool = False  # whether weighted paths give the p-values that plain ones cannot

    @property
    def attrs(self) -> dict[str, Any]:
        """The plan as a result records it. The plain sampler goes unmentioned."""
        if self.weighted:
            return {"n_paths": self.n_paths, "sampler": "importance"}
        return {"n_paths": self.n_paths}


def check_sampler(sampler: object) -> str | None:
    """Return the user's `sampler` if it is None, "plain" or "importance"; else raise ValueError."""
    return None if sampler is None else checks.one_of("sampler", sampler, ("plain", "importance"))


def plan(
    jobs: Sequence[tuple[Null, Cells]], alphas: Sequence[float], n_paths: object, sampler: object
) -> Plan:
    """Choose the sampler and the number of paths for these nulls, where the user has not.

    Unasked, weighted paths serve where plain ones would be too few for α, or cut short by their
    cost.
    """
    sampler = check_sampler(sampler)
    alpha = min(alphas)
    longest = (null.cost(Cells(cells.lengths[-1:], (cells.windows,))) for null, cells in jobs)
    paths = quantiles.paths_for(n_paths, max(longest, default=1), alpha)
    possible = sampler is None and all(can_be_weighted(null) for null, _ in jobs)
    cut_short = n_paths is None and paths < quantiles.DEFAULT_PATHS
    refused = quantiles.p_values(0, paths) > alpha and paths >= _FEWEST_UNASKED
    if sampler != "importance" and not (possible and (cut_short or refused)):
        quantiles.rank_of(alpha, paths)  # raises if the paths are too few for α
        return Plan(paths, False, possible)
    costs = [
        WeightedNull.of(null, cells, alphas).cost() / len(cells.window_sets) for null, cells in jobs
    ]
    if n_paths is None:
        paths = weighted_paths(max(costs, default=1), _WEIGHTED_PATHS)
    return Plan(paths, True)


def weighted_paths(cost: float, most: int) -> int:
    """Return how many weighted paths of `cost` nanoseconds the budget allows, within limits."""
    affordable = int(_WEIGHTED_BUDGET / cost) // 1000 * 1000
    return min(most, max(affordable, _FEWEST_WEIGHTED))


def check_reached(thresholds: Doubles, n_paths: int) -> None:
    """Raise ValueError if any threshold is NaN, as the weighted paths did not reach its level."""
    if np.isnan(thresholds).any():
        raise ValueError(f"{n_paths:,} weighted paths are too few to reach that alpha; use more.")
