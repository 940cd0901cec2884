"""The fitted noise in the data's units, and whether the calibration covers it."""

import numpy as np

from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._statistics import chi_square_tail, more_than_chance, normal_tail
from linwalk_fast.segmentation._calibration import Method
from linwalk_kernels.jobs import Doubles, Flags, Ints
from linwalk_kernels.segmenting import report
from linwalk_kernels.segmenting.noise_fit import CALIBRATED_PERSISTENCE

_LEVEL = 0.003  # of each check
_FLAGGED_BY_CHANCE = 0.04
_SPARSE_COUNTS = 0.1  # the share of zeros at a Poisson mean of 2.3
_FLICKERS = 10  # to and from zero; a signal without noise has few

_COMPLAINTS = {
    "_persistent": "is so smooth that it is hard to tell from changes (keep every k-th sample)",
    "_heavy_tailed": "has many outliers or jumps",
    "_correlated": (
        "is correlated in a way that was not fitted, as when a track is confined, oscillates or "
        "was smoothed"
    ),
    "_uneven": "is not of one size",
}


def describe_noise(
    method: Method, fits: Doubles, kept: Ints, outliers: Ints, tested: Flags
) -> Arrays:
    error, step, phi = (
        fits[:, k] for k in (report.ERROR_VARIANCE, report.STEP_VARIANCE, report.PERSISTENCE)
    )
    if method.moves:
        noise = {
            "position_error": np.sqrt(error),
            "diffusion_coefficient": step / 2,
            "persistence": phi,
        }
    else:
        variance = error + step
        noise = {
            "noise_sigma": np.sqrt(variance),
            "noise_correlation": phi * step / np.where(variance > 0, variance, 1),
        }
    noise["noise_axis_ratio"] = np.maximum(fits[:, report.AXIS_RATIO], 1)
    faults = _faults(method, fits, kept, outliers)
    return {
        **{name: np.where(tested, values, np.nan) for name, values in noise.items()},
        "noise_suits": ~np.any(list(faults.values()), axis=0),
        **faults,
    }


def _faults(method: Method, fits: Doubles, kept: Ints, outliers: Ints) -> dict[str, Flags]:
    """Each is a departure that is both beyond chance and large enough to matter."""
    axes, n = np.maximum(fits[:, report.AXES], 1), np.maximum(kept, 1)
    values = n * axes
    lag_one, later = fits[:, report.LAG_ONE] ** 2, fits[:, report.LATER_LAGS]
    # Where the noise is a ripple that was added, there is nothing to judge.
    real = (fits[:, report.AXES] > 0) & (fits[:, report.RIPPLED] < 2)
    harmless = 0.05 if method.white else 0.2
    correlated = (chi_square_tail(values * (lag_one + later), report.LAGS) < _LEVEL) & (
        lag_one + later > harmless**2
    )
    kurtosis = fits[:, report.KURTOSIS] - 3
    heavy = (kurtosis > (1 if method.white else 6)) & (
        normal_tail(kurtosis * np.sqrt(values / 24) / 2) < _LEVEL
    )
    heavy |= outliers > 0.05 * (n + outliers) + 2
    uneven = np.zeros(len(n), bool)
    if method.white:
        correlated |= fits[:, report.DIFFUSION_GAIN] > 8
        heavy |= 2 * values * normal_tail(np.sqrt(fits[:, report.LARGEST])) < _LEVEL
        for column, size in (report.AXIS_SPREAD, n / axes * 2), (report.HALVES, values / 2):
            excess = np.abs(np.log(np.maximum(fits[:, column], 1e-300)))
            uneven |= (excess > 0.3) & (2 * normal_tail(excess * np.sqrt(size) / 2) < _LEVEL)
    persistent = (fits[:, report.PERSISTENCE] > CALIBRATED_PERSISTENCE) | (
        fits[:, report.SMOOTH] > 0
    )
    found = persistent, heavy, correlated, uneven
    return {name: flags & real for name, flags in zip(_COMPLAINTS, found, strict=True)}


def of_counts(method: Method, samples: Samples) -> str | None:
    """The noise of small counts is lopsided, and grows with their mean."""
    values = (
        samples.batch.values[~np.isnan(samples.batch.values[:, 0])] if not method.moves else None
    )
    if values is None or values.min() < 0 or (values % 1).any():
        return None
    zeros = values[:, 0] == 0
    if zeros.mean() < _SPARSE_COUNTS or np.count_nonzero(np.diff(zeros)) < _FLICKERS:
        return None
    return (
        f"The values look like counts, {zeros.mean():.0%} of them zero. Their noise is far from "
        'Gaussian, so changes may be false. Use detect with model="mean" and '
        'calibration="bootstrap" (linwalk detect -m mean --calibration bootstrap).'
    )


def complaint(method: Method, tracks: Arrays) -> str | None:
    """What is wrong with the noise, unless chance explains the tracks flagged."""
    flags = ~tracks["noise_suits"]
    if not more_than_chance(flags, _FLAGGED_BY_CHANCE):
        return None
    where = (
        f" of {flags.sum():,} of {len(flags):,} tracks (see noise_suits)" if len(flags) > 1 else ""
    )
    common = [text for name, text in _COMPLAINTS.items() if 4 * tracks[name].sum() >= flags.sum()]
    if method.white:
        return (
            f'The noise{where} is not white, Gaussian and of one size. Use noise="auto" (--noise '
            "auto)."
        )
    return (
        f"The noise{where} {', or '.join(common)}. Changes may be false or missed there, so look "
        "at the plot."
    )
