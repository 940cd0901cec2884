"""The tail of the null maximum from weighted paths, for any lengths and window sets.

Scores more than a double window apart are independent. So beyond a few of the largest windows,
H = −log P(no exceedance) grows linearly with the length, and two short lengths give it for all
longer ones. Each window set gets its own runs, one for each range of lengths with similar numbers
of sites. Weights are counted as integers, which add exactly however the paths were split.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linwalk_fast._null.proposal import (
    DEEPEST,
    Aim,
    propose,
    resolved_squares,
    site_tails,
    sites_of,
)
from linwalk_fast.models import GaussianNull, Null
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Cells, NullJob, Score
from linwalk_kernels.null.histogram import Histogram
from linwalk_kernels.parallel import spans
from linwalk_kernels.planting import Proposal, bin_edges, bins_of
from linwalk_kernels.protocol import Backend

_UNIT = 2.0**24  # of a weight, relative to the largest that its bin can have
# The two lengths that give the slope of H, in largest windows.
_SETTLED = 4
_LONGEST = 8
_SITES_RATIO = 4  # a run serves lengths with down to a quarter of its sites
_MOST_ANCHORS = 16  # lengths at which a run keeps maxima; others are interpolated
_MOST_FOCI = 8  # lengths for which each α is aimed at
_PLANTING_COST = 1.4  # of a weighted path, against a plain one
_PATHS_AT_ONCE = 2**15
SMALLEST_LEVEL = 1e-20


def can_be_weighted(null: Null) -> bool:
    """Whether importance sampling can simulate this null.

    It needs independent Gaussian noise, and a score whose distribution at one site is known.
    """
    return (
        isinstance(null, GaussianNull)
        and not null.job.correlation
        and null.job.score is not Score.ANGLE
    )


def union_bound(job: NullJob, windows: Sequence[int], lengths: Ints, statistic: Doubles) -> Doubles:
    """Return the expected number of sites beyond each statistic, an upper bound of its p-value."""
    return (site_tails(job, windows, statistic**2) * sites_of(job, windows, lengths)).sum(axis=-1)


@dataclass(frozen=True)
class Run:
    """One simulation. It gives the maxima at a few `anchors`, from which its `lengths` follow."""

    job: NullJob
    windows: tuple[int, ...]
    lengths: tuple[int, ...]
    anchors: tuple[int, ...]
    aim: Aim

    @cached_property
    def cells(self) -> Cells:
        """The maxima that the backend is asked for: this window set at each anchor."""
        return Cells(self.anchors, (self.windows,))

    @cached_property
    def proposal(self) -> Proposal:
        """The distribution from which this run plants scores, made for its longest anchor."""
        return propose(self.job, self.windows, self.anchors[-1], self.aim)

    def count(self, backend: Backend, first: int, count: int) -> Ints:
        """Simulate `count` paths, and sum their weights in the bins of their maxima.

        Return the sums of the weights and of their squares, as (anchor, 2, bin). They are in fixed
        point, relative to the largest weight that the bin can have.
        """
        proposal = self.proposal
        bins = len(self.proposal.density)
        sums = np.zeros((len(self.anchors), 2, bins), np.int64)
        for start, stop in spans(first, first + count, _PATHS_AT_ONCE * backend.buffer_scale):
            squares, total = backend.weighted_maxima(
                self.job, self.cells, proposal, start, stop - start
            )
            weights = 1 / (proposal.plain_share + total.astype(np.float64))
            for own, maxima in zip(sums, squares, strict=True):
                at = bins_of(maxima, bins)
                relative = weights * self.scales[at]
                own[0] += np.bincount(at, np.rint(relative * _UNIT), bins).astype(np.int64)
                squared = np.rint(relative * relative * _UNIT)
                own[1] += np.bincount(at, squared, bins).astype(np.int64)
        return sums

    @cached_property
    def scales(self) -> Doubles:
        """One over the largest weight of a path whose maximum lies in each bin."""
        return self.proposal.plain_share + self.proposal.density.astype(np.float64)


def _plan_runs(
    job: NullJob, windows: tuple[int, ...], lengths: Sequence[int], alphas: Sequence[float]
) -> Iterator[Run]:
    """Yield the runs that together serve these lengths of one window set, the longest first.

    Lengths that no window fits get none.
    """
    sites = sites_of(job, windows, np.array(lengths)).sum(axis=1)
    remaining = np.array(lengths)[sites > 0]
    while len(remaining):
        fitting = tuple(h for h in windows if 2 * h + job.fit.lag <= remaining[-1])
        unit = max(fitting[-1], 16)
        longest = min(int(remaining[-1]), _LONGEST * unit + job.fit.lag)

        # This run serves the lengths that have not far fewer sites than the one it simulates.
        sites = sites_of(job, fitting, remaining).sum(axis=1)
        ratios = sites / sites_of(job, fitting, longest).sum()
        own = ratios >= 1 / _SITES_RATIO
        served = remaining[own]
        remaining = remaining[~own]

        # Keep maxima at the served lengths, or at some of them; beyond, two give the slope.
        anchors = served[served <= longest]
        if len(anchors) > _MOST_ANCHORS:
            wanted = np.geomspace(anchors[0], anchors[-1], _MOST_ANCHORS)
            anchors = anchors[np.minimum(np.searchsorted(anchors, wanted - 1e-6), len(anchors) - 1)]
        if served[-1] > longest:
            anchors = np.append(anchors, [_SETTLED * unit + job.fit.lag, longest])

        # H grows with the sites, so a length's α is the level −log(1 − α)/ratio at the simulated
        # one.
        foci = np.unique(np.geomspace(ratios[own][0], ratios[-1], _MOST_FOCI))
        levels = tuple(float(-math.log1p(-alpha) / ratio) for alpha in alphas for ratio in foci)
        aim = Aim(levels, min(DEEPEST, *alphas, 1) / float(ratios[-1]))
        yield Run(job, fitting, tuple(served.tolist()), tuple(np.unique(anchors).tolist()), aim)


@dataclass(frozen=True)
class WeightedNull:
    """The importance-sampling runs for a null. It stands in for a `Null` that counts histograms.

    Each run has its own cells, so the methods ignore those that they are given.
    """

    runs: tuple[tuple[Run, ...], ...]  # for each window set

    @classmethod
    def of(cls, null: Null, cells: Cells, alphas: Sequence[float]) -> "WeightedNull":
        """Plan the runs for these cells, to be most precise at the levels `alphas`.

        Raise ValueError if the null cannot be weighted, or a level is beyond the noise's
        resolution.
        """
        if not can_be_weighted(null):
            raise ValueError(
                'sampler="importance" works only for the models lw, rw, mean and peaks with '
                'calibration "limit" or "exact", and meanvar and rate with "limit". For others, '
                'use sampler="plain".'
            )
        assert isinstance(null, GaussianNull)
        job = null.job
        alpha = min(alphas, default=1.0)
        reach = union_bound(
            job,
            cells.windows[:1],
            np.array(cells.lengths[-1]),
            np.sqrt(min(resolved_squares(job, cells.windows), 1e300)),
        )
        least = max(100 * float(reach), SMALLEST_LEVEL)
        if alpha < least:
            remedy = "larger windows or " if least > SMALLEST_LEVEL else ""
            raise ValueError(
                f"alpha={alpha:g} is too small to simulate. Use {remedy}an alpha of at least "
                f"{least:.1g}."
            )
        return cls(
            tuple(
                tuple(_plan_runs(job, s, cells.lengths, sorted(alphas))) for s in cells.window_sets
            )
        )

    @property
    def key(self) -> Hashable:
        return self

    @property
    def all_runs(self) -> list[Run]:
        """The runs of all window sets, in the order of their rows in a histogram."""
        return [run for runs in self.runs for run in runs]

    def check_memory(self, cells: Cells, workers: int) -> None:
        """Raise an error if any run would not fit in memory on this many threads."""
        for run in self.all_runs:
            GaussianNull(run.job).check_memory(run.cells, 2 * workers)

    def cost(self, cells: Cells | None = None) -> float:
        """Return roughly the nanoseconds that one path of every run takes on one core."""
        return 1 + _PLANTING_COST * sum(
            GaussianNull(run.job).cost(run.cells) for run in self.all_runs
        )

    def histogram(self, backend: Backend, cells: Cells, first: int, count: int) -> Histogram:
        """Simulate `count` paths of every run; return their sums, two rows for each anchor."""
        rows = [
            row
            for run in self.all_runs
            for row in run.count(backend, first, count).reshape(-1, len(run.scales))
        ]
        return Histogram.of_rows(rows)

    def tails(self, histogram: Histogram, n_paths: int) -> list["Tail"]:
        """Return each window set's estimated tail, from the histogram of `n_paths` paths."""
        result = []
        row = 0
        for runs in self.runs:
            curves = []
            for run in runs:
                sums = histogram.rows(row, 2 * len(run.anchors), len(run.scales))
                curves.append(_Curves.of(run, sums.reshape(len(run.anchors), 2, -1), n_paths))
                row += 2 * len(run.anchors)
            result.append(Tail(tuple(curves)))
        return result


