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
    """The changes that the search accepted. Every array is (change,)."""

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
    """Describes findings by each segment's mean and σ. Other models add to that."""

    def changes(self, samples: Samples, contrast: Contrast, changes: Changes) -> Arrays:
        """Return the model's own result variables on the dimension `change`; here, none."""
        return {}

    def segments(self, samples: Samples, segments: Segments) -> Arrays:
        """Return the result variables on `segment`: its mean, and the σ of the noise about that."""
        fits = fit_ranges(samples.batch, Estimator.LEVEL, segments.start, segments.stop)
        mean = fits.centre[:, 0] if samples.batch.dim == 1 else fits.centre
        return {"segment_mean": mean, "segment_sigma": np.sqrt(fits.variance(Estimator.LEVEL))}

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        """Check the model's own assumptions, and return variables on `track` for `complaints`."""
        return {}

    def complaints(self, tracks: Arrays) -> list[str]:
        """Return a sentence for each assumption that the tracks break, to go into one warning."""
        return []
