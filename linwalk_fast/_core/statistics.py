"""Tails and quantiles of the usual distributions, and tools for many tests at once.

SciPy is imported inside each function, so that importing the package stays quick.
"""

from typing import Any

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags

# Just under 5 %, so that one track flagged by a check at the 5 % level is no finding for a batch.
_BEYOND_CHANCE = 0.045


def normal_tail(z: object) -> Doubles:
    """P(Z > z) for a standard normal Z."""
    from scipy.special import ndtr

    return ndtr(-np.asarray(z))


def chi_square_tail(statistic: Any, dof: Any) -> Doubles:
    """P(χ² > statistic) with `dof` degrees of freedom."""
    from scipy.special import chdtrc

    if isinstance(dof, int) and dof == 1:  # fifty times faster
        return 2 * normal_tail(np.sqrt(statistic))
    return chdtrc(dof, statistic)


def chi_square_point(tail: float, dof: float) -> float:
    """The value that χ² with `dof` degrees of freedom exceeds with the probability `tail`."""
    from scipy.special import chdtri

    return float(chdtri(dof, tail))


def f_tail(statistic: Any, dof: Any, residual_dof: Any) -> Doubles:
    """The tail of a sum of `dof` squares over an estimated variance: P(F > statistic / dof)."""
    from scipy.special import fdtrc

    return fdtrc(dof, residual_dof, statistic / dof)


def f_points(tail: float, dof: float, residual_dof: Doubles) -> Doubles:
    """The values that F(dof, residual_dof) exceeds with the probability `tail`."""
    from scipy.special import betaincinv  # the far tail of `fdtri` is wrong in SciPy 1.13

    # With F ~ F(m, n), B = n / (n + m·F) ~ Beta(n/2, m/2), and a small B is a large F.
    beta = betaincinv(residual_dof / 2, dof / 2, tail)
    return residual_dof / dof * (1 - beta) / beta


def more_than_chance(flags: Flags, rate: float) -> bool:
    """Whether more tracks are flagged than a check with this false-alarm rate explains.

    This is the one-sided binomial test.
    """
    from scipy.special import bdtrc

    n_flagged = int(flags.sum())
    return n_flagged > 0 and bool(bdtrc(n_flagged - 1, len(flags), rate) < _BEYOND_CHANCE)


def q_values(p_values: Doubles) -> Doubles:
    """Benjamini and Hochberg's adjusted p-values, among those that are not NaN.

    With the m p-values in ascending order, q(i) = min over j ≥ i of m·p(j) / j.
    """
    tested = np.flatnonzero(~np.isnan(p_values))
    descending = tested[np.argsort(-p_values[tested])]
    ranks = np.arange(len(tested), 0, -1)
    result = np.full(len(p_values), np.nan)
    result[descending] = np.minimum.accumulate(p_values[descending] * len(tested) / ranks)
    return result
