"""Whether a track's noise is of a kind that the calibration covers, and what to do if not."""

import numpy as np

from linwalk_fast._core.statistics import chi_square_tail, more_than_chance, normal_tail
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._segment.method import Method
from linwalk_fast._segment.noise import Shapes
from linwalk_fast._segment.pieces import Pieces
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.segment import noise, report
from linwalk_kernels.segment.tuning import TUNING

_FLAGGED_BY_CHANCE = 0.04
_RIPPLED = 0.2
_SPARSE_COUNTS = 0.1  # the share of zeros at a Poisson mean of 2.3
_FLICKERS = 10  # to and from zero; a signal without noise has few
_SHORT = 30  # samples; half of such tracks' right angles go unseen

_STATES = "use states (linwalk states)"
FAULTS = {
    "uneven": f"changes its size, as when a track rests and moves in turn: {_STATES}",
    "jumpy": f"has jumps, steps or many outliers: {_STATES}, or mend the tracking",
    "smooth": (
        "is so smooth, or remembers so long, that it is hard to tell from changes: keep every k-th "
        f"sample, or {_STATES}"
    ),
    "correlated": (
        "is correlated in a way that was not fitted, as when a track is confined, oscillates or "
        f"was smoothed: take the raw positions, or {_STATES}"
    ),
}


def faults_of(
    method: Method,
    pieces: Pieces,
    shapes: Shapes,
    described: Arrays,
    present: Ints,
    statistic: Doubles,
    threshold: Doubles,
) -> np.ndarray:
    """The first of `FAULTS` that each track has, or "". Each is beyond chance, and matters."""
    run = pieces.run
    kept = pieces.kept
    level = TUNING.check_level
    fits = run.out.tracks
    axes = np.maximum(run.axes.used, 1)
    changed = run.out.changes > 0
    values = np.maximum(kept, 1) * axes
    squares = fits[:, report.CORRELATIONS]
    kurtosis = fits[:, report.KURTOSIS] - 3
    # The sample kurtosis has a long upper tail, for which its standard error is doubled.
    heavy = normal_tail(kurtosis * np.sqrt(values / 24) / 2) < level
    doubt = TUNING.doubt * threshold
    gains = run.out.segments[pieces.before, report.SCORE] ** 2
    owners = pieces.owner[pieces.before]
    weak = np.bincount(owners, gains < doubt[owners], len(kept)) > 0
    found = {
        "uneven": fits[:, report.LEVELS] * fits[:, report.UNFITTED_LEVELS] > TUNING.widest_levels,
        "jumpy": heavy & (kurtosis > TUNING.harmless_kurtosis) & weak,
        "smooth": described.get("persistence_lower", np.zeros(len(kept)))
        > TUNING.claimed_persistence,
        "correlated": (chi_square_tail(values * squares, report.LAGS * axes) < level)
        & (squares > TUNING.harmless_correlation**2),
    }
    found["jumpy"] |= present - kept > present // 20 + 2
    if method.noise == "auto" and method.has_velocity:
        # A segment that is as short as may be wants to be shorter.
        found["jumpy"][pieces.owner[pieces.last - pieces.first <= method.margin]] = True
        found["smooth"] |= changed & (statistic < doubt) & (described["persistence_lower"] > 0)
    if method.noise != "auto":
        gain = shapes.likelihood.max(axis=1) - shapes.likelihood[:, noise.FINE]
        found["correlated"] |= chi_square_tail(gain, 1) < level
        found["jumpy"] |= 2 * values * normal_tail(np.sqrt(fits[:, report.LARGEST])) < level
        spread = np.log(np.maximum(fits[:, report.AXIS_SPREAD], 1))
        found["uneven"] |= (
            axes**2 * normal_tail(spread * np.sqrt(shapes.freedom[:, 0] / axes) / 2) < 2 * level
        )
        found["uneven"] |= fits[:, report.UNFITTED_LEVELS] > np.sqrt(TUNING.widest_levels)
    # Where much of the noise is a ripple that was added, there is nothing to judge.
    staircase = (np.isfinite(run.ripples) & (run.ripples < 0)).any(axis=1)
    real = (run.axes.used > 0) & (fits[:, report.RIPPLE_SHARE] < _RIPPLED) & ~staircase
    return np.select(
        [flags & real & pieces.samples.ok for flags in found.values()], list(found), ""
    )


def of_counts(method: Method, samples: Samples) -> str | None:
    """The noise of small counts is lopsided, and grows with their mean."""
    if method.has_velocity:
        return None
    values = samples.batch.values[~np.isnan(samples.batch.values[:, 0])]
    zeros = values[:, 0] == 0
    if values.min() < 0 or (values % 1).any():
        return None
    if zeros.mean() < _SPARSE_COUNTS or np.count_nonzero(np.diff(zeros)) < _FLICKERS:
        return None
    return (
        f"The values look like counts, {zeros.mean():.0%} of them zero. Their noise is far from "
        'Gaussian, so changes may be false. Use detect with model="mean" and '
        'calibration="bootstrap" (linwalk detect -m mean --calibration bootstrap).'
    )


def complaint(method: Method, faults: np.ndarray, rejected: Flags) -> str | None:
    """What is wrong with the noise. Flags pass if chance explains them and none has a change."""
    flags = faults != ""
    if not (flags & rejected).any() and not more_than_chance(flags, _FLAGGED_BY_CHANCE):
        return None
    where = (
        f" of {flags.sum():,} of {len(flags):,} tracks (see noise_suits)" if len(flags) > 1 else ""
    )
    if method.noise != "auto":
        kind = (
            "white, Gaussian and of one size" if method.noise == "white" else "of the shared shape"
        )
        return f'The noise{where} is not {kind}. Use noise="auto" (--noise auto).'
    common = [text for name, text in FAULTS.items() if 4 * np.sum(faults == name) >= flags.sum()]
    text = "; or it ".join(common if method.has_velocity else (t.split(":")[0] for t in common))
    return f"The noise{where} {text}. Changes may be false or missed there, so look at the plot."


def of_short_tracks(method: Method, lengths: Ints) -> str | None:
    if method.noise != "auto" or len(lengths) < _SHORT or np.median(lengths) > _SHORT:
        return None
    return (
        f"Most tracks have at most {np.median(lengths):.0f} samples, too few to show their own "
        'noise, so changes will be missed. If the tracks are alike, use noise="shared" (--noise '
        "shared)."
    )
