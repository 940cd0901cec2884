"""Joint changes in mean and variance, after Messer (2022)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Changes, Description
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._nulls import GaussianNull, NoiseNull, Null
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Batch, Contrast, Detail, Estimator, NullJob, Region
from linwalk_kernels.protocol import Backend


@dataclass(frozen=True)
class MeanVariance(Model):
    """The test "meanvar", for changes in the mean and the variance of a series.

    Its process G has two components: E, the change in mean, and V, the change in variance, both in
    standard errors.

    Parameters
    ----------
    region : {"square", "circle", "ellipse"}
        The shape of the region that (E, V) must leave for a change to be reported. "circle" suits
        symmetric noise. "ellipse" estimates the correlation that skewed noise causes between E and
        V. "square" is cautious whatever the skew.
    """

    region: str = "square"

    name: ClassVar[str] = "meanvar"

    def __post_init__(self) -> None:
        checks.one_of("region", self.region, (region.name.lower() for region in Region))

    def _parts(self) -> Parts:
        """Build a joint test of two windows' means and variances, with the chosen region."""
        statistic = _MomentStatistic(
            Estimator.LEVEL, scalar=True, region=Region[self.region.upper()]
        )
        return Parts(
            DataRules(self.name, fixed_dim=True),
            # Two values lie equally far from their mean, so their ν is zero.
            WindowRules(self.name, Estimator.LEVEL, advised=(50, 75, 100, 150), smallest=3),
            statistic,
            _MomentNulls(self.name, statistic, ("limit", "exact", "bootstrap")),
            _MomentDescription(),
        )


@dataclass(frozen=True)
class _MomentStatistic(Statistic):
    """G = (E, V): the differences of two windows' means and variances, in standard errors."""

    region: Region = Region.SQUARE

    search_needs: ClassVar[Detail] = Detail.ESTIMATES

    def allocate(self, windows: int, batch: Batch, detail: Detail) -> Contrast:
        """Return an unfilled contrast with G's two components, and room for their correlation."""
        detail = Detail.ESTIMATES if detail else detail  # its kernel gives G only with them
        return Contrast.allocate(windows, len(batch.values), 2, 1, detail, correlated=True)

    def fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        """Compute (E, V) and its score in the rejection region, for samples start … stop − 1."""
        backend.moment_process(batch, self.region, windows, start, stop, out)

    def priority(self, contrast: Contrast) -> Doubles:
        """Return the Euclidean length of (E, V), which picks a change whatever the region."""
        return np.hypot(contrast.G[..., 0], contrast.G[..., 1])

    def components(self, names: Labels) -> Labels:
        """Return the labels of G's components: the change in mean, and that in variance."""
        return np.array(["E", "V"])

    def estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        """Return each side's mean and σ, and `rho`, the estimated correlation of E and V."""
        return super().estimates(contrast, samples) | {"rho": contrast.correlation}


class _MomentNulls(NullRules):
    """The nulls of (E, V), whose limit is the process of a mean in two dimensions."""

    def gamma(self, dim: int, seed: int) -> NullJob:
        """Return the job for Γ, the limit of (E, V): two independent processes of a mean."""
        return NullJob(Estimator.LEVEL, 2, seed)

    def without_data(self, calibration: Calibration, dim: int) -> Null:
        """Return the null: Γ for "limit", and (E, V) itself on Gaussian noise for "exact"."""
        if calibration.name == "limit":
            return GaussianNull(self.gamma(dim, calibration.seed))
        if calibration.name == "exact":
            return NoiseNull(calibration.seed, self.statistic)
        return super().without_data(calibration, dim)


class _MomentDescription(Description):
    """Describes each change by its place in the plane of mean and variance."""

    def changes(self, samples: Samples, contrast: Contrast, changes: Changes) -> Arrays:
        """Return (E, V) at each change, their correlation, the strength ‖G‖/√h and G's angle."""
        window, sample, sizes = changes
        G = contrast.G[window, sample]
        return {
            "change_G": G,
            "change_rho": contrast.correlation[window, sample],
            "change_strength": np.hypot(*G.T) / np.sqrt(sizes),
            "change_angle": np.arctan2(G[:, 1], G[:, 0]) % (2 * np.pi),
        }
