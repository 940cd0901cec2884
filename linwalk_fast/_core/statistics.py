"""Small statistical tools. SciPy loads late, so that importing the package stays quick."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles


def chi_square_tail(statistic: Any, freedom: Any) -> Doubles:
    from scipy.special import chdtrc

    if isinstance(freedom, int) and freedom == 1:  # fifty times faster
        return 2 * normal_tail(np.sqrt(statistic))
    return chdtrc(freedom, statistic)


def f_tail(squares: Any, freedom: Any, residual_freedom: Any) -> Doubles:
    """The tail of a sum of squares that was divided by an estimated variance."""
    from scipy.special import fdtrc

    return fdtrc(freedom, residual_freedom, squares / freedom)


def normal_tail(z: object) -> Doubles:
    from scipy.special import ndtr

    return ndtr(-np.asarray(z))


def more_than_chance(flags: NDArray[np.bool_], rate: float) -> bool:
    """Whether more tracks are flagged than a check with this false-alarm rate explains."""
    from scipy.special import bdtrc

    flagged = int(flags.sum())
    return flagged > 0 and bool(bdtrc(flagged - 1, len(flags), rate) < 0.045)


def q_values(p_values: Doubles) -> Doubles:
    """Benjamini and Hochberg's adjusted p-values, among those that are not NaN."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.argsort(-p_values[tested])]
    result = np.full(len(p_values), np.nan)
    result[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return result


def chi_square_point(tail: float, freedom: float) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, tail))


def f_points(tail: float, freedom: float, residual_freedom: Doubles) -> Doubles:
    from scipy.special import betaincinv  # the far tail of `fdtri` is wrong in SciPy 1.13

    share = betaincinv(residual_freedom / 2, freedom / 2, tail)
    return residual_freedom / freedom * (1 - share) / share