class _Curves(NamedTuple):
    """A run's estimates at the lower edge of each bin, for each anchor."""

    run: Run
    scores: Doubles
    tails: Doubles  # P(the maximum exceeds the score)
    second_moments: Doubles  # of that estimate's terms, over the number of paths
    n_paths: int

    @classmethod
    def of(cls, run: Run, sums: Ints, n_paths: int) -> "_Curves":
        """Turn a run's fixed-point sums, (anchor, 2, bin), into its tails beyond each bin."""
        terms = sums / (_UNIT * n_paths * np.array([run.scales, run.scales**2]))
        beyond = np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]
        return cls(run, np.sqrt(bin_edges(len(run.scales))), beyond[:, 0], beyond[:, 1], n_paths)

    def _anchors_for(self, length: int) -> tuple[int, int, float]:
        """Return two anchors' indices, and how far `length` lies from the first to the second.

        That share exceeds 1 for a length beyond the last anchor.
        """
        anchors = self.run.anchors
        high = min(int(np.searchsorted(anchors, length)), len(anchors) - 1)
        if anchors[high] == length:
            return high, high, 1.0
        settled = (anchors[-1] - self.run.job.fit.lag) * _SETTLED // _LONGEST + self.run.job.fit.lag
        low = anchors.index(settled) if length > anchors[-1] else high - 1
        return low, high, (length - anchors[low]) / (anchors[high] - anchors[low])

    def hazard(self, length: int) -> Doubles:
        """Return H = −log P(no exceedance) at each score, for a track of this length.

        It is linear in the length between or beyond two anchors, and made to fall with the score.
        """
        low, high, share = self._anchors_for(length)
        first, second = -np.log1p(-np.minimum(self.tails[[low, high]], 1 - 1e-12))
        # Close to certainty the estimates are too rough for a slope.
        hazard = np.maximum(first + share * (second - first), second if share > 1 else 0)
        return np.maximum.accumulate(np.maximum(hazard, 1e-300)[::-1])[::-1]

    def hazard_error(self, length: int, at: Ints) -> Doubles:
        """Return the standard error of `hazard` in the bins `at`, by the delta method."""
        low, high, share = self._anchors_for(length)
        # The derivatives of H by the two anchors' tail probabilities.
        a = (1 - share) / np.maximum(1 - self.tails[low, at], 1e-3)
        b = share / np.maximum(1 - self.tails[high, at], 1e-3)
        # A path that exceeds a score by the shorter length also does by the longer.
        by_shorter = self.second_moments[low, at]
        only_by_longer = self.second_moments[high, at] - by_shorter
        second = (a + b) ** 2 * by_shorter + (b**2 * only_by_longer)
        mean = a * self.tails[low, at] + b * self.tails[high, at]
        return np.sqrt(np.maximum(second - mean**2, 0) / self.n_paths)


