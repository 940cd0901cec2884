"""Estimates from blocks of samples, for the nulls and checks that depend on the data."""

import functools

import numpy as np

from linwalk_fast._input.samples import ranges
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.cpu.null_paths.normals import normals
from linwalk_kernels.detect.range_fits import RangeFits, fit_ranges, tile_ranges
from linwalk_kernels.jobs import Batch, Estimator

LARGEST_CORRELATION = 0.98
_CORRELATION_STEP = 0.02  # tracks share a simulation when their coefficients round alike
_SHORTEST_BLOCK = 20
_SIMULATED_BLOCKS = 2000


def sliding_blocks(batch: Batch, fit: Estimator, size: int) -> tuple[RangeFits, Ints]:
    """Fits to overlapping blocks that have ¾ of their samples, and each block's track."""
    lengths = np.diff(batch.bounds)
    stride = max(size // 6, 1)
    span = np.minimum(size + fit.lag, lengths)
    counts = np.where(lengths > 0, (lengths - span) // stride + 1, 0)
    track = np.repeat(np.arange(len(lengths)), counts)
    starts = batch.bounds[track] + stride * ranges(np.zeros_like(counts), counts)
    fits = fit_ranges(batch, fit, starts, starts + span[track])
    usable = fits.present >= np.maximum(0.75 * (span[track] - fit.lag), fit.parameters + 1)
    return fits.where(usable), track[usable]


def tiling_blocks(
    batch: Batch, fit: Estimator, starts: Ints, stops: Ints, size: int
) -> tuple[RangeFits, Ints]:
    """Fits to blocks of about `size` that tile each range, and each block's range."""
    low, high, owner = tile_ranges(starts, stops, max(size, _SHORTEST_BLOCK))
    fits = fit_ranges(batch, fit, low, high)
    usable = fits.present >= np.maximum(0.6 * (high - low), 8)
    return fits.where(usable), owner[usable]


def medians(values: Doubles, group: Ints, groups: int) -> Doubles:
    """Each group's median, ignoring NaN; NaN for a group with no values."""
    known = ~np.isnan(values)
    values = values[known]
    group = group[known]
    order = np.argsort(values)
    ordered = np.append(values[order[np.argsort(group[order], kind="stable")]], np.nan)
    counts = np.bincount(group, minlength=groups)
    first = np.where(counts, np.cumsum(counts) - counts, len(values))
    return (ordered[first + np.maximum(counts - 1, 0) // 2] + ordered[first + counts // 2]) / 2


def _lag_one(fits: RangeFits) -> Doubles:
    """Each block's residual correlation at lag 1, as if it had no gaps; NaN without noise."""
    squares = fits.squares.sum(axis=1)
    noisy = (squares > fits.rounding) & (fits.pairs > 0)
    scale = np.where(noisy, squares * fits.pairs, np.nan)
    return fits.products * (fits.present - 1) / scale


def autoregression(batch: Batch, fit: Estimator, window: int) -> Doubles:
    """Each track's AR(1) coefficient, on a grid from 0 up.

    The median over blocks ignores those that hold a change. Fitting a block biases its correlation
    downwards, which the same statistic on simulated noise undoes.
    """
    lengths = np.diff(batch.bounds)
    size = max(window, _SHORTEST_BLOCK)
    fits, track = sliding_blocks(batch, fit, size)
    observed = np.nan_to_num(medians(_lag_one(fits), track, len(lengths)), nan=-1)
    coefficients = np.zeros(len(lengths))
    sizes = np.minimum(lengths, size)
    for each in np.unique(sizes[sizes > fit.parameters + 1]):
        curve = _bias_curve(fit, batch.dim, int(each))
        coefficients[sizes == each] = np.interp(observed[sizes == each], *curve)
    return np.round(np.ceil(coefficients / _CORRELATION_STEP - 1e-9) * _CORRELATION_STEP, 2)


@functools.lru_cache(maxsize=256)
def _bias_curve(fit: Estimator, dim: int, size: int) -> tuple[Doubles, Doubles]:
    """The median block correlation at a range of true coefficients."""
    blocks = max(_SIMULATED_BLOCKS * 30 // max(size, 30), 20)
    coefficients = np.linspace(0, LARGEST_CORRELATION, 15)
    noise = np.repeat(normals(0, 0, blocks, size, dim)[None].astype(np.float64), 15, axis=0)
    phi = coefficients[:, None, None]
    for t in range(1, size):
        noise[:, :, t] = phi * noise[:, :, t - 1] + np.sqrt(1 - phi**2) * noise[:, :, t]
    batch = Batch.of_equal_tracks(noise.reshape(-1, size, dim))
    fits = fit_ranges(batch, fit, batch.bounds[:-1], batch.bounds[1:])
    return np.maximum.accumulate(np.median(_lag_one(fits).reshape(15, -1), axis=1)), coefficients
