"""Small jobs that show whether a backend agrees with another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.jobs import (
    Batch,
    Cells,
    Contrast,
    Detail,
    Estimator,
    EventBatch,
    NullJob,
    Region,
    Score,
)
from linwalk_kernels.null.running_maxima import Records
from linwalk_kernels.planting import Proposal
from linwalk_kernels.protocol import Backend

_WINDOWS = (12, 30)
_CELLS = Cells((100, 300), (_WINDOWS,))


@dataclass(frozen=True)
class Probe:
    """A small computation whose results on two backends must agree to within `tolerance`."""

    name: str
    compute: Callable[[Backend], NDArray[np.floating]]  # from a backend
    tolerance: float

    def difference(self, backend: Backend, reference: Backend) -> float:
        """Return the backends' largest difference over max(1, |value|); inf if NaNs differ."""
        ours = self.compute(backend)
        theirs = self.compute(reference)
        if not np.array_equal(np.isnan(ours), np.isnan(theirs)):
            return np.inf
        return float(np.nanmax(np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))))


def _maxima_probe(name: str, job: NullJob) -> Probe:
    """Return a probe that compares the maxima of 16 null paths of this job."""
    return Probe(name, lambda backend: backend.null_maxima(job, _CELLS, 0, 16), 2e-4)


def _null_paths(backend: Backend) -> NDArray[np.floating]:
    """Return four null paths Γ of the linear walk in the plane, as this backend makes them."""
    out = np.empty((4, len(_WINDOWS), 300, 2), np.float32)
    backend.null_paths(NullJob(Estimator.SLOPE, 2, 1), _WINDOWS, 0, out)
    return out


def _binned_quantiles(backend: Backend) -> NDArray[np.floating]:
    """Return the third largest of 16 null maxima at each length, from the backend's histogram."""
    return backend.null_histogram(NullJob(Estimator.SLOPE, 2, 1, True), _CELLS, 0, 16).largest(3, 2)


def _sorted_maxima(backend: Backend) -> NDArray[np.floating]:
    """Return the maxima of 16 null paths, as this backend sorts them."""
    return backend.sorted_maxima(NullJob(Estimator.SLOPE, 2, 1), Cells((300,), (_WINDOWS,)), 0, 16)


def _maxima_at_many_lengths(backend: Backend) -> NDArray[np.floating]:
    """Return the third largest of 16 null maxima at each length, from the backend's records."""
    parts = backend.record_maxima(NullJob(Estimator.SLOPE, 2, 1), _CELLS, 0, 16)
    return Records(parts, len(_CELLS.lengths)).largest(3)


def _weighted_maxima(backend: Backend) -> NDArray[np.floating]:
    """Return the maxima and density sums of 48 importance-sampled paths, stacked in rows.

    Any proposal will do. A smooth density steadies the sums where a score changes its bin.
    """
    bins = 6000
    lowest = 4500
    density = (np.maximum(np.arange(bins) - lowest, 0) / bins).astype(np.float32)
    shares = np.tile(np.linspace(0, 1, bins - lowest + 1), (2, 1))
    sites = 301 - 2 * np.array(_WINDOWS)
    proposal = Proposal(_WINDOWS, sites, 0.1, density, lowest, np.array([0.5, 1]), shares, False)
    return np.vstack(
        backend.weighted_maxima(NullJob(Estimator.SLOPE, 2, 1, True), _CELLS, proposal, 0, 48)
    )


def _noisy_tracks(dim: int) -> Batch:
    """Return two tracks of white noise, with a gap and a large offset to try the kernels' sums."""
    values = np.random.default_rng(1).normal(size=(2, 150, dim)) + 1e3
    values[:, 40:43] = np.nan
    return Batch.of_equal_tracks(values)


def _drift_process(backend: Backend) -> NDArray[np.floating]:
    """Return the backend's process G for the slopes of two fixed tracks in the plane."""
    out = Contrast.allocate(len(_WINDOWS), 300, 2, 2, Detail.ESTIMATES)
    backend.drift_process(_noisy_tracks(2), Estimator.SLOPE, _WINDOWS, 0, 300, out)
    return out.G


def _moment_process(backend: Backend) -> NDArray[np.floating]:
    """Return the backend's mean-and-variance scores for two fixed series."""
    out = Contrast.allocate(len(_WINDOWS), 300, 2, 1, Detail.ESTIMATES, correlated=True)
    backend.moment_process(_noisy_tracks(1), Region.ELLIPSE, _WINDOWS, 0, 300, out)
    return out.score


def _rate_process(backend: Backend) -> NDArray[np.floating]:
    """Return the backend's process G for the rate of a fixed train of 400 random events."""
    times = np.sort(np.random.default_rng(1).uniform(0, 99, 400))
    counts = np.searchsorted(times, np.arange(100), side="right")
    out = Contrast.allocate(len(_WINDOWS), 100, 1, 1, Detail.ESTIMATES)
    backend.event_process(EventBatch(times, counts[None], 1e-13), _WINDOWS, out)
    return out.G


def cpu_difference(backend: Backend) -> float:
    """Return the largest relative difference between two ways to the same null maxima.

    The CPU is the reference and has none of its own. So its null kernel is held against its data
    kernel, run on the same noise.
    """
    noise = backend.normals(1, 0, 16, 300, 2).astype(np.float64)
    out = Contrast.allocate(len(_WINDOWS), 16 * 300, 2, 2, Detail.SCORE)
    backend.drift_process(Batch.of_equal_tracks(noise), Estimator.SLOPE, _WINDOWS, 0, 16 * 300, out)
    from_data = np.nanmax(out.score.reshape(-1, 16, 300), axis=(0, 2))
    job = NullJob(Estimator.SLOPE, 2, 1, studentized=True)
    from_null = backend.null_maxima(job, _CELLS, 0, 16)[0, -1]
    return float(np.abs(from_data / from_null - 1).max())


# "auto" runs these before it trusts a GPU; `linwalk doctor` runs them all.
FIRST_USE = (
    _maxima_probe("exact maxima", NullJob(Estimator.SLOPE, 2, 1, studentized=True)),
    Probe("G processes", _drift_process, 1e-8),
)
ALL = (
    *FIRST_USE,
    _maxima_probe("limit maxima", NullJob(Estimator.SLOPE, 2, 1)),
    _maxima_probe("random-walk maxima", NullJob(Estimator.STEP, 2, 1, studentized=True)),
    _maxima_probe(
        "AR(1) peak maxima", NullJob(Estimator.SLOPE, 1, 1, True, Score.DROP, correlation=0.5)
    ),
    _maxima_probe("direction maxima", NullJob(Estimator.SLOPE, 2, 1, score=Score.ANGLE, drift=0.5)),
    Probe("noise", lambda backend: backend.normals(1, 0, 4, 50, 2), 1e-6),
    Probe("null paths", _null_paths, 2e-4),
    Probe("sorted maxima", _sorted_maxima, 2e-4),
    Probe("maxima at many lengths", _maxima_at_many_lengths, 2e-4),
    Probe("weighted maxima", _weighted_maxima, 2e-3),
    Probe("binned quantiles", _binned_quantiles, 1e-3),
    Probe("mean-variance processes", _moment_process, 1e-8),
    Probe("rate processes", _rate_process, 1e-8),
)
