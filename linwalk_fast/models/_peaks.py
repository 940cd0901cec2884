"""Peaks in a series, after Messer et al. (2020)."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from linwalk_fast import _checks
from linwalk_fast._input.samples import Samples
from linwalk_fast.models._base import Arrays, Model, Windows
from linwalk_kernels.jobs import Contrast, Doubles, Fit, Floats, Ints, Score


@dataclass(frozen=True)
class Peaks(Model):
    """`"peaks"`: G is the paper's D, the standardised fall in slope.

    `two_sided` also finds troughs. `detrend` first subtracts a Gaussian-kernel mean with that
    standard deviation in samples, which should be well above the peaks' width.
    """

    two_sided: bool = False
    detrend: float | None = None

    name: ClassVar[str] = "peaks"
    _calibrations: ClassVar[tuple[str, ...]] = ("exact", "limit", "bootstrap", "ar1")
    _advised_windows: ClassVar[Windows] = (50, 75, 100, 150)
    _fixed_dim: ClassVar[bool] = True
    _centre: ClassVar[str] = "drift"
    _score_needs_estimates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.two_sided not in (True, False):
            raise ValueError(f"two_sided must be True or False; got {self.two_sided!r}.")
        object.__setattr__(self, "two_sided", bool(self.two_sided))
        if self.detrend is not None:
            _checks.positive("detrend", self.detrend)

    @property
    def _fit(self) -> Fit:
        return Fit.SLOPE

    @property
    def _null_score(self) -> Score:
        return Score.NORM if self.two_sided else Score.DROP

    def _prepare(
        self, data: Any, windows: Any, step: Any, project: bool
    ) -> tuple[Self, Samples, Any]:
        _, samples, windows = super()._prepare(data, windows, step, project)
        if self.detrend is not None:
            series = np.split(samples.batch.values[:, 0], samples.batch.bounds[1:-1])
            residuals = np.concatenate([without_trend(each, self.detrend) for each in series])
            samples = replace(samples, batch=replace(samples.batch, values=residuals[:, None]))
        return self, samples, windows

    def _finish(self, contrast: Contrast) -> Contrast:
        np.subtract(0, contrast.G, out=contrast.G)
        if not self.two_sided:
            np.copyto(contrast.score, contrast.G[..., 0])
        return contrast

    def _finish_gamma(self, paths: Floats) -> None:
        np.negative(paths, out=paths)

    def _describe_changes(
        self, contrast: Contrast, window: Ints, sample: Ints, sizes: Ints, samples: Samples
    ) -> Arrays:
        track = samples.track_of(sample)
        to_next = np.diff(sample, append=0) * samples.steps[track]
        return {
            "change_kind": np.where(contrast.G[window, sample, 0] > 0, "peak", "trough"),
            "change_interval": np.where(np.diff(track, append=-1) == 0, to_next, np.nan),
        }


def without_trend(series: Doubles, sigma: float) -> Doubles:
    """The series less its Gaussian-kernel mean, which at ends and gaps uses the samples present."""
    from scipy.signal import oaconvolve  # slow to import, and rarely needed

    present = ~np.isnan(series)
    if not present.any():
        return series.copy()
    reach = int(min(5 * sigma + 1, len(series)))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    centred = series - np.median(series[present])
    sums, weights = (
        oaconvolve(terms, kernel)[reach:-reach] for terms in (np.nan_to_num(centred), 1.0 * present)
    )
    return centred - sums / np.where(present, weights, 1)
