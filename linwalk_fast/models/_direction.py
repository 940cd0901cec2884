"""Changes in direction alone, after section 3.1.1 and Supplement 1 of Plomer et al."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._core.geometry import norm, turning_angle
from linwalk_fast._core.statistics import chi_square_tail, more_than_chance
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast.models import _blocks
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Segments
from linwalk_fast.models._null_rules import FittedNulls, NullRules
from linwalk_fast.models._nulls import GaussianNull, Null
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._walk import WalkDescription
from linwalk_fast.models._window_rules import WindowRules, Windows
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Contrast, Detail, Estimator, NullJob, Score

_RATIO_STEP = 1.02  # tracks share a simulation when their r/σ round alike
_LEAST_SIGNAL = 4.0  # a window's speed, in standard errors, below which r̂ is biased
_MOST_SIGNAL = 1e5  # beyond it angles drown in float32
_SPEED_LEVEL = 0.005  # of the test that a track's speed is constant
_SPEED_SPREAD = 0.05  # a standard deviation of speed, over its mean, that does no harm


@dataclass(frozen=True)
class Direction(Model):
    """The test "direction", for turns of a track in the plane that keeps its speed.

    Its process G is the angle between the directions of motion in the two windows.

    Parameters
    ----------
    walk : {"lw", "rw"}
        The kind of noise: "lw" if positions scatter independently, or "rw" if random steps add up.
    speed_to_noise : float, optional
        The distance moved per sample, divided by the standard deviation of the noise. The threshold
        depends on it. `detect` estimates it if it is not given, but a simulation without data needs
        it.
    """

    walk: str = "lw"
    speed_to_noise: float | None = None

    name: ClassVar[str] = "direction"

    def __post_init__(self) -> None:
        walk = self.walk.name if isinstance(self.walk, Model) else self.walk
        object.__setattr__(self, "walk", checks.one_of("walk", walk, ("lw", "rw")))
        if (
            self.speed_to_noise is not None
            and not 0 <= checks.finite("speed_to_noise", self.speed_to_noise) <= 1e6
        ):
            raise ValueError(f"speed_to_noise must lie from 0 to 1e6; got {self.speed_to_noise}.")

    def _parts(self) -> Parts:
        """Build a test of the angle between two windows' drifts, under the chosen walk."""
        fit = Estimator.SLOPE if self.walk == "lw" else Estimator.STEP
        statistic = _TurnStatistic(fit, "drift")
        nulls = _TurnNulls(self.name, statistic, ("exact",), Score.ANGLE, self.speed_to_noise)
        return Parts(
            DataRules(self.name, "tracks", 2, fixed_dim=True, adopted=("speed_to_noise",)),
            WindowRules(self.name, fit, advised=(30,)),
            statistic,
            nulls,
            _TurnDescription(fit, self.walk, nulls),
        )


def _drift_precision(fit: Estimator, samples: Doubles | int) -> Doubles | float:
    """Return σ² over the variance of a drift that is estimated from this many samples."""
    return (samples**3 - samples) / 12 if fit is Estimator.SLOPE else samples


class _TurnStatistic(Statistic):
    """The angle between the left and right window's drifts as G, and its size as the score."""

    score_needs: ClassVar[Detail] = Detail.ESTIMATES

    def finish(self, contrast: Contrast) -> Contrast:
        """Replace the kernel's G and score by the turning angle and its absolute value."""
        angle = turning_angle(contrast.centre_left, contrast.centre_right)
        # Without noise, drifts that are equal or zero to rounding have no angle between them.
        slower = np.minimum(norm(contrast.centre_left), norm(contrast.centre_right))
        faster = np.maximum(norm(contrast.centre_left), norm(contrast.centre_right))
        angle[(contrast.score == 0) | (slower <= 1e-12 * faster)] = 0
        return replace(contrast, G=angle[..., None], score=np.abs(angle))

    def components(self, names: Labels) -> Labels:
        """Return the label of G's only component, whatever the data's are."""
        return np.array(["angle"])

    def estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        """Return each side's estimates, with its drift as a direction in radians and a speed."""
        estimates = super().estimates(contrast, samples)
        for side in "left", "right":
            drift = estimates.pop(f"drift_{side}")
            estimates[f"direction_{side}"] = np.arctan2(drift[..., 1], drift[..., 0])
            estimates[f"speed_{side}"] = norm(drift)
        return estimates


