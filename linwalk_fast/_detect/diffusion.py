"""Does the track diffuse a little? That gives false alarms, yet residuals hardly show it.

The changes that were found take up most of the diffusion, so two things are asked. Does diffusion
show between the changes? And would it explain the weaker changes about as well as they do?
"""

from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast.models import Segments
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.detect.local_level import best_bends, fit_local_level

# A step's variance over the error's, times the largest window squared. Under 1 it does no harm.
_RATIOS = np.array([0, 1, 3, 10, 30, 100, 300, 1000])
_LARGEST_RATIO = 0.2
_STRONG_SCORE = 12.0  # beyond what such diffusion gives a window
_EVIDENT = 6.0  # twice the log likelihood ratio, which white noise passes in under 1 % of tracks
_MISSED_LEVEL = 1e-3


class _Fit(NamedTuple):
    squares: Doubles
    volume: Doubles
    freedom: Doubles

    def likelihood(self, squares: Doubles | None = None) -> Doubles:
        own = self.squares if squares is None else squares
        return -self.freedom[:, None] * np.log(own) - self.volume


def _cut(segments: Segments, chosen: Flags, at: Ints) -> Segments:
    return Segments(
        np.sort(np.append(segments.track, segments.track[chosen])),
        np.sort(np.append(segments.start, at[chosen])),
        np.sort(np.append(segments.stop, at[chosen])),
    )


def check_diffusion(
    samples: Samples, segments: Segments, strong: Segments, window: int, phi: Doubles
) -> Flags:
    """`segments` lie between all changes, and `strong` between those that are `is_strong`."""
    batch = samples.batch
    count = samples.n_tracks
    ratios = _RATIOS * min(1 / window**2, _LARGEST_RATIO / _RATIOS[-1])

    def fit(pieces: Segments) -> _Fit:
        fits = fit_local_level(batch, pieces.start, pieces.stop, phi[pieces.track], ratios)
        squares = np.zeros((count, len(ratios)))
        volume = np.zeros((count, len(ratios)))
        np.add.at(squares, pieces.track, fits.rss)
        np.add.at(volume, pieces.track, batch.dim * fits.log_det)
        freedom = np.bincount(pieces.track, np.maximum(fits.present - 2, 0), count)
        return _Fit(squares + 1e-300, volume, np.multiply(freedom, batch.dim, dtype=np.float64))

    def evidence(likelihood: Doubles) -> Doubles:
        return likelihood.max(axis=1) - likelihood[:, 0]

    rich = fit(segments)
    suspect = evidence(rich.likelihood()) > 2
    if not suspect.any() and len(segments.track) == len(strong.track):
        return suspect
    # A change that the windows missed would pass for diffusion.
    variance = rich.squares[:, 0] / np.maximum(rich.freedom, 1) / (1 - phi) ** 2
    for _ in range(2 if suspect.any() else 0):
        at, gains = best_bends(
            batch, segments.start, np.where(suspect[segments.track], segments.stop, 0)
        )
        missed = gains > chi_square_point(_MISSED_LEVEL, batch.dim) * variance[segments.track]
        segments = _cut(segments, missed, at)
    if suspect.any():
        again = fit(Segments(*(column[suspect[segments.track]] for column in segments)))
        rich = _Fit(
            *(
                np.where(suspect.reshape(-1, *[1] * (a.ndim - 1)), a, b)
                for a, b in zip(again, rich, strict=True)
            )
        )
    weak = np.bincount(segments.track, minlength=count) - np.bincount(strong.track, minlength=count)
    plain = fit(Segments(*(column[weak[strong.track] > 0] for column in strong)))
    gain = plain.likelihood(rich.squares)[:, 0] - plain.likelihood().max(axis=1)
    # What bends gain by following a random walk, in simulation. A lone one has less to choose from.
    by_chance = (6 + 6.5 * batch.dim) * weak - np.where(weak == 1, 3 * batch.dim, 0)
    explained = (weak > 0) & (evidence(plain.likelihood()) > 2 * _EVIDENT) & (gain < by_chance)
    return (evidence(rich.likelihood()) > _EVIDENT) | explained


def is_strong(score: Doubles) -> Flags:
    return score > _STRONG_SCORE
