"""Checks whether a track's noise is of a kind that the calibration covers, and advises if not.

Most checks test the Kalman filter's standardised innovations, which under the model are white,
Gaussian and of one variance. A fault must be both beyond chance and large enough to matter.
"""

import numpy as np

from linwalk_fast._core.statistics import chi_square_tail, more_than_chance, normal_tail
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._segment.method import Method
from linwalk_fast._segment.noise_estimates import NoiseGrid
from linwalk_fast._segment.trends import FittedSegments
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.segment import noise_grid, output
from linwalk_kernels.segment.tuning import TUNING

_FLAGGED_BY_CHANCE = 0.04  # the share of suited tracks that the checks may flag
_MOSTLY_DITHER = 0.2  # with this share of dither in its noise, a track is not judged
_SPARSE_COUNTS = 0.1  # the share of zeros at a Poisson mean of 2.3
_FLICKERS = 10  # to and from zero; a signal without noise has few
_SHORT_TRACK = 30  # samples; half of such tracks' right angles go unseen
_ENOUGH_TO_SHARE = 30  # tracks, for which shared noise is worth suggesting

_STATES = "use states (linwalk states)"
FAULTS = {
    "uneven": f"changes its size, as when a track rests and moves in turn: {_STATES}",
    "jumpy": f"has jumps, steps or many outliers: {_STATES}, or mend the tracking",
    "smooth": (
        "is so smooth, or stays correlated for so long, that it is hard to tell from changes: "
        f"keep only every second sample or fewer, or {_STATES}"
    ),
    "correlated": (
        "is correlated in a way that was not fitted, as when a track is confined, oscillates or "
        f"was smoothed: take the raw positions, or {_STATES}"
    ),
}


def find_faults(
    method: Method,
    fit: FittedSegments,
    grid: NoiseGrid,
    estimates: Arrays,
    n_present: Ints,
    statistic: Doubles,
    threshold: Doubles,
) -> np.ndarray:
    """Return the name of the first of `FAULTS` that each track has, or "" if it has none.

    `estimates` are the variables from `describe_noise`, and the last three have an entry for each
    track.
    """
    run = fit.run
    columns = run.out.tracks
    n_tracks = len(columns)
    level = TUNING.check_level
    n_axes = np.maximum(run.axes.n_noisy, 1)
    n_values = np.maximum(fit.n_kept, 1) * n_axes
    doubtful_gain = TUNING.doubtful_gain * threshold

    level_ratio = columns[:, output.LEVEL_RATIO] * columns[:, output.RESIDUAL_LEVEL_RATIO]
    uneven = level_ratio > TUNING.widest_levels

    # The sample kurtosis has a long upper tail, for which its standard error is doubled.
    excess_kurtosis = columns[:, output.KURTOSIS] - 3
    heavy_tails = normal_tail(excess_kurtosis * np.sqrt(n_values / 24) / 2) < level
    heavy_tails &= excess_kurtosis > TUNING.harmless_kurtosis
    change_track = fit.track[fit.before_change]
    is_weak = run.out.segments[fit.before_change, output.SCORE] ** 2 < doubtful_gain[change_track]
    has_weak_change = np.bincount(change_track, is_weak, n_tracks) > 0
    many_outliers = n_present - fit.n_kept > n_present // 20 + 2
    jumpy = (heavy_tails & has_weak_change) | many_outliers

    least_persistence = estimates.get("persistence_lower", np.zeros(n_tracks))
    smooth = least_persistence > TUNING.claimed_persistence

    # The portmanteau test of the innovations' autocorrelations.
    correlations = columns[:, output.CORRELATIONS]
    correlated = chi_square_tail(n_values * correlations, output.LAGS * n_axes) < level
    correlated &= correlations > TUNING.harmless_correlation**2

    if method.noise == "auto" and method.has_velocity:
        # A segment that is as short as may be wants to be shorter.
        is_shortest = fit.last - fit.first <= method.min_length
        jumpy[fit.track[is_shortest]] = True
        # Long memory passes for persistence with a weak change.
        weakly_rejected = (run.out.n_changes > 0) & (statistic < doubtful_gain)
        smooth |= weakly_rejected & (least_persistence > 0)

    if method.noise != "auto":  # the noise was given, so more can be wrong with it
        # The likelihood ratio of the best shape on the coarse grid to the given one.
        better_by = grid.likelihood.max(axis=1) - grid.likelihood[:, noise_grid.FINE]
        correlated |= chi_square_tail(better_by, 1) < level
        # Bonferroni's bounds for the largest innovation, and for the most unequal pair of axes.
        jumpy |= 2 * n_values * normal_tail(np.sqrt(columns[:, output.LARGEST])) < level
        log_spread = np.log(np.maximum(columns[:, output.AXIS_SPREAD], 1))
        spread_score = log_spread * np.sqrt(grid.dof[:, 0] / n_axes) / 2
        uneven |= n_axes**2 * normal_tail(spread_score) < 2 * level
        uneven |= columns[:, output.RESIDUAL_LEVEL_RATIO] > np.sqrt(TUNING.widest_levels)

    judged = _has_real_noise(fit)
    found = {"uneven": uneven, "jumpy": jumpy, "smooth": smooth, "correlated": correlated}
    return np.select([flags & judged for flags in found.values()], list(found), "")


