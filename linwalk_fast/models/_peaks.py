"""Peaks in a series, after Messer et al. (2020)."""

import sys
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Changes, Description
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules
from linwalk_kernels.arrays import Doubles, Floats
from linwalk_kernels.jobs import Contrast, Detail, Estimator, Score


@dataclass(frozen=True)
class Peaks(Model):
    """The test "peaks", for a rise of a series that is followed by a fall.

    Its process G is the slope in the window before a time minus that in the window after it, in
    standard errors.

    Parameters
    ----------
    two_sided : bool
        Whether to find troughs as well.
    detrend : float, optional
        First subtract a slow trend, which is the series smoothed by a Gaussian with this standard
        deviation in samples. Choose it well above the width of the peaks.
    """

    two_sided: bool = False
    detrend: float | None = None

    name: ClassVar[str] = "peaks"

    def __post_init__(self) -> None:
        if self.two_sided not in (True, False):
            raise ValueError(f"two_sided must be True or False; got {self.two_sided!r}.")
        object.__setattr__(self, "two_sided", bool(self.two_sided))
        if self.detrend is not None:
            checks.positive("detrend", self.detrend)

    def _parts(self) -> Parts:
        """Build a test of the fall in slope between two windows, on detrended data if asked."""
        statistic = _FallStatistic(Estimator.SLOPE, "drift", scalar=True, two_sided=self.two_sided)
        calibrations = "exact", "limit", "bootstrap", "ar1"
        return Parts(
            _Detrending(self.name, fixed_dim=True, width=self.detrend),
            WindowRules(self.name, Estimator.SLOPE, advised=(50, 75, 100, 150)),
            statistic,
            _FallNulls(
                self.name, statistic, calibrations, Score.NORM if self.two_sided else Score.DROP
            ),
            _PeakDescription(),
        )


@dataclass(frozen=True)
class _Detrending(DataRules):
    """Reads series, and subtracts a Gaussian-kernel mean of standard deviation `width` if given."""

    width: float | None = None

    def conditioned(self, samples: Samples) -> Samples:
        """Remove the slow trend from each series."""
        if self.width is None:
            return samples
        batch = samples.batch
        series = np.split(batch.values[:, 0], batch.bounds[1:-1])
        residuals = np.concatenate([without_trend(each, self.width) for each in series])
        return replace(samples, batch=replace(batch, values=residuals[:, None]))

    @property
    def reach(self) -> int:
        return 0 if self.width is None else _kernel_reach(self.width)


@dataclass(frozen=True)
class _FallStatistic(Statistic):
    """The fall in slope from the left window to the right one, in standard errors."""

    two_sided: bool = False

    score_needs: ClassVar[Detail] = Detail.G

    def finish(self, contrast: Contrast) -> Contrast:
        """Negate G in place, so that a peak is positive. One-sided, that is also the score."""
        np.subtract(0, contrast.G, out=contrast.G)
        if not self.two_sided:
            np.copyto(contrast.score, contrast.G[..., 0])
        return contrast


class _FallNulls(NullRules):
    """The nulls of a slope, with Γ negated as G is."""

    def finish_gamma(self, paths: Floats) -> None:
        """Negate the simulated Γ in place, so that it is the fall in slope."""
        np.negative(paths, out=paths)


class _PeakDescription(Description):
    """Describes each change as a peak or a trough."""

    def changes(self, samples: Samples, contrast: Contrast, changes: Changes) -> Arrays:
        """Return each change's kind, and the time to its track's next change; NaN for the last."""
        window, sample, _ = changes
        track = samples.track_of(sample)
        to_next = np.diff(sample, append=0) * samples.time_steps[track]
        return {
            "change_kind": np.where(contrast.G[window, sample, 0] > 0, "peak", "trough"),
            "change_interval": np.where(np.diff(track, append=-1) == 0, to_next, np.nan),
        }


def _kernel_reach(sigma: float) -> int:
    """Return the number of samples on either side at which the Gaussian kernel is cut off."""
    return int(min(5 * sigma + 1, sys.maxsize))


def without_trend(series: Doubles, sigma: float) -> Doubles:
    """Return the series less its Gaussian-kernel mean, of standard deviation `sigma` samples.

    At ends and gaps, the mean is over the samples present (Nadaraya–Watson).
    """
    from scipy.signal import oaconvolve  # slow to import, and rarely needed

    present = ~np.isnan(series)
    if not present.any():
        return series.copy()
    reach = min(_kernel_reach(sigma), len(series))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    centred = series - np.median(series[present])
    sums = oaconvolve(np.nan_to_num(centred), kernel)[reach:-reach]
    weights = oaconvolve(present.astype(np.float64), kernel)[reach:-reach]
    return centred - sums / np.where(present, weights, 1)
