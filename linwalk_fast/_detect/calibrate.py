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
from linwalk_fast._null.maxima import NullMaxima, maxima_of, tail_of
from linwalk_fast._null.plan import Plan, check_reached, plan, weighted_paths
from linwalk_fast._null.proposal import DEEPEST
from linwalk_fast.models import Calibration, FittedNulls, GaussianNull, Null, Parts, Windows
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Cells

_STEADY_COUNT = 10  # of the default paths beyond a statistic, for its p-value to mean much
_EXTENDING_PATHS = 20_000  # weighted paths, for p-values that the plain ones do not reach


@dataclass(frozen=True)
class Thresholds:
    """Each track's threshold, with how it was found and what turns a statistic into a p-value."""

    values: Doubles  # NaN for a track that has none
    attrs: dict[str, Any]  # of the calibration, for the result
    estimates: Arrays = field(default_factory=dict)  # by track: what chose its null
    backends: frozenset[str] = frozenset()
    tail: Callable[[Doubles], Doubles] | None = None  # from each track's statistic to its p-value

    def p_values(self, statistic: Doubles, alpha: float) -> Doubles:
        """Return each track's p-value, which is at most α exactly if it exceeds its threshold.

        It is NaN for a track without a statistic, and for all if the threshold was only a number.
        """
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


class _NullGroup(NamedTuple):
    """Tracks with the same null share one simulation, which serves all their lengths."""

    null: Null
    cells: Cells
    tracks: Ints
    cell: Ints  # for each of those tracks, the index of its length in `cells`

    def by_length(self, chosen: Ints) -> Iterator[tuple[int, Ints]]:
        """Yield each length, with those of the `chosen` indices into `tracks` that have it."""
        order = chosen[np.argsort(self.cell[chosen], kind="stable")]
        cells, firsts = np.unique(self.cell[order], return_index=True)
        lengths = [self.cells.lengths[k] for k in cells]
        return zip(lengths, np.split(order, firsts[1:]), strict=False)


def _group_by_null(
    parts: Parts, samples: Samples, windows: Windows, fitted: FittedNulls
) -> list[_NullGroup]:
    """Group the usable tracks by their null, each group with the windows that fit its longest."""
    usable = np.flatnonzero(samples.ok)
    usable = usable[np.argsort(fitted.of_track[usable], kind="stable")]
    null_indices, firsts = np.unique(fitted.of_track[usable], return_index=True)
    groups = []
    for index, tracks in zip(null_indices, np.split(usable, firsts[1:]), strict=False):
        lengths, cell = np.unique(samples.lengths[tracks], return_inverse=True)
        fitting = tuple(h for h in windows if parts.windows.shortest(h) <= lengths[-1])
        cells = Cells(tuple(lengths.tolist()), (fitting,))
        groups.append(_NullGroup(fitted.nulls[index], cells, tracks, cell))
    return groups


class Simulation(NamedTuple):
    """The arguments of `detect` that say how its thresholds are simulated."""

    calibration: Calibration
    alpha: float
    n_paths: object
    sampler: str | None


def simulate_thresholds(
    parts: Parts,
    samples: Samples,
    windows: Windows,
    simulation: Simulation,
    runtime: Runtime,
    *,
    in_shard: bool = False,
) -> Thresholds:
    """Simulate the null, and return each track's threshold at the level α for its own length."""
    calibration, alpha, n_paths, sampler = simulation
    if sampler != "plain" and calibration.name in ("ar1", "bootstrap"):
        if sampler == "importance":
            raise ValueError(
                f'sampler="importance" does not work with calibration={calibration.name!r}; use '
                'sampler="plain".'
            )
        sampler = "plain"
    if sampler == "plain" and n_paths is not None:
        # Refuse too few paths before any work is done.
        quantiles.rank_of(alpha, quantiles.paths_for(n_paths, 1))
    fitted = parts.nulls.for_data(calibration, samples, windows)
    groups = _group_by_null(parts, samples, windows, fitted)
    chosen = plan([(group.null, group.cells) for group in groups], [alpha], n_paths, sampler)
    if in_shard and chosen.weighted:
        raise ValueError(
            "These thresholds need weighted paths, which depend on the lengths of all tracks in "
            "the batch. Make them once with `linwalk table`, and give every shard --table."
        )

    values = np.full(samples.n_tracks, np.nan)
    backends = set()
    readers: list[Callable[[Doubles], Doubles]] = []
    for group in groups:
        if chosen.weighted:
            tail, backend = tail_of(group.null, group.cells, [alpha], chosen.n_paths, runtime)
            levels = np.concatenate([tail.thresholds(n, [alpha])[0] for n in group.cells.lengths])
            check_reached(levels, chosen.n_paths)
            readers.append(partial(_weighted_p_values, group, tail, np.arange(len(group.tracks))))
        else:
            sample, backend = maxima_of(group.null, group.cells, chosen.n_paths, runtime)
            levels = sample.largest(quantiles.rank_of(alpha, chosen.n_paths))
            readers.append(partial(_plain_p_values, group, sample, chosen, runtime))
        values[group.tracks] = levels[group.cell]
        backends.add(backend)

    def p_values(statistic: Doubles) -> Doubles:
        """Return each track's p-value, read from the simulation of its group."""
        result = np.full(len(statistic), np.nan)
        for group, read in zip(groups, readers, strict=True):
            result[group.tracks] = read(statistic[group.tracks])
        return result

    return Thresholds(
        values, calibration.attrs | chosen.attrs, fitted.estimates, frozenset(backends), p_values
    )


def _weighted_p_values(group: _NullGroup, tail: Tail, chosen: Ints, statistic: Doubles) -> Doubles:
    """Return the p-values of the `chosen` tracks of a group, from importance sampling.

    `chosen` indexes the group's tracks, and `statistic` has a value for each of those.
    """
    result = np.full(len(statistic), np.nan)
    for length, places in group.by_length(chosen):
        result[places] = tail.p_values(length, statistic[places])
    return result[chosen]


def _plain_p_values(
    group: _NullGroup, sample: NullMaxima, chosen: Plan, runtime: Runtime, statistic: Doubles
) -> Doubles:
    """Return the p-values of a group's tracks, from the share of null maxima that reach each.

    Those too small for the plain paths come from weighted ones, or from the union bound.
    """
    at_least = sample.count_at_least(group.cell, statistic)
    result = quantiles.p_values(at_least, chosen.n_paths)
    steady = _STEADY_COUNT if chosen.n_paths >= quantiles.DEFAULT_PATHS else 1
    beyond = np.flatnonzero(at_least < steady)
    if not (chosen.may_extend and len(beyond)):
        return result
    assert isinstance(group.null, GaussianNull)
    lengths = group.cells.length_array[group.cell[beyond]]
    found = np.maximum(
        union_bound(group.null.job, group.cells.windows, lengths, statistic[beyond]), 1e-300
    )
    near = found > DEEPEST / 10  # within the reach of weighted paths
    if near.any():
        # Weighted paths stop after about eight of the largest windows, however long the track.
        simulated = min(group.cells.lengths[-1], 8 * group.cells.windows[-1])
        cost = group.null.cost(Cells((simulated,), group.cells.window_sets))
        paths = weighted_paths(cost, _EXTENDING_PATHS)
        tail = tail_of(group.null, group.cells, [], paths, runtime)[0]
        found[near] = _weighted_p_values(group, tail, beyond[near], statistic)
    result[beyond] = np.minimum(found, quantiles.p_values(steady - 1, chosen.n_paths))
    return result
