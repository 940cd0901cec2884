"""`noise="shared"`: fits one shape of noise to a whole batch, and simulates thresholds for it."""

import math
from dataclasses import replace

import numpy as np

from linwalk_fast._batch.batch import TrackBatch
from linwalk_fast._batch.pipeline import count_present
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import random_tracks
from linwalk_fast._input.time import Clock, median_time_step
from linwalk_fast._result.chunks import spans_of
from linwalk_fast._segment.axes import Axes, principal_axes
from linwalk_fast._segment.calibration import (
    NullTail,
    draw_noise,
    penalty_rows,
    statistics_of,
    summarise_null,
)
from linwalk_fast._segment.method import WHITE, Method, sample_facts
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.records import Noise
from linwalk_kernels.segment.survey import survey_noise
from linwalk_kernels.segment.tuning import TUNING

_FITTED_SAMPLES = 2**16  # of a larger batch, a random part is fitted
_CHUNK_SAMPLES = 2**13
_FITTING_ALPHA = 0.05  # the level at which changes are found while the noise is fitted

# Steps from the best shape so far, fine near it and wide beyond, in the log of the ratio of the
# steps' variance to the error's and in the persistence. 16 ratios fill whole blocks of lanes.
_RATIO_STEPS = np.array([0, *np.outer(np.geomspace(0.04, 6, 7), [-1, 1]).ravel(), -np.inf])
_PERSISTENCE_STEPS = np.array([0, *np.outer(np.geomspace(0.02, 0.4, 4), [-1, 1]).ravel()])
_NO_ERROR = 8.0  # at this log ratio the error is 1/3,000 of the variance, and counts as none

_SIMULATED_SAMPLES = 4 * _FITTED_SAMPLES  # for each length, within the limits on tracks below
_FEWEST_SIMULATED = 1000  # tracks, for a level within ±0.7 %
_MOST_SIMULATED = 4000  # within ±0.35 %
_LONGEST_SIMULATED = 1000  # samples in a track
_LENGTH_RATIO = 3  # at most, between successive simulated lengths
_TASKS = 8  # for each length; each has its own random stream, whatever the number of threads


def _pooled_axes(method: Method, part: Samples, n_present: Ints) -> Axes:
    """Return one set of principal axes for all tracks.

    Each track's scatter counts by its number of samples, whatever the size of its noise.
    """
    dim = part.batch.dim
    all_tracks = np.arange(part.n_tracks)
    survey = survey_noise(part.batch, Clock(part).numbers, all_tracks, method.settings(part.batch))
    scatter = survey.scatter.reshape(-1, dim, dim)
    traces = np.einsum("tcc->t", scatter)
    weights = n_present / np.where(traces > 0, traces, np.inf)
    pooled = np.einsum("tab,t->ab", scatter, weights)
    # As one track with all the inner samples, and two ends.
    n_pooled = np.sum(n_present - 2) + 2
    return principal_axes(pooled[None], np.array([n_pooled]))


def _shapes_near(log_ratio: float, persistence: float, has_velocity: bool) -> Doubles:
    """Return a grid of shapes of noise about the best so far, as rows of (share, persistence).

    `log_ratio` is log(share / (1 − share)).
    """
    log_ratios = np.clip(log_ratio + _RATIO_STEPS, -np.inf, _NO_ERROR)
    shares = np.where(log_ratios < _NO_ERROR, np.exp(log_ratios) / (1 + np.exp(log_ratios)), 1)
    if not has_velocity:
        shares = np.where(shares > 0, np.maximum(shares, TUNING.least_ou_share_of_series), 0)
    persistences = np.clip(persistence + _PERSISTENCE_STEPS, 0, TUNING.most_persistence)
    return np.stack(np.meshgrid(shares, persistences), axis=-1).reshape(-1, 2)


