"""The quiet stretch between successive peaks: equation (13) of Messer et al. (2020)."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.statistics import f_tail
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.detect.down_states import best_ends

_LEVEL = 0.05


def down_states(result: xr.Dataset, *, margin: int = 10) -> xr.Dataset:
    """Fit a fall, a level and a rise between each two peaks that `detect` found in one series.

    The level's ends lie at least `margin` samples from each peak. Returns, on `interval`:
    `peak_before`, `peak_after`, `down_start`, `down_end`, `level`, the slopes `fall` and `rise`,
    `relative_duration`, and `valid`, which is False unless both slopes have their proper sign and
    differ from zero at the 5 % level. Estimates are NaN where the peaks are too close.
    """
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
    rows = [_fit(series[a : b + 1], margin) for a, b in zip(first, last, strict=True)]
    start, end, level, fall, rise, valid = np.reshape(rows, (-1, 6)).T
    step = (times[-1] - times[0]) / (len(times) - 1)
    step = step / np.timedelta64(1, "s") if times.dtype.kind in "mM" else step

    def time_at(offsets: Doubles) -> xr.DataArray:
        return xr.DataArray(
            times[first + np.nan_to_num(offsets).astype(int)], dims="interval"
        ).where(~np.isnan(offsets))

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
    """The rows that `best_ends` needs, for the ramp (d − t)₊ at every d."""

    def against_ramp(terms: Doubles) -> Doubles:
        return np.append(0, np.cumsum(np.cumsum(terms))[:-1])

    plain = against_ramp(present)
    product = against_ramp(centred)
    squares = np.maximum(2 * np.cumsum(plain) - plain, 1e-300)
    return np.array([product**2, plain * product, plain**2]) / squares


def _fit(series: Doubles, margin: int) -> tuple[Any, ...]:
    present = ~np.isnan(series)
    n = int(present.sum())
    length = len(series)
    if length <= 2 * margin or n < 5 or not (present[:margin].any() and present[-margin:].any()):
        return (np.nan,) * 6
    mean = series[present].mean()
    weights = 1.0 * present
    centred = np.nan_to_num(series - mean)
    falls = _ramp_terms(weights, centred)
    rises = _ramp_terms(weights[::-1], centred[::-1])[:, ::-1]
    knots = slice(margin, length - margin)
    start, end = (margin + k for k in best_ends(falls[:, knots].copy(), rises[:, knots].copy(), n))
    t = np.flatnonzero(present)
    design = np.column_stack([np.ones(n), np.minimum(t - start, 0), np.maximum(t - end, 0)])
    inverse = np.linalg.pinv(design)
    beta = inverse @ centred[present]
    variance = max(
        np.sum((centred[present] - design @ beta) ** 2) / (n - 3), 1e-28 * centred @ centred, 1e-300
    )
    significant = f_tail(beta**2 / (variance * np.sum(inverse**2, axis=1)), 1, n - 3)[1:] < _LEVEL
    return start, end, mean + beta[0], beta[1], beta[2], beta[1] < 0 < beta[2] and significant.all()
