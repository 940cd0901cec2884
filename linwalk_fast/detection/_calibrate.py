"""Each track's threshold: simulated, read from a table, or given."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linwalk_fast._input.samples import OK, Arrays, Samples
from linwalk_fast._runtime import Runtime
from linwalk_fast.models import Calibration, Model, Windows, parts_of
from linwalk_fast.null import _quantiles
from linwalk_fast.null._sample import Sample, sample_of
from linwalk_kernels.jobs import Cells, Doubles, Ints


@dataclass(frozen=True)
class Thresholds:
    values: Doubles  # NaN for a track that has none
    attrs: dict[str, Any]
    estimates: Arrays = field(default_factory=dict)
    backends: frozenset[str] = frozenset()
    simulations: tuple[tuple[Sample, Ints, Ints], ...] = ()  # with its tracks, and their cells

    def p_values(self, statistic: Doubles) -> Doubles:
        result = np.full(len(statistic), np.nan)
        for sample, tracks, cells in self.simulations:
            at_least = sample.count_at_least(cells, np.nan_to_num(statistic[tracks]))
            result[tracks] = _quantiles.p_values(at_least, self.attrs["n_paths"])
        return np.where(np.isnan(statistic), np.nan, result)


def simulate_thresholds(
    model: Model,
    samples: Samples,
    windows: Windows,
    how: Calibration,
    alpha: float,
    n_paths: Any,
    runtime: Runtime,
) -> Thresholds:
    """Tracks with the same null share one simulation, which serves all their lengths."""
    if n_paths is not None:
        _quantiles.rank_of(alpha, _quantiles.paths_for(n_paths, 1))
    fitted = parts_of(model).nulls.for_data(how, samples, windows)
    usable = np.flatnonzero(samples.status == OK)
    usable = usable[np.argsort(fitted.of_track[usable], kind="stable")]
    which, firsts = np.unique(fitted.of_track[usable], return_index=True)
    jobs = []
    for index, tracks in zip(which, np.split(usable, firsts[1:]), strict=False):
        lengths, cell = np.unique(samples.lengths[tracks], return_inverse=True)
        fitting = tuple(h for h in windows if parts_of(model).windows.shortest(h) <= lengths[-1])
        jobs.append((fitted.nulls[index], Cells(tuple(lengths.tolist()), (fitting,)), tracks, cell))
    longest = (
        null.cost(Cells(cells.lengths[-1:], cells.window_sets)) for null, cells, _, _ in jobs
    )
    paths = _quantiles.paths_for(n_paths, max(longest, default=1), alpha)
    rank = _quantiles.rank_of(alpha, paths)

    values, backends, simulations = np.full(samples.count, np.nan), set(), []
    for null, cells, tracks, cell in jobs:
        sample, backend = sample_of(null, cells, paths, runtime)
        values[tracks] = sample.largest(rank)[cell]
        backends.add(backend)
        simulations.append((sample, tracks, cell))
    attrs = how.attrs | {"n_paths": paths}
    return Thresholds(values, attrs, fitted.estimates, frozenset(backends), tuple(simulations))
