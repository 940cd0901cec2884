"""Each track's threshold: simulated, read from a table, or given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._null import quantiles
from linwalk_fast._null.importance import Tail, union_bound
from linwalk_fast._null.plan import Plan, check_reached, plan, weighted_paths
from linwalk_fast._null.proposal import DEEPEST
from linwalk_fast._null.sample import Sample, sample_of, tail_of
from linwalk_fast.models import Calibration, GaussianNull, Null, Parts, Windows
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Cells

_STEADY_COUNT = 10  # of the default paths beyond a statistic, for its p-value to mean much
_EXTENDING_PATHS = 20_000


@dataclass(frozen=True)
class Thresholds:
    values: Doubles  # NaN for a track that has none
    attrs: dict[str, Any]
    estimates: Arrays = field(default_factory=dict)
    backends: frozenset[str] = frozenset()
    tail: Callable[[Doubles], Doubles] | None = None  # from each track's statistic to its p-value

    def p_values(self, statistic: Doubles, alpha: float) -> Doubles:
        if self.tail is None:
            return np.full(len(statistic), np.nan)
        found = self.tail(np.nan_to_num(statistic))
        # Interpolation, or a second simulation, must not put a p-value on the wrong side of α.
        found = np.where(
            statistic > self.values,
            np.minimum(found, alpha),
            np.maximum(found, np.nextafter(alpha, 1)),
        )
        return np.where(np.isnan(statistic), np.nan, found)


class _Job(NamedTuple):
    """Tracks with the same null share one simulation, which serves all their lengths."""

    null: Null
    cells: Cells
    tracks: Ints
    cell: Ints  # of each of those

    def by_length(self, chosen: Ints) -> Iterator[tuple[int, Ints]]:
        """Each length, and which of the `chosen` places in `tracks` have it."""
        order = chosen[np.argsort(self.cell[chosen], kind="stable")]
        cells, firsts = np.unique(self.cell[order], return_index=True)
        return zip(
            (self.cells.lengths[k] for k in cells), np.split(order, firsts[1:]), strict=False
        )


def simulate_thresholds(
    parts: Parts,
    samples: Samples,
    windows: Windows,
    how: Calibration,
    alpha: float,
    n_paths: object,
    sampler: str | None,
    runtime: Runtime,
) -> Thresholds:
    if sampler != "plain" and how.name in ("ar1", "bootstrap"):
        if sampler == "importance":
            raise ValueError(
                f'sampler="importance" does not serve calibration={how.name!r}; use '
                'sampler="plain".'
            )
        sampler = "plain"
    if sampler == "plain" and n_paths is not None:
        quantiles.rank_of(alpha, quantiles.paths_for(n_paths, 1))
    fitted = parts.nulls.for_data(how, samples, windows)
    usable = np.flatnonzero(samples.ok)
    usable = usable[np.argsort(fitted.of_track[usable], kind="stable")]
    which, firsts = np.unique(fitted.of_track[usable], return_index=True)
    jobs = []
    for index, tracks in zip(which, np.split(usable, firsts[1:]), strict=False):
        lengths, cell = np.unique(samples.lengths[tracks], return_inverse=True)
        fitting = tuple(h for h in windows if parts.windows.shortest(h) <= lengths[-1])
        jobs.append(
            _Job(fitted.nulls[index], Cells(tuple(lengths.tolist()), (fitting,)), tracks, cell)
        )
    chosen = plan([(job.null, job.cells) for job in jobs], [alpha], n_paths, sampler)

    values = np.full(samples.n_tracks, np.nan)
    backends = set()
    readers: list[Callable[[Doubles], Doubles]] = []
    for job in jobs:
        if chosen.weighted:
            tail, backend = tail_of(job.null, job.cells, [alpha], chosen.n_paths, runtime)
            levels = np.concatenate([tail.thresholds(n, [alpha])[0] for n in job.cells.lengths])
            check_reached(levels, chosen.n_paths)
            readers.append(partial(_weighted_p_values, job, tail, np.arange(len(job.tracks))))
        else:
            sample, backend = sample_of(job.null, job.cells, chosen.n_paths, runtime)
            levels = sample.largest(quantiles.rank_of(alpha, chosen.n_paths))
            readers.append(partial(_plain_p_values, job, sample, chosen, runtime))
        values[job.tracks] = levels[job.cell]
        backends.add(backend)

    def p_values(statistic: Doubles) -> Doubles:
        result = np.full(len(statistic), np.nan)
        for job, read in zip(jobs, readers, strict=True):
            result[job.tracks] = read(statistic[job.tracks])
        return result

    return Thresholds(
        values, how.attrs | chosen.attrs, fitted.estimates, frozenset(backends), p_values
    )


def _weighted_p_values(job: _Job, tail: Tail, chosen: Ints, statistic: Doubles) -> Doubles:
    result = np.full(len(statistic), np.nan)
    for length, places in job.by_length(chosen):
        result[places] = tail.p_values(length, statistic[places])
    return result[chosen]


def _plain_p_values(
    job: _Job, sample: Sample, chosen: Plan, runtime: Runtime, statistic: Doubles
) -> Doubles:
    """Those too small for the plain paths come from weighted ones, or from a bound."""
    at_least = sample.count_at_least(job.cell, statistic)
    result = quantiles.p_values(at_least, chosen.n_paths)
    steady = _STEADY_COUNT if chosen.n_paths >= quantiles.DEFAULT_PATHS else 1
    beyond = np.flatnonzero(at_least < steady)
    if not (chosen.may_extend and len(beyond)):
        return result
    assert isinstance(job.null, GaussianNull)
    lengths = job.cells.length_array[job.cell[beyond]]
    found = np.maximum(
        union_bound(job.null.job, job.cells.windows, lengths, statistic[beyond]), 1e-300
    )
    if (near := found > DEEPEST / 10).any():
        # Weighted paths stop after about eight of the largest windows, however long the track.
        simulated = min(job.cells.lengths[-1], 8 * job.cells.windows[-1])
        cost = job.null.cost(Cells((simulated,), job.cells.window_sets))
        paths = weighted_paths(cost, _EXTENDING_PATHS)
        tail = tail_of(job.null, job.cells, [], paths, runtime)[0]
        found[near] = _weighted_p_values(job, tail, beyond[near], statistic)
    result[beyond] = np.minimum(found, quantiles.p_values(steady - 1, chosen.n_paths))
    return result
