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
        """Leading samples that give no observation."""
        return int(self is Estimator.STEP)

    @property
    def parameters(self) -> int:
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
    """A null process on Gaussian noise of unit variance."""

    fit: Estimator
    dim: int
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

    lengths: tuple[int, ...]
    window_sets: tuple[tuple[int, ...], ...]

    @cached_property
    def windows(self) -> tuple[int, ...]:
        return tuple(sorted({h for windows in self.window_sets for h in windows}))

    @cached_property
    def length_array(self) -> Ints:
        return np.array(self.lengths)

    @cached_property
    def membership(self) -> NDArray[np.bool_]:
        """Whether (window set, window) belong together."""
        return np.array([np.isin(self.windows, windows) for windows in self.window_sets])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.window_sets), len(self.lengths)

    @property
    def size(self) -> int:
        return len(self.window_sets) * len(self.lengths)

    def paths_within(self, maxima: int) -> int:
        """Paths for about that many maxima: an odd number of cache lines, to avoid conflicts."""
        return (max(maxima // self.size, 256) // 16 | 1) * 16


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
    bounds: Ints
    resolution: float = 0.0  # the machine epsilon of the source, if coarser than float64
    events: EventBatch | None = None  # where the values are counts of events on a grid

    @classmethod
    def of_equal_tracks(cls, tracks: Doubles, resolution: float = 0.0) -> "Batch":
        count, length, dim = tracks.shape
        return cls(tracks.reshape(-1, dim), np.arange(count + 1) * length, resolution)

    @property
    def dim(self) -> int:
        return self.values.shape[1]

    def tracks(self, first: int, stop: int) -> "Batch":
        bounds = self.bounds[first : stop + 1]
        return Batch(self.values[bounds[0] : bounds[-1]], bounds - bounds[0], self.resolution)


@dataclass(frozen=True)
class Contrast:
    """A process over (window, sample, …), NaN where undefined.

    Kernels fill these arrays in place, and skip those that are empty.
    """

    score: Doubles
    G: Doubles
    centre_left: Doubles  # the drift, mean or mean interval
    centre_right: Doubles
    sigma_left: Doubles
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
        return tuple(vars(self).values())
