"""`noise="shared"`: one shape of noise for a whole batch, and thresholds simulated for it."""

import math
from dataclasses import replace

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import part_of
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunks import spans_of
from linwalk_fast._result.intake import present_in
from linwalk_fast._segment.axes import Axes, principal_axes
from linwalk_fast._segment.calibration import (
    NullTail,
    cell_of,
    draw_noise,
    prices_of,
    statistics_of,
)
from linwalk_fast._segment.method import WHITE, Method, known_of
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.records import Noise
from linwalk_kernels.segment.survey import survey
from linwalk_kernels.segment.tuning import TUNING

_FITTED_SAMPLES = 2**16
_CHUNK_SAMPLES = 2**13
_PIECES = 8
_SIMULATED_TRACKS, _LONGEST_SIMULATED = (1000, 4000), 1000  # for a level within ±0.7 and ±0.35 %
# Steps from the best shape so far, fine near it and wide beyond, in the log of the ratio of the
# steps' variance to the error's and in the persistence.
_RATIO_STEPS = np.array([0, *np.outer(np.geomspace(0.04, 6, 7), [-1, 1]).ravel(), -np.inf])
_PERSISTENCE_STEPS = np.array([0, *np.outer(np.geomspace(0.02, 0.4, 4), [-1, 1]).ravel()])
_NO_ERROR = 8.0  # at this log ratio the error is 1/3,000 of the variance, and counts as none


def _pooled_axes(method: Method, part: Samples, present: Ints) -> Axes:
    dim = part.batch.dim
    everyone = np.arange(part.count)
    scatter = survey(part.batch, Clock(part).numbers, everyone, method.settings(part.batch)).scatter
    scatter = scatter.reshape(-1, dim, dim)
    sizes = np.einsum("tcc->t", scatter)
    pooled = np.einsum("tab,t->ab", scatter, present / np.where(sizes > 0, sizes, np.inf))
    return principal_axes(pooled[None], np.array([np.sum(present - 2) + 2]))


def _shapes_near(ratio: float, persistence: float, has_velocity: bool) -> Doubles:
    ratios = np.clip(ratio + _RATIO_STEPS, -np.inf, _NO_ERROR)
    shares = np.where(ratios < _NO_ERROR, np.exp(ratios) / (1 + np.exp(ratios)), 1)
    if not has_velocity:
        shares = np.where(shares > 0, np.maximum(shares, TUNING.least_wander_of_series), 0)
    persistences = np.clip(persistence + _PERSISTENCE_STEPS, 0, TUNING.most_persistence)
    return np.stack(np.meshgrid(shares, persistences), axis=-1).reshape(-1, 2)


def with_shared_noise(method: Method, samples: Samples, seed: int, threads: int) -> Method:
    """Take turns at finding each track's changes, and the shape that suits all tracks best.

    The first turn takes the noise to be white, which finds too many changes. From the other side,
    the noise would take up the real ones and keep them.
    """
    part = part_of(samples, _FITTED_SAMPLES, samples.longest, np.random.default_rng(seed))
    present = present_in(part)
    dim = part.batch.dim
    gaps = np.delete(np.diff(Clock(part).numbers), part.batch.bounds[1:-1] - 1)
    method = replace(method, unit=float(np.median(gaps[gaps > 0])))
    method = replace(method, axes=_pooled_axes(method, part, present))
    cautious = Method(method.signal, "auto")
    prices = prices_of(cautious, NullTail.tabulated(cautious, dim, present), dim, present, 0.05)

    def likelihoods(first: int, stop: int) -> Doubles:
        own = part.select(first, stop)
        everyone = np.arange(stop - first)
        given = present[first:stop], prices[first:stop], known_of(own)
        run = method.run(own.batch, Clock(own).numbers, everyone, *given, shapes=shapes)
        return run.out.trials.sum(axis=0)

    ratio = -math.log(part.longest)
    for _ in range(TUNING.rounds):
        shapes = _shapes_near(ratio, method.shape.persistence, method.has_velocity)
        total = np.sum(parallel.run(likelihoods, spans_of(part, _CHUNK_SAMPLES), threads), axis=0)
        best = Noise(*shapes[np.argmax(total - TUNING.parameter_price * (shapes > 0).sum(axis=1))])
        if np.allclose(best, method.shape, rtol=1e-9, atol=0):
            break
        method = replace(method, shape=Noise(float(best.share), float(best.persistence)))
        if method.shape != WHITE:
            ratio = math.log(best.share / (1 - best.share)) if best.share < 1 else _NO_ERROR
    return method


def simulated_tail(method: Method, dim: int, lengths: Ints, seed: int, threads: int) -> NullTail:
    """From tracks of that shape at even times, for a few lengths that span the batch's."""
    ends = np.clip([lengths[lengths > 0].min(), lengths.max()], 2 * method.margin + 4, None)
    ends = np.minimum(ends, max(_LONGEST_SIMULATED, 4 * method.margin))
    points = 1 + math.ceil(math.log(ends[1] / ends[0], 3))
    at = np.unique(np.geomspace(ends[0], ends[1], points).round())
    simulated = replace(method, unit=0.0, axes=Axes(np.eye(dim)[None], np.ones((1, dim))))

    def statistics(length: int, piece: int) -> Doubles:
        count = int(np.clip(4 * _FITTED_SAMPLES // length, *_SIMULATED_TRACKS)) // _PIECES
        rng = np.random.default_rng([seed, length, piece])
        size = (count, length, dim)
        return statistics_of(simulated, draw_noise(rng, size, method.shape, method.has_velocity))

    cells = []
    for length in at.astype(int):
        pieces = parallel.run(statistics, [(length, k) for k in range(_PIECES)], threads)
        cells.append(cell_of(np.concatenate(pieces)))
    return NullTail(method, dim, np.array(cells), at, lengths)