def fit_shared_noise(method: Method, batch: TrackBatch, seed: int) -> Method:
    """Return the method with the shape, axes and usual step of the noise that suits all tracks.

    It takes turns at finding each track's changes, and the shape with the highest sum of the
    tracks' restricted likelihoods, less Akaike's penalty. The first turn takes the noise to be
    white, which finds too many changes. From the other side, the noise would take up the real ones
    and keep them.
    """
    outline = batch.outline
    threads = batch.runtime.threads
    rng = np.random.default_rng(seed)
    part = batch.gather(random_tracks(outline.samples, outline.n_present, _FITTED_SAMPLES, rng))
    n_present = count_present(part)
    dim = part.batch.dim
    between_tracks = part.batch.bounds[1:-1] - 1
    time_steps = np.delete(np.diff(Clock(part).numbers), between_tracks)
    method = replace(method, usual_step=median_time_step(time_steps))
    method = replace(method, axes=_pooled_axes(method, part, n_present))

    cautious = Method(method.signal, "auto")
    cautious_tail = NullTail.tabulated(cautious, dim, n_present)
    penalties = penalty_rows(cautious, cautious_tail, dim, n_present, _FITTING_ALPHA)

    def summed_likelihoods(first: int, stop: int) -> Doubles:
        """Search some tracks under this turn's `method`, and score this turn's `shapes` on them."""
        own = part.select(first, stop)
        run = method.run(
            own.batch,
            Clock(own).numbers,
            np.arange(stop - first),
            n_present[first:stop],
            penalties[first:stop],
            sample_facts(own),
            shapes=shapes,
        )
        return run.out.trials.sum(axis=0)

    log_ratio = -math.log(part.longest)
    for _ in range(TUNING.rounds):
        shapes = _shapes_near(log_ratio, method.shape.persistence, method.has_velocity)
        of_chunks = parallel.run(summed_likelihoods, spans_of(part, _CHUNK_SAMPLES), threads)
        n_parameters = (shapes > 0).sum(axis=1)
        scores = np.sum(of_chunks, axis=0) - TUNING.parameter_penalty * n_parameters
        best = Noise(*shapes[np.argmax(scores)])
        if np.allclose(best, method.shape, rtol=1e-9, atol=0):
            break
        method = replace(method, shape=Noise(float(best.share), float(best.persistence)))
        if method.shape != WHITE:
            log_ratio = math.log(best.share / (1 - best.share)) if best.share < 1 else _NO_ERROR
    return method


def _lengths_to_simulate(lengths: Ints, min_length: int) -> Ints:
    """Return a few track lengths that span the positive `lengths`, evenly in their logarithm."""
    extremes = [lengths[lengths > 0].min(), lengths.max()]
    with_room_for_change = np.maximum(extremes, 2 * min_length + 4)
    shortest, longest = np.minimum(with_room_for_change, max(_LONGEST_SIMULATED, 4 * min_length))
    n_points = 1 + math.ceil(math.log(longest / shortest, _LENGTH_RATIO))
    return np.unique(np.geomspace(shortest, longest, n_points).round()).astype(np.int64)


def simulate_null(
    method: Method, dim: int, lengths: Ints, seed: int, threads: int
) -> tuple[Doubles, Ints]:
    """Simulate the shared noise, and return the cells of a `NullTail` with their lengths.

    The simulated tracks have even times and equal axes. They span the positive `lengths`.
    """
    simulated_lengths = _lengths_to_simulate(lengths, method.min_length)
    unit_axes = Axes(np.eye(dim)[None], np.ones((1, dim)))
    on_even_tracks = replace(method, usual_step=0.0, axes=unit_axes)

    def simulate_statistics(length: int, task: int) -> Doubles:
        """Return the statistics of one task's share of the tracks of this length."""
        n_tracks = int(np.clip(_SIMULATED_SAMPLES // length, _FEWEST_SIMULATED, _MOST_SIMULATED))
        rng = np.random.default_rng([seed, length, task])
        size = (n_tracks // _TASKS, length, dim)
        tracks = draw_noise(rng, size, method.shape, method.has_velocity)
        return statistics_of(on_even_tracks, tracks)

    cells = []
    for length in simulated_lengths:
        tasks = [(length, task) for task in range(_TASKS)]
        statistics = np.concatenate(parallel.run(simulate_statistics, tasks, threads))
        cells.append(summarise_null(statistics))
    return np.array(cells), simulated_lengths
