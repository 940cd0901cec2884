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
_MISSED_LEVEL = 1e-3  # of the test for a bend that the windows missed
_MOST_MISSED = 2  # rounds of looking for such bends


class _DiffusionFit(NamedTuple):
    """Each track's fit by lines with a diffusing level, summed over its segments.

    There is a column for each ratio of diffusion to position error. The first has no diffusion.
    """

    rss: Doubles  # (track, ratio)
    log_det: Doubles  # (track, ratio)
    dof: Doubles  # (track,)

    def likelihood(self, rss: Doubles | None = None) -> Doubles:
        """Return twice the restricted log likelihood, up to a constant, with σ² at its best.

        Another fit's `rss` may stand in for this one's.
        """
        own = self.rss if rss is None else rss
        return -self.dof[:, None] * np.log(own) - self.log_det


def _select_segments(segments: Segments, keep: Flags) -> Segments:
    """Return the segments for which `keep` is true."""
    return Segments(segments.track[keep], segments.start[keep], segments.stop[keep])


def _split_segments(segments: Segments, chosen: Flags, at: Ints) -> Segments:
    """Return the segments with each `chosen` one cut in two before its sample in `at`."""
    return Segments(
        np.sort(np.append(segments.track, segments.track[chosen])),
        np.sort(np.append(segments.start, at[chosen])),
        np.sort(np.append(segments.stop, at[chosen])),
    )


def check_diffusion(
    samples: Samples, segments: Segments, strong: Segments, window: int, phi: Doubles
) -> Flags:
    """Flag the tracks that diffuse, by likelihood ratios in the local level model.

    `segments` lie between all changes, and `strong` between those that are `is_strong`. `window` is
    the largest one, and `phi` each track's AR(1) coefficient, or zero.
    """
    batch = samples.batch
    n_tracks = samples.n_tracks
    ratios = _RATIOS * min(1 / window**2, _LARGEST_RATIO / _RATIOS[-1])

    def fit(pieces: Segments) -> _DiffusionFit:
        """Fit each piece at every ratio, and add up the pieces of each track."""
        fits = fit_local_level(batch, pieces.start, pieces.stop, phi[pieces.track], ratios)
        rss = np.zeros((n_tracks, len(ratios)))
        log_det = np.zeros((n_tracks, len(ratios)))
        np.add.at(rss, pieces.track, fits.rss)
        np.add.at(log_det, pieces.track, batch.dim * fits.log_det)
        dof = np.bincount(pieces.track, np.maximum(fits.present - 2, 0), n_tracks)
        return _DiffusionFit(rss + 1e-300, log_det, np.multiply(dof, batch.dim, dtype=np.float64))

    def evidence(likelihood: Doubles) -> Doubles:
        """Return twice the log likelihood ratio of the best diffusion against none."""
        return likelihood.max(axis=1) - likelihood[:, 0]

    all_changes = fit(segments)
    suspect = evidence(all_changes.likelihood()) > 2
    if not suspect.any() and len(segments.track) == len(strong.track):
        return suspect
    # A change that the windows missed would pass for diffusion.
    variance = all_changes.rss[:, 0] / np.maximum(all_changes.dof, 1) / (1 - phi) ** 2
    if suspect.any():
        for _ in range(_MOST_MISSED):
            stops = np.where(suspect[segments.track], segments.stop, 0)  # the others are empty
            at, gains = best_bends(batch, segments.start, stops)
            missed = gains > chi_square_point(_MISSED_LEVEL, batch.dim) * variance[segments.track]
            segments = _split_segments(segments, missed, at)
        again = fit(_select_segments(segments, suspect[segments.track]))
        all_changes = _DiffusionFit(
            np.where(suspect[:, None], again.rss, all_changes.rss),
            np.where(suspect[:, None], again.log_det, all_changes.log_det),
            np.where(suspect, again.dof, all_changes.dof),
        )

    # Would diffusion explain the weak changes about as well as they explain the track?
    n_segments = np.bincount(segments.track, minlength=n_tracks)
    weak = n_segments - np.bincount(strong.track, minlength=n_tracks)
    strong_only = fit(_select_segments(strong, weak[strong.track] > 0))
    gain = strong_only.likelihood(all_changes.rss)[:, 0] - strong_only.likelihood().max(axis=1)
    # What bends gain by following a random walk, in simulation. A lone one has less to choose from.
    by_chance = (6 + 6.5 * batch.dim) * weak - np.where(weak == 1, 3 * batch.dim, 0)
    explained = (
        (weak > 0) & (evidence(strong_only.likelihood()) > 2 * _EVIDENT) & (gain < by_chance)
    )
    return (evidence(all_changes.likelihood()) > _EVIDENT) | explained


def is_strong(score: Doubles) -> Flags:
    """Flag the changes whose score is too high for slight diffusion to have caused them."""
    return score > _STRONG_SCORE