def _reached_scores(hazard: Doubles) -> slice:
    """Return the slice of scores that some path exceeded, which has at least the lowest."""
    return slice(0, max(int(np.sum(hazard > 1e-300)), 1))


@dataclass(frozen=True)
class Tail:
    """Thresholds and p-values of one window set."""

    curves: tuple[_Curves, ...]  # the longest lengths first

    @property
    def nbytes(self) -> int:
        """The memory that the curves take, for the cache's budget."""
        return sum(2 * each.tails.nbytes for each in self.curves)

    def _curves_for(self, length: int) -> _Curves | None:
        """Return the curves of the run that serves this length, or None if no window fits it."""
        return next((each for each in self.curves if length >= each.run.lengths[0]), None)

    def thresholds(self, length: int, alphas: Sequence[float] | Doubles) -> tuple[Doubles, Doubles]:
        """Return the thresholds at the levels `alphas` for this length, and their standard errors.

        Both are NaN where no window fits, or the paths do not reach. Scores are interpolated in log
        H.
        """
        wanted = np.log(-np.log1p(-np.asarray(alphas)))
        curves = self._curves_for(length)
        if curves is None:
            return wanted * np.nan, wanted * np.nan
        hazard = curves.hazard(length)
        reached = _reached_scores(hazard)
        falling = -np.log(hazard[reached])
        scores = curves.scores[reached]

        def score_at(levels: Doubles) -> Doubles:
            return np.interp(-levels, falling, scores)

        values = np.where(-wanted <= falling[-1], score_at(wanted), np.nan)

        # The standard error is that of log H, times the slope of the score against log H.
        at = np.clip(np.searchsorted(falling, -wanted, side="right") - 1, 0, len(scores) - 1)
        relative = curves.hazard_error(length, at) / hazard[at]
        reach = np.clip(2 * relative, 0.15, 1.0)
        slope = (score_at(wanted - reach) - score_at(wanted + reach)) / (2 * reach)
        return values, np.where(np.isnan(values), np.nan, relative * slope)

    def p_values(self, length: int, statistic: Doubles) -> Doubles:
        """Return the probability that the null maximum at this length exceeds each statistic.

        This is the inverse of `thresholds`. Beyond the paths' reach, the union bound takes over.
        """
        curves = self._curves_for(length)
        assert curves is not None
        hazard = curves.hazard(length)
        run = curves.run
        reached = _reached_scores(hazard)
        logs = np.interp(statistic, curves.scores[reached], np.log(hazard[reached]), left=np.inf)
        estimate = -np.expm1(-np.exp(np.minimum(logs, 700)))
        bound = union_bound(run.job, run.windows, np.array(length), np.maximum(statistic, 0))
        return np.where(estimate < DEEPEST / 10, np.clip(bound, 1e-300, estimate), estimate)
