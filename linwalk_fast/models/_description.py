"""What a model says about the changes and segments that were found, and about its assumptions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models._window_rules import Windows
from linwalk_kernels.arrays import Ints
from linwalk_kernels.detect.range_fits import fit_ranges
from linwalk_kernels.jobs import Contrast, Estimator


class Changes(NamedTuple):
    window: Ints  # with `sample`, an index into the contrast
    sample: Ints
    size: Ints  # of that window, in samples


class Segments(NamedTuple):
    """The flat ranges [start, stop) between the changes."""

    track: Ints
    start: Ints
    stop: Ints


@dataclass(frozen=True)
class Description:
    def changes(self, samples: Samples, contrast: Contrast, changes: Changes) -> Arrays:
        """Variables on `change`."""
        return {}

    def segments(self, samples: Samples, segments: Segments) -> Arrays:
        """Variables on `segment`."""
        fits = fit_ranges(samples.batch, Estimator.LEVEL, segments.start, segments.stop)
        mean = fits.centre[:, 0] if samples.batch.dim == 1 else fits.centre
        return {"segment_mean": mean, "segment_sigma": np.sqrt(fits.variance(Estimator.LEVEL))}

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        """Variables on `track` that `complaints` judges."""
        return {}

    def complaints(self, tracks: Arrays) -> list[str]:
        return []
