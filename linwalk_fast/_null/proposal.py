"""Which scores to plant, and how often, so that the levels asked for come out most precisely.

The proposal is a mixture over levels. At one level, a site is chosen in proportion to its
probability of passing it, and gets a score from its own distribution beyond it. Any mixture gives
right answers; a good one gives them sooner.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_tail, f_tail
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.fixed_point import needs_wide_words
from linwalk_kernels.jobs import Estimator, NullJob, Score
from linwalk_kernels.planting import Proposal, bin_edges

DEEPEST = 1e-12
"""Every run reaches this level, whichever were asked for."""

_OCTAVE = 512  # bins
_HIGHEST_LEVEL = 0.7  # above it, plain paths do as well
_BEYOND = 1e-3  # the last bin begins at this share of the deepest level
_PLAIN_SHARE = 0.04  # of paths, with nothing planted
_BROAD_SHARE = 0.08  # of paths, spread evenly over the log of the level
# The other paths lie in a Gaussian bump near each level asked for, on the log of the level.
_FOCUS_SHIFT = 0.2
_FOCUS_WIDTH = 0.35
# A residual sum of squares that narrow words resolve, and one that the rounded noise itself does.
_NARROW_RESIDUAL = 5e-3
_SMALLEST_RESIDUAL = 1e-7


class Aim(NamedTuple):
    """Levels for the simulated length. A longer track's α is a smaller level here."""

    focus: tuple[float, ...]  # those that are to be most precise
    deepest: float  # the smallest that must be reached


def sites_of(job: NullJob, windows: Sequence[int], lengths: Ints | int) -> Ints:
    """Return the number of times at which each window has a score, as (…length, window)."""
    return np.maximum(np.asarray(lengths)[..., None] - job.fit.lag - 2 * np.array(windows) + 1, 0)


def _residual_dof(job: NullJob, windows: Sequence[int]) -> Ints:
    """Return the degrees of freedom of the residuals in a double window of each size."""
    return 2 * job.dim * (np.array(windows) - job.fit.parameters)


def site_tails(job: NullJob, windows: Sequence[int], squares: Doubles) -> Doubles:
    """Return the probability that one site's squared score exceeds each value: (…value, window).

    It is an F tail if the variance is estimated, and a χ² tail if it is known.
    """
    squares = np.asarray(squares)[..., None]
    if job.studentized:
        tails = f_tail(squares, job.dim, _residual_dof(job, windows))
    else:
        tails = chi_square_tail(squares, job.dim) * np.ones(len(windows))
    return tails / 2 if job.score is Score.DROP else tails


def resolved_squares(job: NullJob, windows: Sequence[int]) -> float:
    """Return the largest squared score that the fixed-point noise can represent.

    With very few degrees of freedom, higher scores need residuals below the noise's rounding.
    """
    if not job.studentized:
        return math.inf
    return float(_residual_dof(job, windows).min()) ** 2 / _SMALLEST_RESIDUAL


def _rough_level(
    job: NullJob, windows: Sequence[int], sites: Ints, squares: Doubles, tails: Doubles
) -> Doubles:
    """Return roughly −log P(no site exceeds each of `squares`), given the sites' `tails`.

    Sites near in time or size exceed a value together, so this counts clumps of them. It only
    guides the proposal, and need not be exact.
    """
    sizes = np.array(windows, np.float64)
    nearness = np.diff(np.log(sizes), prepend=-np.inf)
    height = np.maximum(squares - job.dim + 2, 2)[:, None]
    together = (0.9 if job.fit is Estimator.SLOPE else 1.6) * sizes / height
    # A window that differs little from the last adds only what its own steps add.
    fresh = np.minimum(np.maximum(nearness * height / 9, 0), 1)
    return (tails * fresh * np.minimum(sites, 1 + (sites - 1) / (1 + together))).sum(axis=1)


