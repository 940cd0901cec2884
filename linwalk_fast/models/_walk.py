"""What the models of tracks share."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models._base import Parts
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Description, Segments
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules, Windows
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.detect.range_fits import fit_ranges
from linwalk_kernels.jobs import Estimator


def walk_parts(name: str, fit: Estimator, advised: Windows, calibrations: tuple[str, ...]) -> Parts:
    statistic = Statistic(fit, "drift")
    return Parts(
        DataRules(name, "tracks", default_dim=2),
        WindowRules(name, fit, advised),
        statistic,
        NullRules(name, statistic, calibrations),
        WalkDescription(fit),
    )


@dataclass(frozen=True)
class WalkDescription(Description):
    fit: Estimator

    def segments(self, samples: Samples, segments: Segments) -> Arrays:
        track, starts, stops = segments
        # A random walk's first step in a segment starts from the last position before it.
        if self.fit.lag:
            starts = np.maximum(starts - self.fit.lag, samples.batch.bounds[track])
        fits = fit_ranges(samples.batch, self.fit, starts, stops)
        drift = fits.centre / samples.time_steps[track][:, None]
        return {
            **heading_and_speed(drift, samples),
            "segment_sigma": np.sqrt(fits.variance(self.fit)),
            "segment_drift": drift,
            "segment_origin": _first_present(samples.batch.values, starts, stops),
        }


def _first_present(values: Doubles, starts: Ints, stops: Ints) -> Doubles:
    first = values.take(starts, axis=0)
    for k in np.isnan(first[:, 0]).nonzero()[0]:
        first[k] = values[starts[k] + np.isnan(values[starts[k] : stops[k], 0]).argmin()]
    return first


def heading_and_speed(drift: Doubles, samples: Samples) -> Arrays:
    east, north = (
        drift[:, samples.axes.index(axis)] if axis in samples.axes else np.zeros(len(drift))
        for axis in (0, 1)
    )
    return {"segment_direction": np.arctan2(north, east), "segment_speed": norm(drift)}


def norm(vectors: Doubles) -> Doubles:
    return np.sqrt(np.einsum("...c,...c", vectors, vectors))


def turning_angle(before: Doubles, after: Doubles) -> Doubles:
    """The smaller angle between two drifts; in the plane, positive for a turn anticlockwise."""
    dot = np.einsum("...c,...c", before, after)
    if before.shape[-1] == 2:
        return np.arctan2(before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0], dot)
    a = before * norm(after)[..., None]
    b = after * norm(before)[..., None]
    return 2 * np.arctan2(norm(a - b), norm(a + b))
