"""What backends are asked to compute. Callers validate; kernels trust these values."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Floats, Ints


class Estimator(enum.Enum):
    """What is estimated in each window."""

    LEVEL = "level"  # the mean of the values
    STEP = "step"  # the mean of their increments
    SLOPE = "slope"  # the slope of a least-squares line

    @property
    def lag(self) -> int:
        """The number of leading samples that give no observation: 1 for increments, else 0."""
        return int(self is Estimator.STEP)

    @property
    def parameters(self) -> int:
        """The number of parameters fitted to each component in a window: 2 for a line, else 1."""
        return 2 if self is Estimator.SLOPE else 1


class Score(enum.IntEnum):
    """How a null path's left and right estimates become a scalar."""

    NORM = 0  # the length of G
    DROP = 1  # −G, in one dimension
    ANGLE = 2  # the angle between the two drifts, in two dimensions


class Detail(enum.IntEnum):
    """How much of a process is wanted. Each includes those before it."""

    SCORE = 0
    G = 1
    ESTIMATES = 2


class Region(enum.IntEnum):
    """The score of a mean-and-variance process."""

    CIRCLE = 0
    ELLIPSE = 1
    SQUARE = 2


@dataclass(frozen=True)
class NullJob:
    """What to simulate under the null hypothesis: a window process on N(0, 1) noise.

    G divides the contrast of two windows by its estimated standard error, and Γ by the true one.
    """

    fit: Estimator
    dim: int  # components of a sample
    seed: int
    studentized: bool = False  # G rather than Γ
    score: Score = Score.NORM
    correlation: float = 0.0  # the noise's AR(1) coefficient
    drift: float = 0.0  # r/σ, for Score.ANGLE

    def blank_undefined(self, paths: Floats, windows: Sequence[int]) -> None:
        """Set (path, window, time, component) to NaN where a window overhangs the path."""
        for k, h in enumerate(windows):
            paths[:, k, : h - 1 + self.fit.lag] = paths[:, k, -h:] = np.nan


@dataclass(frozen=True)
class Cells:
    """The maxima wanted from each path: one for every window set and length.

    Lengths ascend. A window counts at the lengths that it fits; where none does, the result is
    −inf.
    """

    lengths: tuple[int, ...]  # of a path, in samples
    window_sets: tuple[tuple[int, ...], ...]  # each a set of window sizes h, in samples

    @cached_property
    def windows(self) -> tuple[int, ...]:
        """Every window size that occurs in some set, ascending."""
        return tuple(sorted({h for windows in self.window_sets for h in windows}))

    @cached_property
    def length_array(self) -> Ints:
        return np.array(self.lengths)

    @cached_property
    def membership(self) -> NDArray[np.bool_]:
        """A table of (window set, window) that says whether the set has that one of `windows`."""
        return np.array([np.isin(self.windows, windows) for windows in self.window_sets])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of window sets and of lengths."""
        return len(self.window_sets), len(self.lengths)

    @property
    def size(self) -> int:
        """The number of cells, and so of maxima from each path."""
        return len(self.window_sets) * len(self.lengths)

    def paths_within(self, maxima: int) -> int:
        """Return how many paths to simulate at once, to get about this many maxima in all.

        A cell's row of float32 then fills an odd number of cache lines, so that rows do not compete
        for the same places in the cache.
        """
        per_cache_line = 16
        cache_lines = max(maxima // self.size, 256) // per_cache_line
        return (cache_lines | 1) * per_cache_line


@dataclass(frozen=True)
class EventBatch:
    """Event trains laid end to end, each counted on its own grid of equally many points."""

    times: Doubles  # sorted within a train, in grid steps
    counts: Ints  # (train, grid point): the index in `times` of the first later event
    resolution: float  # the rounding error of a time


@dataclass(frozen=True)
class Batch:
    """Tracks laid end to end. Track k is values[bounds[k]:bounds[k + 1]]."""

    values: Doubles  # (sample, component); a missing sample is NaN in every component
    bounds: Ints  # (track + 1,): where each track starts, and where the last one ends
    resolution: float = 0.0  # the machine epsilon of the source, if coarser than float64
    events: EventBatch | None = None  # where the values are counts of events on a grid

    @classmethod
    def of_equal_tracks(cls, tracks: Doubles, resolution: float = 0.0) -> "Batch":
        """Return the batch of an array of (track, sample, component)."""
        n_tracks, length, dim = tracks.shape
        return cls(tracks.reshape(-1, dim), np.arange(n_tracks + 1) * length, resolution)

    @property
    def dim(self) -> int:
        return self.values.shape[1]

    def tracks(self, first: int, stop: int) -> "Batch":
        """Return the batch of tracks first … stop − 1, as a view and without `events`."""
        bounds = self.bounds[first : stop + 1]
        return Batch(self.values[bounds[0] : bounds[-1]], bounds - bounds[0], self.resolution)


@dataclass(frozen=True)
class Contrast:
    """The comparison of the left and right window at each (window, sample); NaN where undefined.

    Kernels fill these arrays in place, and skip those that are empty.
    """

    score: Doubles  # the scalar that is held against the threshold
    G: Doubles  # (window, sample, component): right less left estimate, over its standard error
    centre_left: Doubles  # the drift, mean or mean interval
    centre_right: Doubles
    sigma_left: Doubles  # the standard deviation of the noise in the window
    sigma_right: Doubles
    correlation: Doubles  # of G's components, where the model estimates one

    @classmethod
    def allocate(
        cls,
        windows: int,
        samples: int,
        components: int,
        centres: int,
        detail: Detail,
        *,
        correlated: bool = False,
    ) -> "Contrast":
        """Return unfilled arrays; those that `detail` does not ask for have no samples.

        `windows`, `samples`, `components` (of G) and `centres` (components of an estimate) are
        counts.
        """
        shape = windows, samples if detail == Detail.ESTIMATES else 0
        return cls(
            np.empty((windows, samples)),
            np.empty((windows, samples if detail >= Detail.G else 0, components)),
            np.empty((*shape, centres)),
            np.empty((*shape, centres)),
            np.empty(shape),
            np.empty(shape),
            np.empty(shape if correlated else (windows, 0)),
        )

    def arrays(self) -> tuple[Doubles, ...]:
        """Return all the arrays in the order of the fields, which is how kernels take them."""
        return tuple(vars(self).values())
