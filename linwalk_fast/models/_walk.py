"""What the models of tracks share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast.models._base import Arrays, Model
from linwalk_kernels.changes.range_fits import fit_ranges
from linwalk_kernels.jobs import Doubles, Ints


@dataclass(frozen=True)
class Walk(Model):
    _default_dim: ClassVar[int] = 2
    _centre: ClassVar[str] = "drift"
    _data_kind: ClassVar[str] = "tracks"

    def _describe_segments(
        self, samples: Samples, track: Ints, starts: Ints, stops: Ints
    ) -> Arrays:
        # A random walk's first step in a segment starts from the last position before it.
        starts = np.maximum(starts - self._fit.lag, samples.batch.bounds[track])
        fits = fit_ranges(samples.batch, self._fit, starts, stops)
        drift = fits.centre / samples.steps[track, None]
        east, north = (
            drift[:, samples.axes.index(axis)] if axis in samples.axes else np.zeros(len(drift))
            for axis in (0, 1)
        )
        return {
            "segment_direction": np.arctan2(north, east),
            "segment_speed": norm(drift),
            "segment_sigma": np.sqrt(fits.variance(self._fit)),
            "segment_drift": drift,
        }


def norm(vectors: Doubles) -> Doubles:
    return np.sqrt(np.einsum("...c,...c", vectors, vectors))


def turning_angle(before: Doubles, after: Doubles) -> Doubles:
    """The smaller angle between two drifts; in the plane, positive for a turn anticlockwise."""
    dot = np.einsum("...c,...c", before, after)
    if before.shape[-1] == 2:
        return np.arctan2(before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0], dot)
    a, b = before * norm(after)[..., None], after * norm(before)[..., None]
    return 2 * np.arctan2(norm(a - b), norm(a + b))