def _has_real_noise(fit: FittedSegments) -> Flags:
    """Return whether each track was tested and has noise of its own, rather than added dither."""
    run = fit.run
    is_staircase = (np.isfinite(run.dither_sizes) & (run.dither_sizes < 0)).any(axis=1)
    little_dither = run.out.tracks[:, output.DITHER_SHARE] < _MOSTLY_DITHER
    return fit.samples.ok & (run.axes.n_noisy > 0) & little_dither & ~is_staircase


def advice_on_counts(method: Method, samples: Samples) -> str | None:
    """Return a warning if a series looks like small counts, and otherwise None.

    The noise of small counts is lopsided, and grows with their mean.
    """
    if method.has_velocity:
        return None
    values = samples.batch.values[~np.isnan(samples.batch.values[:, 0])]
    if values.min() < 0 or (values % 1).any():
        return None
    is_zero = values[:, 0] == 0
    if is_zero.mean() < _SPARSE_COUNTS or np.count_nonzero(np.diff(is_zero)) < _FLICKERS:
        return None
    return (
        f"The values look like counts, {is_zero.mean():.0%} of them zero. Their noise is far from "
        'Gaussian, so changes may be false. Use detect with model="mean" and '
        'calibration="bootstrap" (linwalk detect -m mean --calibration bootstrap).'
    )


def advice_on_faults(method: Method, faults: np.ndarray, rejected: Flags) -> str | None:
    """Return a warning that says what is wrong with the tested tracks' noise, or None.

    There is none if chance explains the number of flagged tracks, and none of them has a change.
    """
    flagged = faults != ""
    if not (flagged & rejected).any() and not more_than_chance(flagged, _FLAGGED_BY_CHANCE):
        return None
    n_flagged = flagged.sum()
    where = ""
    if len(flagged) > 1:
        where = f" of {n_flagged:,} of {len(flagged):,} tracks (see noise_suits)"
    if method.noise != "auto":
        kind = (
            "of the shared shape, the mix of position error and diffusion that was fitted to all "
            "tracks"
        )
        if method.noise == "white":
            kind = "white, Gaussian and of one size"
        return f'The noise{where} is not {kind}. Use noise="auto" (--noise auto).'

    # Name each fault that at least a quarter of the flagged tracks have.
    common = [text for name, text in FAULTS.items() if 4 * np.sum(faults == name) >= n_flagged]
    if not method.has_velocity:  # the remedies, after the colon, are for tracks
        common = [text.split(":")[0] for text in common]
    text = "; or it ".join(common)
    return f"The noise{where} {text}. Changes may be false or missed there, so look at the plot."


def advice_on_short_tracks(method: Method, lengths: Ints) -> str | None:
    """Return a warning if many tracks are too short to fit each one's own noise, or None."""
    many_short = len(lengths) >= _ENOUGH_TO_SHARE and np.median(lengths) <= _SHORT_TRACK
    if method.noise != "auto" or not many_short:
        return None
    return (
        f"Most tracks have at most {np.median(lengths):.0f} samples, too few to show their own "
        'noise, so changes will be missed. If the tracks are alike, use noise="shared" (--noise '
        "shared)."
    )
