"""Does the noise suit the walk? Judged on residuals in short blocks between the changes."""

import numpy as np

from linwalk_fast._core.statistics import chi_square_tail, more_than_chance
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models import Segments, tiling_blocks
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.detect.residuals import pool_residuals
from linwalk_kernels.jobs import Estimator

_LEVEL = 0.01  # of each of the three checks
_HARMLESS_CORRELATION = 0.05
_HARMLESS_RATIO = 1.15  # of the largest axis's standard deviation to the smallest
_AR1_HOLDS_TO = 0.7  # the coefficient up to which calibration="ar1" keeps its level


def check_noise(
    samples: Samples,
    fit: Estimator,
    window: int,
    segments: Segments,
    phi: Doubles | None,
    diffuses: Flags | None,
) -> Arrays:
    """Test each track's noise for correlation, unequal axes and diffusion; return its variables.

    `phi` holds the AR(1) coefficients that the calibration allowed for, if it did, and `diffuses`
    the verdicts of `check_diffusion`. The p-values, whose names have an underscore, are for
    `complaints` alone.
    """
    batch = samples.batch
    blocks, segment = tiling_blocks(batch, fit, segments.start, segments.stop, window)
    found = pool_residuals(blocks, segments.track[segment], samples.n_tracks, fit)
    if phi is None:
        p_correlation = chi_square_tail(found.correlation_statistic, 1)
        p_correlation[abs(found.correlation) < _HARMLESS_CORRELATION] = 1
        weight = found.axis_weight
    else:
        p_correlation = np.where(phi > _AR1_HOLDS_TO, 0.0, 1.0)

        # Correlated residuals tell less about a variance.
        weight = found.axis_weight * (1 - phi**2) / (1 + phi**2)
    p_axes = chi_square_tail(weight * found.axis_spread, max(batch.dim - 1, 1))
    p_axes[found.axis_ratio < _HARMLESS_RATIO] = 1
    # Its evidence is no p-value, so one track alone never sets off a batch's warning. What is left
    # of an exact line is rounding, whatever it resembles.
    p_diffusion = np.ones(samples.n_tracks)
    if diffuses is not None:
        p_diffusion[diffuses & (weight > 0)] = _LEVEL / 5
    return {
        "noise_correlation": found.correlation,
        "noise_axis_ratio": found.axis_ratio,
        "noise_suits": np.fmin(np.fmin(p_correlation, p_axes), p_diffusion) >= _LEVEL,
        "_p_correlation": p_correlation,
        "_p_axes": p_axes,
        "_p_diffusion": p_diffusion,
    }


def complaints(tracks: Arrays, fit: Estimator) -> list[str]:
    """Return what is wrong with the noise and its remedy, unless chance explains the flags."""
    n_tracks = len(tracks["noise_suits"])
    if tracks["noise_suits"].all():
        return []

    def flagged(name: str) -> Flags | None:
        """Return which tracks fail a check, if too many do or one does beyond doubt; else None."""
        p_values = tracks[name]
        flags = p_values < _LEVEL
        common = flags.mean() > 0.05 and more_than_chance(flags, 2 * _LEVEL)
        return flags if common or (p_values < _LEVEL / (4 * n_tracks)).any() else None

    def in_which_tracks(flags: Flags) -> str:
        """Return the words that say how many tracks of a batch are flagged; none for one track."""
        return (
            f" in {flags.sum():,} of {n_tracks:,} tracks (see noise_suits)" if n_tracks > 1 else ""
        )

    found = []
    if (flags := flagged("_p_correlation")) is not None:
        phi = float(np.median(np.nan_to_num(tracks["noise_correlation"][flags])))
        remedy = _remedy(phi, fit, "ar1_coefficient" in tracks)
        found.append(
            f"The residuals have a lag-1 correlation of {phi:.2f}{in_which_tracks(flags)}. That "
            f"is, the noise of successive samples is not independent, so {remedy}"
        )
    elif (flags := flagged("_p_diffusion")) is not None:
        found.append(
            f"The positions diffuse as well as scatter{in_which_tracks(flags)}, so there will be "
            "too many false alarms. Use segment, which allows for that."
        )
    if (flags := flagged("_p_axes")) is not None:
        ratio = np.median(tracks["noise_axis_ratio"][flags])
        found.append(
            f"The noise is unequal between axes, by a factor of {ratio:.3g}"
            f"{in_which_tracks(flags)}, so there will be too many false alarms. Use segment, or "
            "rescale the axes to equal noise."
        )
    return found


def _remedy(phi: float, fit: Estimator, allowed_for: bool) -> str:
    """Return the end of a warning: what a lag-1 correlation φ does to the test, and what to do.

    `allowed_for` says whether the calibration was "ar1" already.
    """
    if phi < 0 and fit is Estimator.SLOPE:
        return (
            "the test is conservative, and may miss changes. If the track was filtered, use the "
            "raw positions."
        )
    effect = "the test will miss changes" if phi < 0 else "there will be too many false alarms"
    # Unless it comes from diffusion, AR(1) noise covers a moderate correlation.
    moderate = fit is Estimator.SLOPE and not allowed_for and phi < _AR1_HOLDS_TO - 0.1
    other = ', or calibration="ar1" if the object does not diffuse' if moderate else ""
    return f"{effect}. Use segment, which fits the noise{other}."
