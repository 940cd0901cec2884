"""Null distributions: each is a hashable, picklable recipe for any range of paths."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Protocol

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast.models._statistic import Statistic
from linwalk_kernels.arrays import Doubles, Floats, Ints
from linwalk_kernels.fixed_point import planes
from linwalk_kernels.jobs import Batch, Cells, Contrast, Detail, EventBatch, NullJob
from linwalk_kernels.null.histogram import Histogram, Tally
from linwalk_kernels.null.resample import resample_events, resample_series
from linwalk_kernels.null.running_maxima import pack_paths
from linwalk_kernels.parallel import spans
from linwalk_kernels.protocol import Backend
from linwalk_kernels.simd.lanes import WIDTH

_SURROGATE_NANOSECONDS = 15  # for a sample in one window
_SURROGATE_SCORES = 2**17  # held at a time on a CPU thread


class Null(Protocol):
    """A distribution of the largest score without changes, from which paths can be simulated.

    The methods that simulate take paths first … first + count − 1, and give a maximum for each of
    the `cells`. A path depends only on its number.
    """

    @property
    def key(self) -> Hashable:
        """What tells this null from others in a cache, without holding on to any data."""

    def check_memory(self, cells: Cells, workers: int) -> None:
        """Raise an error if this many threads could not simulate at once in the free memory."""

    def cost(self, cells: Cells) -> float:
        """Return roughly the nanoseconds that one path takes on one core."""

    def maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return the largest scores, as (window set, length, path)."""

    def sorted_maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return the maxima of a single cell, ascending."""

    def records(self, backend: Backend, cells: Cells, first: int, count: int) -> list[Ints]:
        """Return the maxima of one window set at every length, packed as records."""

    def histogram(self, backend: Backend, cells: Cells, first: int, count: int) -> Histogram:
        """Return the maxima of every cell, counted in bins."""


@dataclass(frozen=True)
class GaussianNull:
    """A null that the backends compute in one kernel."""

    job: NullJob

    @property
    def key(self) -> Hashable:
        return self

    def check_memory(self, cells: Cells, workers: int) -> None:
        """Raise an error if the threads' rings of running sums would not fit in memory."""
        # Up to twice a double window's rows, of 8-byte words.
        ring = 4 * cells.windows[-1] * planes(self.job) * 8 * WIDTH
        checks.fits_in_memory(ring * workers, "The largest window", "Use fewer threads.")

    def cost(self, cells: Cells) -> float:
        """Return roughly a path's nanoseconds on one core: for noise, windows and output."""
        each_window = 0.4 if self.job.studentized else 0.15
        return (
            cells.lengths[-1] * self.job.dim * (1.2 + each_window * len(cells.windows))
            + 3 * cells.size
        )

    def maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return the largest scores of these paths, as (window set, length, path)."""
        return backend.null_maxima(self.job, cells, first, count)

    def sorted_maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return these paths' maxima for a single cell, ascending."""
        return backend.sorted_maxima(self.job, cells, first, count)

    def records(self, backend: Backend, cells: Cells, first: int, count: int) -> list[Ints]:
        """Return these paths' maxima at every length, packed as in `running_maxima`."""
        return backend.record_maxima(self.job, cells, first, count)

    def histogram(self, backend: Backend, cells: Cells, first: int, count: int) -> Histogram:
        """Return these paths' maxima, counted in bins for each cell."""
        return backend.null_histogram(self.job, cells, first, count)


