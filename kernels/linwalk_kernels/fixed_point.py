"""The integer arithmetic of null paths, shared by the backends.

Noise is rounded to multiples of 2⁻¹⁴ and summed in wrapping integers: S is its running sum, A the
running sum of S[t] + S[t − 1], and Q that of the squared norm. Only differences of these are used,
which are exact at any length while they fit the word. For the window (a, b] of h samples,

    Σ Z = S[b] − S[a]        Σ (2j − h − 1) Z = h (S[b] + S[a]) − (A[b] − A[a]).
"""

import math
from collections.abc import Sequence

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Estimator, NullJob, Score

NOISE_SCALE = 2.0**14
NARROW_SQUARE_UNIT = 2.0**10
"""Squares are rounded to multiples of this, so that their sums fit 32 bits."""

LARGEST_WINDOW_TIMES_DIM = 4_000_000
"""Keeps wide sums below 2⁵¹, where they convert to float64 exactly."""

_MARGIN = 8.0  # standard deviations that a narrow word must hold


def needs_wide_words(job: NullJob, windows: Sequence[int], deviations: float = _MARGIN) -> bool:
    """Whether 64-bit words are needed: for range at large windows, or precision at tiny ones.

    A 32-bit word must hold each sum out to `deviations` standard deviations.
    """
    largest = max(windows)
    phi = abs(job.correlation)

    # AR(1) noise of coefficient φ has sums whose variance is up to (1 + φ)/(1 − φ) times larger.
    margin = max(deviations, _MARGIN) * math.sqrt((1 + phi) / (1 - phi))

    # The contrast of two windows has the variance 2·Σw².
    if margin * math.sqrt(2 * _weight_squares(job, largest)) * NOISE_SCALE > 2**31:
        return True
    if not job.studentized:
        return False

    # A double window's sum of squares is χ², with mean n and variance 2n.
    n_terms = 2 * largest * job.dim
    squares = (n_terms + margin * math.sqrt(2 * n_terms)) * NOISE_SCALE**2 / NARROW_SQUARE_UNIT

    # With few degrees of freedom a residual can be so small that rounded squares spoil it.
    dof = job.dim * (min(windows) - job.fit.parameters) * (1 - phi**2)
    return squares > 2**31 or dof < 3


def _weight_squares(job: NullJob, h: int) -> float:
    """Return Σw² over a window of h samples: w = 2j − h − 1 for a slope, and 1 for a mean."""
    return (h**3 - h) / 3 if job.fit is Estimator.SLOPE else h


def window_constants(job: NullJob, windows: Sequence[int]) -> Doubles:
    """Return an array of (window, 3): 1/h, 1/Σw², and the factor that finishes the score.

    That factor turns the raw squared contrast into the squared score. For an angle it is the
    weighted sum that the drift alone would give.
    """
    rows = []
    for h in windows:
        weights = _weight_squares(job, h)
        if job.score is Score.ANGLE:
            factor = job.drift * NOISE_SCALE * weights / job.fit.parameters
        elif job.studentized:
            factor = job.dim * (h - job.fit.parameters) / weights
        else:
            factor = 1 / (2 * weights * NOISE_SCALE**2)
        rows.append((1 / h, 1 / weights, factor))
    return np.array(rows)


def planes(job: NullJob) -> int:
    """Return how many running sums a sample has: S and, for slopes, A by component; Q for G."""
    linear_sums = job.dim * job.fit.parameters
    return linear_sums + 1 if job.studentized else linear_sums
