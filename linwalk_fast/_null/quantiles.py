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
    """The number asked for, or a default that depends on the job alone, never on the machine."""
    if n_paths is not None:
        return checks.whole("n_paths", n_paths, 1)
    affordable = int(_DEFAULT_BUDGET / cost) // 1000 * 1000
    return math.ceil(min(DEFAULT_PATHS, max(affordable, _FEWEST_PATHS, 10 / alpha)))


def levels(alphas: object) -> list[float]:
    return list(
        dict.fromkeys(checks.probability("alpha", a) for a in checks.several("alpha", alphas))
    )


def p_values(at_least: Any, n_paths: int) -> Doubles:
    return (1 + at_least) / (1 + n_paths)


def rank_of(alpha: float, n_paths: int) -> int:
    """The threshold is the rank-th largest maximum: exactly then M > Q means p ≤ α."""
    guess = int(alpha * (n_paths + 1))
    rank = max(k for k in (guess - 1, guess, guess + 1) if p_values(k - 1, n_paths) <= alpha)
    if rank < 1:
        raise ValueError(
            f"alpha={alpha:g} is too small for {n_paths:,} paths. Use n_paths of at least "
            f"{1 / alpha:,.0f}, and {100 / alpha:,.0f} for a steady threshold."
        )
    return rank


def threshold_error(largest: Callable[[int], Doubles], rank: int, n_paths: int) -> Doubles:
    """The standard error, from the order statistics two binomial deviations to either side."""
    deviation = math.sqrt(rank * (1 - rank / (n_paths + 1)))
    above = max(rank - math.ceil(2 * deviation), 1)
    below = min(rank + math.ceil(2 * deviation), n_paths)
    if above == below:
        return np.full_like(largest(rank), np.nan)
    return (largest(above) - largest(below)) * deviation / (below - above)