@dataclass(frozen=True)
class _SurrogateNull:
    """A null that runs a model's own process on made-up data."""

    seed: int

    @property
    def key(self) -> Hashable:
        """The class's name and fields, with a hash in place of any data, for use in a cache."""
        key: list[Hashable] = [type(self).__name__]
        for each in fields(self):
            value = getattr(self, each.name)
            key.append(hashlib.sha256(value).digest() if isinstance(value, bytes) else value)
        return tuple(key)

    def check_memory(self, cells: Cells, workers: int) -> None:
        """Raise an error if one surrogate's process on each thread would not fit in memory."""
        each = 64 * self._samples(cells) * len(cells.windows)
        checks.fits_in_memory(each * workers, "This calibration", 'Use calibration="limit".')

    def _surrogate_scores(self, backend: Backend, cells: Cells, first: int, count: int) -> Doubles:
        """Make `count` surrogates, and return their scores as (window, path and time)."""
        raise NotImplementedError

    def _samples(self, cells: Cells) -> int:
        """Return the size of one surrogate in samples, for estimates of time and memory."""
        return cells.lengths[-1]

    def cost(self, cells: Cells) -> float:
        """Return roughly the nanoseconds that making and scoring one surrogate take on one core."""
        return self._samples(cells) * (1 + len(cells.windows)) * _SURROGATE_NANOSECONDS

    def _paths_at_once(self, backend: Backend, cells: Cells) -> int:
        """Return how many surrogates to score in one call, so that their scores stay in cache."""
        room = _SURROGATE_SCORES * backend.buffer_scale
        return max(room // (self._samples(cells) * len(cells.windows)), 1)

    def maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return the surrogates' largest scores as (set, length, path); −inf if none fits."""
        out = np.full((*cells.shape, count), -np.inf, np.float32)
        lengths = cells.length_array
        for start, stop in spans(0, count, self._paths_at_once(backend, cells)):
            scores = self._surrogate_scores(backend, cells, first + start, stop - start)
            for w, h in enumerate(cells.windows):
                # A length L sees the scores at the first L − h times.
                seen = lengths > h
                ends = lengths[seen] - h
                by_path = scores[w].reshape(stop - start, -1)[:, : ends.max(initial=0)]

                # The maximum between successive lengths, and from those the running maximum.
                pieces = np.fmax.reduceat(by_path, np.append(0, ends)[:-1], axis=1)
                running = np.fmax.accumulate(pieces, axis=1).T
                for s in np.flatnonzero(cells.membership[:, w]):
                    out[s, seen, start:stop] = np.fmax(out[s, seen, start:stop], running)
        return out

    def sorted_maxima(self, backend: Backend, cells: Cells, first: int, count: int) -> Floats:
        """Return these surrogates' maxima for a single cell, ascending."""
        return np.sort(self.maxima(backend, cells, first, count)[0, 0])

    def records(self, backend: Backend, cells: Cells, first: int, count: int) -> list[Ints]:
        """Return these surrogates' maxima at every length, packed as in `running_maxima`."""
        return pack_paths(partial(self.maxima, backend, cells), cells, first, count)

    def histogram(self, backend: Backend, cells: Cells, first: int, count: int) -> Histogram:
        """Return these surrogates' maxima, counted in bins for each cell."""
        tally = Tally(cells.size)
        for start, stop in spans(first, first + count, self._paths_at_once(backend, cells)):
            tally.add(self.maxima(backend, cells, start, stop - start))
        return tally.histogram()


@dataclass(frozen=True)
class NoiseNull(_SurrogateNull):
    """The process of a series on standard normal noise."""

    statistic: Statistic

    def _surrogate_scores(self, backend: Backend, cells: Cells, first: int, count: int) -> Doubles:
        """Return the statistic's scores on `count` series of standard normal noise."""
        noise = backend.normals(self.seed, first, count, cells.lengths[-1], 1)
        return self.statistic.scores(
            backend, Batch.of_equal_tracks(noise.astype(np.float64)), cells.windows
        )


@dataclass(frozen=True)
class SeriesBootstrap(_SurrogateNull):
    """The moving-block bootstrap of one series, held as float64 bytes so that it can be hashed."""

    statistic: Statistic
    block_size: int
    series: bytes = field(repr=False)

    def _surrogate_scores(self, backend: Backend, cells: Cells, first: int, count: int) -> Doubles:
        """Return the statistic's scores on `count` block resamples of the series."""
        batch = resample_series(
            np.frombuffer(self.series), self.block_size, self.seed, first, count
        )
        return self.statistic.scores(backend, batch, cells.windows)


@dataclass(frozen=True)
class IntervalBootstrap(_SurrogateNull):
    """The moving-block bootstrap of one train's intervals: float64 bytes, in grid steps."""

    block_size: int
    resolution: float
    intervals: bytes = field(repr=False)

    def _samples(self, cells: Cells) -> int:
        """Return the work of one resampled train, in samples: its grid points and its events."""
        return cells.lengths[-1] + len(self.intervals) // 8 // 3  # an event costs a third as much

    def _surrogate_scores(self, backend: Backend, cells: Cells, first: int, count: int) -> Doubles:
        """Return the rate scores of `count` trains made of resampled intervals."""
        points = cells.lengths[-1]
        intervals = np.frombuffer(self.intervals)
        trains: EventBatch = resample_events(
            intervals, points, self.resolution, self.block_size, self.seed, first, count
        )
        out = Contrast.allocate(len(cells.windows), count * points, 1, 1, Detail.SCORE)
        backend.event_process(trains, cells.windows, out)
        return out.score