def _bins_to_plant(job: NullJob, windows: Sequence[int], sites: Ints, aim: Aim) -> tuple[int, int]:
    """Return the first bin of squared scores that is worth planting, and the number of all bins.

    Below the first, plain paths do as well. The last lies well beyond the deepest level.
    """
    stride = _OCTAVE // 8
    coarse = bin_edges(70 * _OCTAVE)[::stride]
    tails = site_tails(job, windows, coarse)
    usable = (tails @ sites > _BEYOND * aim.deepest) & (coarse < resolved_squares(job, windows))
    n_bins = int(usable.sum()) * stride
    common = np.flatnonzero(_rough_level(job, windows, sites, coarse, tails) > _HIGHEST_LEVEL)
    last_common = int(common.max(initial=0)) * stride
    return min(max(last_common, 1), n_bins - 8), n_bins


def _level_shares(level: Doubles, aim: Aim) -> tuple[float, Doubles]:
    """Return the share of paths that stay plain, and the share that is planted beyond each bin.

    `level` is the logarithm of the level at each edge of the bins, and falls.
    """
    width = -np.diff(level)
    level = level[:-1]

    def normalised(weights: Doubles) -> Doubles:
        """Turn a density over the log of the level into shares of the bins, which sum to 1."""
        return (weights * width + 1e-300) / (weights * width + 1e-300).sum()

    focus = np.clip(np.log(aim.focus) + _FOCUS_SHIFT, level[-1], level[0])
    bumps = [
        normalised(np.exp(-0.5 * np.minimum(((level - x) / _FOCUS_WIDTH) ** 2, 400))) for x in focus
    ]
    plain = _PLAIN_SHARE if max(aim.focus, default=0) < 0.3 else 0.5
    broad = normalised(np.where(level > max(math.log(aim.deepest) - 1, level[-1] - 1), 1.0, 0.0))
    if bumps:
        shares = _BROAD_SHARE * broad + (1 - plain - _BROAD_SHARE) * np.mean(bumps, axis=0)
    else:
        shares = (1 - plain) * broad
    return plain, shares


def propose(job: NullJob, windows: tuple[int, ...], length: int, aim: Aim) -> Proposal:
    """Return the proposal for paths of this length: how often to plant each window and score."""
    sites = sites_of(job, windows, length)
    lowest, count = _bins_to_plant(job, windows, sites, aim)

    squares = bin_edges(count + 1)[lowest:]
    # The tails' logarithms are so smooth that every eighth edge is enough.
    some = np.append(squares[:-1:8], squares[-1])
    logs = np.log(np.maximum(site_tails(job, windows, some), 1e-300))
    tails = np.exp([np.interp(squares, some, column) for column in logs.T]).T
    expected = tails @ sites
    level = np.log(np.minimum.accumulate(_rough_level(job, windows, sites, squares, tails)))
    plain, shares = _level_shares(level, aim)

    # A score's density is the sum over all levels below it, each spread over the sites beyond it.
    density = np.cumsum(shares / (expected[:-1] - expected[-1]))
    probabilities = -np.diff(tails, axis=0).T * sites[:, None] * density
    totals = probabilities.sum(axis=1)
    bin_shares = np.cumsum(probabilities, axis=1) / np.maximum(totals, 1e-300)[:, None]
    smallest_residual = float(_residual_dof(job, windows).min()) ** 2 / squares[-1]
    # A planted contrast may be far more standard deviations than plain noise ever has.
    largest = math.sqrt(min(squares[-1], 2 * -math.log(_BEYOND * aim.deepest) + 4 * job.dim))
    return Proposal(
        windows,
        sites,
        plain,
        np.append(np.zeros(lowest), density).astype(np.float32),
        lowest,
        plain + (1 - plain) * np.cumsum(totals) / totals.sum(),
        np.pad(bin_shares, ((0, 0), (1, 0))),
        needs_wide_words(job, windows, largest)
        or (job.studentized and smallest_residual < _NARROW_RESIDUAL),
    )