@dataclass(frozen=True)
class _TurnNulls(NullRules):
    """The null of the turning angle, which depends on the step length over the noise, r/σ."""

    speed_to_noise: float | None = None

    def gamma_components(self, dim: int) -> Labels:
        """Return the labels of Γ, which is that of the walk beneath and so lies in the plane."""
        return np.array(["x", "y"])

    def without_data(self, calibration: Calibration, dim: int) -> Null:
        """Return the null for the given r/σ; raise ValueError if there is none."""
        if self.speed_to_noise is None:
            raise ValueError(
                "The threshold of model 'direction' depends on the distance moved per sample, "
                "divided by the standard deviation of the noise. Without data, give that as "
                "Direction(speed_to_noise=…) (--speed-to-noise)."
            )
        return GaussianNull(
            NullJob(
                self.statistic.fit,
                2,
                calibration.seed,
                score=Score.ANGLE,
                drift=self.speed_to_noise,
            )
        )

    def speed_to_noise_ratios(self, samples: Samples, window: int) -> Doubles:
        """Return each track's r/σ: as given, or from the medians of r and σ over sliding blocks.

        Estimates are rounded to steps of 2 %, so that similar tracks share a simulation.
        """
        if self.speed_to_noise is not None:
            return np.full(samples.n_tracks, self.speed_to_noise)
        fits, track = _blocks.sliding_blocks(samples.batch, self.statistic.fit, window)
        speed = _blocks.group_medians(norm(fits.centre), track, samples.n_tracks)
        sigma = np.sqrt(
            _blocks.group_medians(fits.variance(self.statistic.fit), track, samples.n_tracks)
        )

        # The signal is a window's speed in standard errors.
        unit = math.sqrt(_drift_precision(self.statistic.fit, window))
        signal = np.nan_to_num(speed * unit / np.maximum(sigma, 1e-200), nan=_MOST_SIGNAL)
        ratio = np.clip(signal, 0.01, _MOST_SIGNAL) / unit
        return _RATIO_STEP ** np.round(np.log(ratio) / math.log(_RATIO_STEP))

    def depends_on_samples(self, calibration: Calibration) -> bool:
        return self.speed_to_noise is None

    def for_data(self, calibration: Calibration, samples: Samples, windows: Windows) -> FittedNulls:
        """Return a null for each distinct r/σ among the tracks, and which one each track has."""
        ratios = self.speed_to_noise_ratios(samples, windows[0])
        distinct, of_track = np.unique(ratios, return_inverse=True)
        nulls = [
            replace(self, speed_to_noise=float(r)).without_data(calibration, 2) for r in distinct
        ]
        return FittedNulls(nulls, of_track, {"speed_to_noise": ratios})


@dataclass(frozen=True)
class _TurnDescription(WalkDescription):
    """Describes segments as a walk does, and checks that the speed is constant and high enough."""

    walk: str
    nulls: _TurnNulls

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        """Flag the tracks whose speed varies, and those too slow for directions to be estimated.

        The speed varies if a χ² test of homogeneity over blocks rejects, and the spread is large
        enough to matter.
        """
        track, starts, stops = segments
        # Blocks lie within segments, as a window across a corner underestimates the speed.
        fits, segment = _blocks.tiling_blocks(samples.batch, self.fit, starts, stops, windows[0])
        owner = track[segment]
        n_tracks = samples.n_tracks
        speed = norm(fits.centre)
        weight = _drift_precision(self.fit, fits.present)
        noise = np.maximum(fits.variance(self.fit), fits.rounding + 1e-300)

        # χ² = Σ weight·(speed − weighted mean)²/σ², over each track's blocks
        total_weight = np.maximum(np.bincount(owner, weight, n_tracks), 1)
        n_blocks = np.bincount(owner, minlength=n_tracks)
        mean_speed = np.bincount(owner, weight * speed, n_tracks) / total_weight
        spread = np.bincount(owner, weight * (speed - mean_speed[owner]) ** 2, n_tracks)
        variance = np.bincount(owner, noise, n_tracks) / np.maximum(n_blocks, 1) + 1e-300
        p_value = chi_square_tail(spread / variance, np.maximum(n_blocks - 1, 1))
        varies = (p_value < _SPEED_LEVEL) & (
            spread / total_weight > (_SPEED_SPREAD * mean_speed) ** 2
        )

        ratios = self.nulls.speed_to_noise_ratios(samples, windows[0])
        signal = ratios * math.sqrt(_drift_precision(self.fit, windows[0]))
        return {"speed_varies": varies, "too_slow": signal < _LEAST_SIGNAL}

    def complaints(self, tracks: Arrays) -> list[str]:
        """Return advice if speeds vary in more tracks than chance explains, or any is too slow."""
        complaints = []
        if more_than_chance(tracks["speed_varies"], 2 * _SPEED_LEVEL):
            complaints.append(
                "The speed changes, but model 'direction' assumes it does not. Use model "
                f"{self.walk!r}, whose change_kind tells direction from speed."
            )
        if tracks["too_slow"].any():
            complaints.append(
                "The speed is too small against the noise for directions to be estimated in the "
                f"smallest window. Use larger windows, or model {self.walk!r}."
            )
        return complaints
