"""What the models of tracks share."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.geometry import heading_and_speed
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
    """Return the parts of a model that tests tracks for a change in drift, estimated by `fit`."""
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
    """Describes each segment of a track by its drift."""

    fit: Estimator

    def segments(self, samples: Samples, segments: Segments) -> Arrays:
        """Return each segment's drift per unit of time, direction, speed, σ and first position."""
        track, starts, stops = segments
        # A random walk's first step in a segment starts from the last position before it.
        if self.fit.lag:
            starts = np.maximum(starts - self.fit.lag, samples.batch.bounds[track])
        fits = fit_ranges(samples.batch, self.fit, starts, stops)
        drift = fits.centre / samples.time_steps[track][:, None]
        return {
            **heading_and_speed(drift, samples.axes),
            "segment_sigma": np.sqrt(fits.variance(self.fit)),
            "segment_drift": drift,
            "segment_origin": _first_present(samples.batch.values, starts, stops),
        }


def _first_present(values: Doubles, starts: Ints, stops: Ints) -> Doubles:
    """Return the first sample that is not missing in each range [start, stop); NaN if all are."""
    first = values.take(starts, axis=0)
    for k in np.isnan(first[:, 0]).nonzero()[0]:
        missing = np.isnan(values[starts[k] : stops[k], 0])
        first[k] = values[starts[k] + missing.argmin()]
    return first
