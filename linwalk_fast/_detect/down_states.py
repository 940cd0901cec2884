"""The quiet stretch between successive peaks: equation (13) of Messer et al. (2020)."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.statistics import f_tail
from linwalk_fast._input.time import in_seconds
from linwalk_fast._result.kinds import check_is_result
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.detect.down_states import best_ends

_LEVEL = 0.05  # of the tests that the fall and the rise differ from zero


def down_states(result: xr.Dataset, *, margin: int = 10) -> xr.Dataset:
    """Find the level stretches, or down states, between the peaks of a series.

    Between each two successive peaks, a straight fall, a constant level and a straight rise are
    fitted by least squares.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="peaks"` for one series, with its process kept.
    margin : int
        The fewest samples between a peak and the nearest end of the level stretch.

    Returns
    -------
    xarray.Dataset
        For each `interval` between peaks, it has the peaks' times `peak_before` and `peak_after`,
        the stretch's ends `down_start` and `down_end`, its `level`, the slopes `fall` and `rise`,
        and the stretch's share of the interval, `relative_duration`. `valid` is True if the fall is
        negative, the rise is positive, and both differ from zero at the 5 % level. The estimates
        are NaN where the peaks are too close together.
    """
    check_is_result("down_states", result)
    if result.attrs.get("model") != "peaks" or "observed" not in result or "track" in result.dims:
        raise ValueError(
            'down_states needs a result of detect(series, model="peaks") with its process kept. '
            "Take one series from a batch with select_track."
        )
    result = restrict_to_own_tracks(result)
    margin = checks.whole("margin", margin, 1)
    times = result["time"].values
    series = result["observed"].values[:, 0]
    peaks = np.searchsorted(
        times, result["change_time"].values[result["change_kind"].values == "peak"]
    )
    first = peaks[:-1]
    last = peaks[1:]
    rows = [_fit_down_state(series[a : b + 1], margin) for a, b in zip(first, last, strict=True)]
    start, end, level, fall, rise, valid = np.reshape(rows, (-1, 6)).T
    step = in_seconds((times[-1] - times[0]) / (len(times) - 1))

    def time_at(offsets: Doubles) -> xr.DataArray:
        """Return the times these many samples after each interval's first peak; missing for NaN."""
        at = first + np.nan_to_num(offsets).astype(int)
        return xr.DataArray(times[at], dims="interval").where(~np.isnan(offsets))

    return xr.Dataset(
        {
            "peak_before": ("interval", times[first]),
            "peak_after": ("interval", times[last]),
            "down_start": time_at(start),
            "down_end": time_at(end),
            "level": ("interval", level),
            "fall": ("interval", fall / step),
            "rise": ("interval", rise / step),
            "relative_duration": ("interval", (end - start) / (last - first)),
            "valid": ("interval", valid == 1),
        },
        attrs=result.attrs | {"margin": margin},
    )


def _ramp_terms(present: Doubles, centred: Doubles) -> Doubles:
    """Return the rows that `best_ends` needs, for the ramp u = (d − t)₊ at every knot d.

    `present` is 1 or 0 for each sample, and `centred` the values y, with 0 for a missing one.
    """

    def against_ramp(terms: Doubles) -> Doubles:
        """Return Σ(d − t)₊·terms[t] at every d, which is a double running sum."""
        return np.append(0, np.cumsum(np.cumsum(terms))[:-1])

    sum_u = against_ramp(present)
    sum_uy = against_ramp(centred)
    sum_uu = np.maximum(2 * np.cumsum(sum_u) - sum_u, 1e-300)
    return np.array([sum_uy**2, sum_u * sum_uy, sum_u**2]) / sum_uu


def _fit_down_state(series: Doubles, margin: int) -> tuple[Any, ...]:
    """Fit a fall, a level and a rise to the series from one peak to the next, by least squares.

    Return the level's start and end in samples, its value, the two slopes per sample, and whether
    both are significant with the proper sign. All are NaN if there are too few samples.
    """
    present = ~np.isnan(series)
    n = int(present.sum())
    length = len(series)
    if length <= 2 * margin or n < 5 or not (present[:margin].any() and present[-margin:].any()):
        return (np.nan,) * 6
    mean = series[present].mean()
    weights = present.astype(np.float64)
    centred = np.nan_to_num(series - mean)
    falls = _ramp_terms(weights, centred)
    rises = _ramp_terms(weights[::-1], centred[::-1])[:, ::-1]
    knots = slice(margin, length - margin)
    first_knot, last_knot = best_ends(falls[:, knots].copy(), rises[:, knots].copy(), n)
    start = margin + first_knot
    end = margin + last_knot

    # With the knots fixed, this is a linear regression on a constant and two ramps.
    t = np.flatnonzero(present)
    design = np.column_stack([np.ones(n), np.minimum(t - start, 0), np.maximum(t - end, 0)])
    inverse = np.linalg.pinv(design)
    beta = inverse @ centred[present]
    rss = np.sum((centred[present] - design @ beta) ** 2)
    rounding = 1e-28 * centred @ centred
    variance = max(rss / (n - 3), rounding, 1e-300)

    level, fall, rise = beta
    squared_t = beta**2 / (variance * np.sum(inverse**2, axis=1))
    significant = f_tail(squared_t, 1, n - 3)[1:] < _LEVEL
    return start, end, mean + level, fall, rise, fall < 0 < rise and significant.all()
