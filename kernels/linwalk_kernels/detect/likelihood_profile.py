"""What the fits of one change share: their result, and the interval from their profile."""

import math

import numpy as np

from linwalk_kernels.simd.compile import OutDoubles, helper
from linwalk_kernels.simd.lanes import Vector

CANCELLATION = 1e-14
"""The share of a sum of squares that is rounding."""

# The scalars of a fit: the change's time and its 95 % interval, the variance of one component of
# each drift, the residuals' degrees of freedom, and the support for the change.
SCALARS = 7
TIME, LOWER, UPPER, VARIANCE_LEFT, VARIANCE_RIGHT, DOF, SUPPORT = range(SCALARS)
Fitted = tuple[Vector, Vector, tuple[float, ...]]
"""The drift on either side, and the scalars above.

Times count from the published estimate. SUPPORT is twice the log likelihood ratio against a
constant drift.
"""


@helper
def no_fit(like: Vector) -> Fitted:
    """Return the result for too few samples: the time unmoved, no support, and NaN for the rest."""
    return like + np.nan, like + np.nan, (0.0, np.nan, np.nan, np.nan, np.nan, np.nan, 0.0)


@helper
def interval_end(
    gains: OutDoubles, row: int, step: int, at: float, best: float, allowed: float
) -> float:
    """Return one end of a profile-likelihood interval, as a fractional index into `gains`.

    `gains` is the sum of squares explained at each knot, and peaks with `best` at the index `at`.
    The search comes in from the outermost knot `row`, by `step` = ±1, to where the gain is within
    `allowed` of the best, and interpolates between the two knots there.
    """
    outer = row
    while (at - row) * step > 0 and best - gains[row] > allowed:
        row += step
    if row == outer:
        return float(row)
    inside = float(row)
    near = 0.0
    if (at - row) * step > 0:
        near = math.sqrt(max(best - gains[row], 0.0))
    else:
        inside = at
    # Near its peak the profile is a parabola, so the root of the deficit is linear.
    far = math.sqrt(best - gains[row - step])
    return inside + (row - step - inside) * (math.sqrt(allowed) - near) / (far - near)
