"""Changes in direction alone, after section 3.1.1 and Supplement 1 of Plomer et al."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from linwalk_fast._core import checks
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
from linwalk_fast.models._walk import WalkDescription, norm, turning_angle
from linwalk_fast.models._window_rules import WindowRules, Windows
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Contrast, Detail, Estimator, NullJob, Score

_RATIO_STEP = 1.02  # tracks share a simulation when their r/σ round alike
_LEAST_SIGNAL = 4.0  # a window's speed, in standard errors, below which r̂ is biased
_MOST_SIGNAL = 1e5  # beyond it angles drown in float32
_SPEED_LEVEL = 0.005
_SPEED_SPREAD = 0.05


@dataclass(frozen=True)
class Direction(Model):
    """`"direction"`: G is the angle between the left and right direction, in the plane.

    It assumes a constant speed, under the walk "lw" or "rw". Its null depends on `speed_to_noise`,
    the step length over σ, which `detect` estimates where it is not given.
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
        fit = Estimator.SLOPE if self.walk == "lw" else Estimator.STEP
        statistic = _Turn(fit, "drift")
        nulls = _TurnNulls(self.name, statistic, ("exact",), Score.ANGLE, self.speed_to_noise)
        return Parts(
            DataRules(self.name, "tracks", 2, fixed_dim=True, adopted=("speed_to_noise",)),
            WindowRules(self.name, fit, advised=(30,)),
            statistic,
            nulls,
            _TurnDescription(fit, self.walk, nulls),
        )


def _precision(fit: Estimator, samples: Doubles | int) -> Doubles | float:
    """σ² over the variance of a drift estimated from this many samples."""
    return (samples**3 - samples) / 12 if fit is Estimator.SLOPE else samples


class _Turn(Statistic):
    score_needs: ClassVar[Detail] = Detail.ESTIMATES

    def finish(self, contrast: Contrast) -> Contrast:
        angle = turning_angle(contrast.centre_left, contrast.centre_right)
        # Without noise, drifts that are equal or zero to rounding have no angle between them.
        slower = np.minimum(norm(contrast.centre_left), norm(contrast.centre_right))
        faster = np.maximum(norm(contrast.centre_left), norm(contrast.centre_right))
        angle[(contrast.score == 0) | (slower <= 1e-12 * faster)] = 0
        return replace(contrast, G=angle[..., None], score=np.abs(angle))

    def components(self, names: Labels) -> Labels:
        return np.array(["angle"])

    def estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        estimates = super().estimates(contrast, samples)
        for side in "left", "right":
            drift = estimates.pop(f"drift_{side}")
            estimates[f"direction_{side}"] = np.arctan2(drift[..., 1], drift[..., 0])
            estimates[f"speed_{side}"] = norm(drift)
        return estimates


@dataclass(frozen=True)
class _TurnNulls(NullRules):
    speed_to_noise: float | None = None

    def gamma_components(self, dim: int) -> Labels:
        return np.array(["x", "y"])

    def without_data(self, calibration: Calibration, dim: int) -> Null:
        if self.speed_to_noise is None:
            raise ValueError(
                "The null of model 'direction' depends on the step length over σ. Without data, "
                "give it: Direction(speed_to_noise=…) (--speed-to-noise)."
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

    def ratios(self, samples: Samples, window: int) -> Doubles:
        if self.speed_to_noise is not None:
            return np.full(samples.n_tracks, self.speed_to_noise)
        fits, track = _blocks.sliding_blocks(samples.batch, self.statistic.fit, window)
        speed = _blocks.medians(norm(fits.centre), track, samples.n_tracks)
        sigma = np.sqrt(_blocks.medians(fits.variance(self.statistic.fit), track, samples.n_tracks))
        unit = math.sqrt(_precision(self.statistic.fit, window))
        signal = np.nan_to_num(speed * unit / np.maximum(sigma, 1e-200), nan=_MOST_SIGNAL)
        ratio = np.clip(signal, 0.01, _MOST_SIGNAL) / unit
        return _RATIO_STEP ** np.round(np.log(ratio) / math.log(_RATIO_STEP))

    def for_data(self, calibration: Calibration, samples: Samples, windows: Windows) -> FittedNulls:
        ratios = self.ratios(samples, windows[0])
        distinct, of_track = np.unique(ratios, return_inverse=True)
        nulls = [
            replace(self, speed_to_noise=float(r)).without_data(calibration, 2) for r in distinct
        ]
        return FittedNulls(nulls, of_track, {"speed_to_noise": ratios})


@dataclass(frozen=True)
class _TurnDescription(WalkDescription):
    walk: str
    nulls: _TurnNulls

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        track, starts, stops = segments
        # Blocks lie within segments, as a window across a corner underestimates the speed.
        fits, segment = _blocks.tiling_blocks(samples.batch, self.fit, starts, stops, windows[0])
        owner = track[segment]
        count = samples.n_tracks
        speed = norm(fits.centre)
        weight = _precision(self.fit, fits.present)
        noise = np.maximum(fits.variance(self.fit), fits.rounding + 1e-300)
        weights = np.maximum(np.bincount(owner, weight, count), 1)
        blocks = np.bincount(owner, minlength=count)
        mean = np.bincount(owner, weight * speed, count) / weights
        spread = np.bincount(owner, weight * (speed - mean[owner]) ** 2, count)
        variance = np.bincount(owner, noise, count) / np.maximum(blocks, 1) + 1e-300
        p_value = chi_square_tail(spread / variance, np.maximum(blocks - 1, 1))
        varies = (p_value < _SPEED_LEVEL) & (spread / weights > (_SPEED_SPREAD * mean) ** 2)
        signal = self.nulls.ratios(samples, windows[0]) * math.sqrt(
            _precision(self.fit, windows[0])
        )
        return {"speed_varies": varies, "too_slow": signal < _LEAST_SIGNAL}

    def complaints(self, tracks: Arrays) -> list[str]:
        complaints = []
        if more_than_chance(tracks["speed_varies"], 2 * _SPEED_LEVEL):
            complaints.append(
                "The speed changes, but model 'direction' assumes it does not. Use model "
                f"{self.walk!r}, whose change_kind tells direction from speed."
            )
        if tracks["too_slow"].any():
            complaints.append(
                "The speed is too small against the noise (r/σ) for directions to be estimated "
                f"in the smallest window. Use larger windows, or model {self.walk!r}."
            )
        return complaints
