"""Joint changes in mean and variance, after Messer (2022)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linwalk_fast import _checks
from linwalk_fast._input.samples import Labels, Samples
from linwalk_fast.models._base import Arrays, Model, Windows
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._nulls import GaussianNull, NoiseNull, Null
from linwalk_kernels.backend import Backend
from linwalk_kernels.jobs import Batch, Contrast, Doubles, Fit, Ints, NullJob, Region


@dataclass(frozen=True)
class MeanVariance(Model):
    """`"meanvar"`: G is (E, V), the standardised changes in mean and in variance.

    `region` is the rejection region: "circle" for symmetric noise, "ellipse" to estimate the
    correlation that skew gives E and V, or "square", which is conservative whatever the skew.
    """

    region: str = "square"

    name: ClassVar[str] = "meanvar"
    _calibrations: ClassVar[tuple[str, ...]] = ("limit", "exact", "bootstrap")
    _advised_windows: ClassVar[Windows] = (50, 75, 100, 150)
    _fixed_dim: ClassVar[bool] = True
    _search_needs_estimates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _checks.one_of("region", self.region, (region.name.lower() for region in Region))

    def _window_in_samples(self, window: object) -> int:
        # Two values lie equally far from their mean, so their ν is zero.
        return _checks.whole("For model 'meanvar', a window (counted in samples)", window, 3)

    def _allocate(self, windows: int, batch: Batch, *, full: bool) -> Contrast:
        return Contrast.allocate(windows, len(batch.values), 2, 1, full=full, correlated=True)

    def _fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        region = Region[self.region.upper()]
        backend.moment_process(batch, region, windows, start, stop, out)

    def _priority(self, contrast: Contrast) -> Doubles:
        return np.hypot(contrast.G[..., 0], contrast.G[..., 1])

    def _components(self, names: Labels) -> Labels:
        return np.array(["E", "V"])

    def _estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        return super()._estimates(contrast, samples) | {"rho": contrast.correlation}

    def _gamma(self, dim: int, seed: int) -> NullJob:
        return NullJob(Fit.LEVEL, 2, seed)

    def _null(self, calibration: Calibration, dim: int) -> Null:
        if calibration.name == "limit":
            return GaussianNull(self._gamma(dim, calibration.seed))
        if calibration.name == "exact":
            return NoiseNull(calibration.seed, self)
        return super()._null(calibration, dim)

    def _describe_changes(
        self, contrast: Contrast, window: Ints, sample: Ints, sizes: Ints, samples: Samples
    ) -> Arrays:
        G = contrast.G[window, sample]
        return {
            "change_G": G,
            "change_rho": contrast.correlation[window, sample],
            "change_strength": np.hypot(*G.T) / np.sqrt(sizes),
            "change_angle": np.arctan2(G[:, 1], G[:, 0]) % (2 * np.pi),
        }
