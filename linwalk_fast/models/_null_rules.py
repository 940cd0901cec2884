"""The calibrations that a model offers, and the null distribution behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._input.arrays import component_names
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast.models import _blocks
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._nulls import GaussianNull, Null, SeriesBootstrap
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import Windows
from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.jobs import NullJob, Score


@dataclass(frozen=True)
class FittedNulls:
    """The null of each track, and the estimates that chose it."""

    nulls: Sequence[Null]  # the distinct ones
    of_track: Ints  # (track,): an index into `nulls`
    estimates: Arrays = field(default_factory=dict)


@dataclass(frozen=True)
class NullRules:
    """The calibrations that the model `name` offers, and how the null of each is made."""

    name: str
    statistic: Statistic
    calibrations: tuple[str, ...]  # the default comes first
    score: Score = Score.NORM

    def calibration(
        self, name: str | None, seed: object, block_size: object = None, correlation: object = None
    ) -> Calibration:
        """Validate the user's calibration and its options. None is the model's default."""
        name = self.calibrations[0] if name is None else name
        checks.one_of(f"calibration for model {self.name!r}", name, self.calibrations)
        return Calibration.of(name, seed, block_size, correlation)

    def gamma(self, dim: int, seed: int) -> NullJob:
        """Return the job that simulates Γ, the process without changes and with known variance."""
        return NullJob(self.statistic.fit, dim, seed)

    def finish_gamma(self, paths: Floats) -> None:
        """Change the kernel's Γ into this model's, in place."""

    def gamma_components(self, dim: int) -> Labels:
        """Return the labels of the components of Γ, for data of this dimension."""
        return self.statistic.components(component_names(dim))

    def without_data(self, calibration: Calibration, dim: int) -> Null:
        """Return the null of a calibration that needs no data; raise ValueError for others."""
        if calibration.name == "bootstrap":
            raise ValueError(
                'calibration="bootstrap" resamples the data, so only detect offers it.'
            )
        if calibration.name == "ar1" and calibration.correlation is None:
            raise ValueError(
                'Without data, calibration="ar1" needs the coefficient, which is the correlation '
                "between the noise of successive samples. Give it as correlation= "
                "(--correlation)."
            )
        studentized = calibration.name != "limit"
        phi = calibration.correlation or 0.0
        return GaussianNull(
            NullJob(self.statistic.fit, dim, calibration.seed, studentized, self.score, phi)
        )

    def depends_on_samples(self, calibration: Calibration) -> bool:
        """Return whether `for_data` looks at the samples, and not only at the tracks' lengths."""
        is_estimated = calibration.name == "ar1" and calibration.correlation is None
        return is_estimated or calibration.name == "bootstrap"

    def for_data(self, calibration: Calibration, samples: Samples, windows: Windows) -> FittedNulls:
        """Return the null of each track.

        The bootstrap has one for each usable track, "ar1" one for each distinct coefficient, and
        the other calibrations one for all.
        """
        dim = samples.batch.dim
        if calibration.name == "bootstrap":
            usable = np.flatnonzero(samples.ok).tolist()
            nulls = [self.bootstrap(calibration, samples.select(k, k + 1)) for k in usable]
            return FittedNulls(nulls, np.cumsum(samples.ok) - 1)
        if calibration.name != "ar1":
            return FittedNulls(
                [self.without_data(calibration, dim)], np.zeros(samples.n_tracks, np.int64)
            )
        if calibration.correlation is None:
            phi = _blocks.estimate_ar1(samples.batch, self.statistic.fit, windows[0])
        else:
            phi = np.full(samples.n_tracks, calibration.correlation)
        distinct, of_track = np.unique(phi, return_inverse=True)
        nulls = [
            self.without_data(Calibration("ar1", calibration.seed, 1, float(p)), dim)
            for p in distinct
        ]
        return FittedNulls(nulls, of_track, {"ar1_coefficient": phi})

    def bootstrap(self, calibration: Calibration, track: Samples) -> Null:
        """Return the null that resamples one series in blocks."""
        if track.batch.dim > 1:
            raise ValueError('calibration="bootstrap" takes series of one component.')
        calibration.check_blocks_fit(int(np.isfinite(track.batch.values).sum()), "values")
        return SeriesBootstrap(
            calibration.seed, self.statistic, calibration.block_size, track.batch.values.tobytes()
        )
