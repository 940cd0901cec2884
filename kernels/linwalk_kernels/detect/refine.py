"""Locate each change by likelihood, between its neighbours, and fit the drift on either side.

A change is refitted on the samples within three windows of it, up to its neighbours' refined
times. Its 95 % interval holds the times whose profile likelihood is close enough to the best.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linwalk_kernels.detect.hinge_fit import fit_hinge, table_size
from linwalk_kernels.detect.likelihood_profile import SCALARS, SUPPORT, TIME, UPPER
from linwalk_kernels.detect.shift_fit import fit_shift
from linwalk_kernels.jobs import Batch
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.simd.lanes import load, store, zeros
from linwalk_kernels.simd.points import is_present

REACH = 3  # windows on either side of a change that its fit may use
# The second sweep revisits changes that were bounded by a neighbour not yet refined, the third
# those beside a doubtful one, which is mostly the same change reported twice.
_SWEEPS = 3
# As normal scores; in the plane, supports of 12 and 20. Higher or lower ones trade the error at
# a lone change against that at close, weak ones: see `python -m perf accuracy`.
_BEND = 2.75
_BEYOND_DOUBT = 3.8


class Refined(NamedTuple):
    """One row a change; times count samples within its track. NaN where too few are present."""

    drift_left: Doubles
    drift_right: Doubles
    time: Doubles
    lower: Doubles  # with `upper`, the 95 % interval of the time
    upper: Doubles
    variance_left: Doubles  # of one component of the drift
    variance_right: Doubles
    freedom: Doubles  # the residuals' degrees of freedom


def _chi_square_point(dim: int, z: float) -> float:
    """Return the quantile of χ²(dim) as far out as z in a normal, by Wilson and Hilferty."""
    return dim * (1 - 2 / (9 * dim) + z * math.sqrt(2 / (9 * dim))) ** 3


@helper
def _neighbour(k: int, side: int, origin: Ints, out: OutDoubles2D, least: float) -> tuple[int, int]:
    """Return the change that bounds change k on one `side` (±1), and one that is passed over.

    The next change is passed over if its support is below `least`. Either result is k itself if the
    track has no such change. Changes of one track have the same `origin`.
    """
    bound = k + side
    passed = k
    if 0 <= bound < len(origin) and origin[bound] == origin[k] and out[SUPPORT, bound] < least:
        passed = bound
        bound += side
    in_track = 0 <= bound < len(origin) and origin[bound] == origin[k]
    return bound if in_track else k, passed


@functools.cache
def _refine_kernel(dim: int, lines: bool) -> Callable[..., None]:
    """Return the kernel that refines changes: as joined `lines`, or else as a random walk."""

    @kernel
    def refine(
        values: Doubles,
        sample: Ints,
        window: Ints,
        origin: Ints,
        end: Ints,
        bend: float,
        beyond_doubt: float,
        gains: OutDoubles,
        sums: OutDoubles,
        drift_left: OutDoubles,
        drift_right: OutDoubles,
        out: OutDoubles2D,
    ) -> None:
        """Refit every change in turn between its neighbours, in three sweeps.

        Change k was found at the flat index sample[k] by window[k], in the track that spans
        [origin[k], end[k]). `out` is (scalar of `likelihood_profile`, change), and comes with the
        unrefined times. `bend` and `beyond_doubt` are supports; `gains` and `sums` are scratch.
        """
        like = zeros(np.float64, dim)
        for sweep in range(_SWEEPS):
            for k in range(len(sample)):
                c = sample[k]
                h = window[k]
                least = min(out[SUPPORT, k], beyond_doubt) if sweep == 2 else 0.0
                before, lowest = _neighbour(k, -1, origin, out, least)
                after, highest = _neighbour(k, 1, origin, out, least)

                # The range ends at the track's ends, at the reach, or at the neighbours.
                first = max(origin[k], c - REACH * h)
                last = min(end[k] - 1, c + REACH * h)
                moved = False
                if before != k:
                    first = max(first, origin[k] + math.ceil(out[TIME, before] - 1e-6))
                if after != k:
                    unrefined = min(last, sample[after])
                    last = min(last, origin[k] + math.floor(out[TIME, after] + 1e-6))
                    overran = not unrefined <= origin[k] + out[UPPER, after] + 1e-6
                    moved = overran or last > unrefined + h // 4
                if (sweep == 1 and not moved) or (sweep == 2 and lowest == highest):
                    continue

                # The fits need a sample at both ends.
                while first < last and not is_present(load(values, first * dim, like)):
                    first += 1
                while last > first and not is_present(load(values, last * dim, like)):
                    last -= 1
                if lines:
                    fit = fit_hinge(values, first, last, c, h, bend, like, dim, gains, sums)
                else:
                    fit = fit_shift(values, first, last, c, h, like, dim, gains)
                left, right, scalars = fit
                for j in range(lowest, highest + 1):
                    # A doubtful neighbour whose windows hold this change was a second report of it.
                    if j == k or abs(c + scalars[TIME] - sample[j]) < window[j]:
                        store(drift_left, j * dim, left)
                        store(drift_right, j * dim, right)

                        # The three times count from c in the fit, and from the track's start here.
                        for i in range(SCALARS):
                            out[i, j] = scalars[i] + (c - origin[k] if i <= UPPER else 0)
                        out[SUPPORT, j] *= 1.0 if j == k else 0.0  # a second report has none

    return refine


def refine(batch: Batch, sample: Ints, window: Ints, *, lines: bool) -> Refined:
    """Refine the changes at flat indices `sample`, as joined lines or as a random walk."""
    track = batch.bounds[1:].searchsorted(sample, "right")
    origin = batch.bounds[track]
    end = batch.bounds[1:][track]
    left = np.empty((len(sample), batch.dim))
    right = np.empty((len(sample), batch.dim))
    out = np.zeros((SCALARS, len(sample)))
    out[TIME] = sample - origin
    if len(sample):
        largest = int(window.max())
        _refine_kernel(batch.dim, lines)(
            batch.values.reshape(-1),
            sample,
            window,
            origin,
            end,
            _chi_square_point(batch.dim, _BEND),
            _chi_square_point(batch.dim, _BEYOND_DOUBT),
            np.empty(2 * largest),
            np.empty(table_size(2 * REACH * largest + 1, batch.dim) if lines else 0),
            left.ravel(),
            right.ravel(),
            out,
        )
    return Refined(left, right, *out[:SUPPORT])
