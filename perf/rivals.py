"""What one would write without this package: tuned array code, and a plain Numba loop."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numba
import numpy as np


def _running_sum(xp: Any, array: Any) -> None:
    """In place along time. In NumPy, adding whole rows is several times faster than cumsum."""
    if xp is np:
        for previous, row in pairwise(array):
            np.add(previous, row, out=row)
    else:
        xp.cumsum(array, axis=0, out=array)


def array_maxima(
    length: int,
    windows: Sequence[int],
    model: str,
    exact: bool,
    paths: int,
    batch: int,
    seed: int = 0,
    xp: Any = np,
) -> Any:
    """Null maxima in float32 by prefix sums over (time, component, path), in NumPy or CuPy."""
    slope = model == "lw"
    n = length - (not slope)
    rng = np.random.Generator(np.random.SFC64(seed)) if xp is np else xp.random.default_rng(seed)
    sums, areas, fits, work = xp.zeros((4, n + 1, 2, batch), xp.float32)
    squares = xp.zeros((n + 1, batch), xp.float32)
    best = xp.zeros((-(-paths // batch), batch), xp.float32)
    for top in best:
        rng.standard_normal(dtype=xp.float32, out=sums[1:])
        if exact:
            xp.square(sums, out=work)
            xp.add(work[:, 0], work[:, 1], out=squares)
            _running_sum(xp, squares)
        _running_sum(xp, sums)
        if slope:
            xp.add(sums[1:], sums[:-1], out=areas[1:])
            _running_sum(xp, areas)
        for h in windows:
            weights = (h**3 - h) / 3 if slope else h
            fit = fits[h:]
            if slope:
                xp.add(sums[h:], sums[:-h], out=fit)
                fit *= h
                fit -= areas[h:]
                fit += areas[:-h]
            else:
                xp.subtract(sums[h:], sums[:-h], out=fit)
            difference = xp.subtract(fit[h:], fit[:-h], out=work[2 * h :])
            difference *= difference
            score = difference[:, 0] + difference[:, 1]
            scale = 1 / (2 * weights)
            if exact:
                fit *= fit
                fit *= 1 / weights
                if slope:
                    level = xp.subtract(sums[h:], sums[:-h], out=work[h:])
                    level *= level
                    level *= 1 / h
                    fit += level
                residual = squares[h:] - squares[:-h]
                residual -= fit[:, 0]
                residual -= fit[:, 1]
                score /= residual[h:] + residual[:-h]
                scale = 2 * (h - 1 - slope) / weights
            xp.maximum(top, score.max(axis=0) * scale, out=top)
    return xp.sqrt(best.ravel()[:paths])


@numba.njit(parallel=True, fastmath=True)
def prange_maxima(length: int, windows: Any, slope: bool, exact: bool, paths: int) -> Any:
    n = length - (not slope)
    maxima = np.empty(paths)
    for path in numba.prange(paths):
        sums = np.zeros((2, n + 1))
        areas = np.zeros((2, n + 1))
        squares = np.zeros(n + 1)
        for t in range(n):
            squares[t + 1] = squares[t]
            for c in range(2):
                z = np.random.standard_normal()  # noqa: NPY002 (the only generator a prange may use)
                sums[c, t + 1] = sums[c, t] + z
                areas[c, t + 1] = areas[c, t] + 2 * sums[c, t] + z
                squares[t + 1] += z * z
        best = 0.0
        for h in windows:
            weights = (h**3 - h) / 3 if slope else float(h)
            for t in range(h, n - h + 1):
                contrast = 0.0
                residual = squares[t + h] - squares[t - h]
                for c in range(2):
                    left = sums[c, t] - sums[c, t - h]
                    right = sums[c, t + h] - sums[c, t]
                    residual -= (left * left + right * right) / h
                    if slope:
                        left = h * (sums[c, t] + sums[c, t - h]) - areas[c, t] + areas[c, t - h]
                        right = h * (sums[c, t + h] + sums[c, t]) - areas[c, t + h] + areas[c, t]
                        residual -= (left * left + right * right) / weights
                    contrast += (right - left) ** 2
                variance = residual / (2 * (h - 1 - slope)) if exact else 2.0
                best = max(best, contrast / (weights * variance))
        maxima[path] = np.sqrt(best)
    return maxima


def array_process(
    tracks: Any, windows: Sequence[int], batch: int = 32, estimates: bool = True
) -> dict[str, Any]:
    """The same arrays as `process`, by prefix sums, in batches that stay in cache.

    It has an easier job: no gaps, and no defence against long tracks, outliers or flat stretches.
    """
    count, length, dim = tracks.shape
    vectors = ("G", "left", "right")
    scalars = ("score", "sigma_left", "sigma_right")
    wanted = slice(None if estimates else 1)
    out = {name: np.empty((len(windows), count, length, dim)) for name in vectors[wanted]}
    out |= {name: np.empty((len(windows), count, length)) for name in scalars[wanted]}
    t = np.arange(length, dtype=np.float64)
    for first in range(0, count, batch):
        x = np.moveaxis(tracks[first : first + batch], 2, 0).copy()
        x -= x[..., :1].copy()
        sums, moments = np.zeros((2, *x.shape[:2], length + 1))
        squares = np.zeros((x.shape[1], length + 1))
        np.cumsum(x, axis=2, out=sums[..., 1:])
        np.cumsum(x * t, axis=2, out=moments[..., 1:])
        np.cumsum(np.einsum("ckt,ckt->kt", x, x), axis=1, out=squares[:, 1:])
        for w, h in enumerate(windows):
            spread = (h**3 - h) / 12
            level = sums[..., h:] - sums[..., :-h]
            slope = moments[..., h:] - moments[..., :-h]
            slope -= level * (t[: length - h + 1] + (h - 1) / 2)
            slope *= 1 / spread
            variance = squares[:, h:] - squares[:, :-h]
            variance -= np.einsum("ckt,ckt->kt", level, level) * (1 / h)
            variance -= np.einsum("ckt,ckt->kt", slope, slope) * spread
            variance *= 1 / (dim * (h - 2))
            G = slope[..., h:] - slope[..., :-h]
            G *= np.sqrt(spread / (variance[:, h:] + variance[:, :-h]))
            here = w, slice(first, first + batch)
            for array in out.values():
                array[*here, : h - 1] = array[*here, length - h :] = np.nan
            defined = (*here, slice(h - 1, length - h))
            for c in range(dim):
                out["G"][*defined, c] = G[c]
            np.sqrt(np.einsum("ckt,ckt->kt", G, G), out=out["score"][defined])
            if estimates:
                sigma = np.sqrt(variance)
                out["sigma_left"][defined] = sigma[:, :-h]
                out["sigma_right"][defined] = sigma[:, h:]
                for c in range(dim):
                    out["left"][*defined, c] = slope[c, :, :-h]
                    out["right"][*defined, c] = slope[c, :, h:]
    return out
