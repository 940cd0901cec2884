"""The one rule that ties α, the threshold and the p-value, and how many paths to use."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from linwalk_fast._core import checks
from linwalk_kernels.arrays import Doubles

DEFAULT_PATHS = 100_000
_FEWEST_PATHS = 1000
_DEFAULT_BUDGET = 1e10  # nanoseconds of one core


def paths_for(n_paths: object, cost: float, alpha: float = 0.05) -> int:
    """Return the number of paths asked for, or a default for paths of `cost` nanoseconds each.

    The default depends on the job alone, never on the machine. It is what the budget allows, but
    enough for ten maxima beyond the threshold, and at most 100,000.
    """
    if n_paths is not None:
        return checks.whole("n_paths", n_paths, 1)
    affordable = int(_DEFAULT_BUDGET / cost) // 1000 * 1000
    return math.ceil(min(DEFAULT_PATHS, max(affordable, _FEWEST_PATHS, 10 / alpha)))


def levels(alphas: object) -> list[float]:
    """Validate one α or several, and return the distinct ones in the order given."""
    return list(
        dict.fromkeys(checks.probability("alpha", a) for a in checks.several("alpha", alphas))
    )


def p_values(at_least: Any, n_paths: int) -> Doubles:
    """Return the Monte Carlo p-value of a statistic that `at_least` of the null maxima reach."""
    return (1 + at_least) / (1 + n_paths)


def rank_of(alpha: float, n_paths: int) -> int:
    """Return the rank, from the largest, of the null maximum that is the threshold Q for α.

    With exactly this rank, a statistic exceeds Q when its p-value is at most α.
    """
    # The product may round either way, so its neighbours are tried too.
    guess = int(alpha * (n_paths + 1))
    rank = max(k for k in (guess - 1, guess, guess + 1) if p_values(k - 1, n_paths) <= alpha)
    if rank < 1:
        raise ValueError(
            f"alpha={alpha:g} is too small for {n_paths:,} paths. Use n_paths of at least "
            f"{1 / alpha:,.0f}, and {100 / alpha:,.0f} for a threshold that hardly depends on the "
            "seed."
        )
    return rank


def threshold_error(largest: Callable[[int], Doubles], rank: int, n_paths: int) -> Doubles:
    """Return the Monte Carlo standard error of the threshold `largest(rank)`.

    It comes from the order statistics two binomial standard deviations to either side.
    """
    deviation = math.sqrt(rank * (1 - rank / (n_paths + 1)))
    above = max(rank - math.ceil(2 * deviation), 1)
    below = min(rank + math.ceil(2 * deviation), n_paths)
    if above == below:
        return np.full_like(largest(rank), np.nan)
    return (largest(above) - largest(below)) * deviation / (below - above)
