"""Check a track's noise from the residuals of its blocks: is it white, and alike on all axes?"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.detect.range_fits import RangeFits
from linwalk_kernels.jobs import Estimator
from linwalk_kernels.simd.compile import Doubles, Doubles2D, Ints, OutDoubles2D, kernel

# Columns of a track's weighted sums. The shares have one for each axis, and then their weight.
_EXCESS, _WEIGHT, _RESPONSE, _SHARES = range(4)


class Residuals(NamedTuple):
    """One value a track; NaN where no block has any noise."""

    correlation: Doubles  # at lag 1
    correlation_statistic: Doubles  # χ² with one degree of freedom, in white noise
    axis_ratio: Doubles  # the largest deviation over the smallest
    axis_weight: Doubles
    axis_spread: Doubles  # times that weight, χ² with one degree fewer than there are axes


@kernel
def _pool_blocks(
    rss: Doubles2D,
    present: Doubles,
    products: Doubles,
    pairs: Doubles,
    rounding: Doubles,
    track: Ints,
    p: int,
    sums: OutDoubles2D,
    out: OutDoubles2D,
) -> None:
    """Fill `out`, (field of `Residuals`, track), from weighted sums over each track's blocks.

    The first five arrays are fields of `RangeFits`, and p is the number of parameters fitted to
    each component. `sums` must be zero. Blocks without noise are left out.
    """
    dim = rss.shape[1]
    for block in range(len(track)):
        k = track[block]
        n = present[block]
        block_rss = 0.0
        for c in range(dim):
            block_rss += rss[block, c]
        if not (block_rss > rounding[block] and pairs[block] > 0):
            continue
        # Under white noise a block's ratio has mean −p/n; it grows with φ by 1 − (p + 2)/n.
        ratio = products[block] * (n - 1) / (block_rss * pairs[block])
        weight = dim * n * n * pairs[block] / ((n - 1 - p) * (n - 1))
        sums[k, _EXCESS] += weight * (ratio + p / n)
        sums[k, _WEIGHT] += weight
        sums[k, _RESPONSE] += weight * (1 - (p + 2) / n)
        # The axes' shares of a block's squares are Dirichlet, whatever its σ.
        weight = dim * (dim * (n - p) / 2 + 1)
        sums[k, _SHARES + dim] += weight
        for c in range(dim):
            sums[k, _SHARES + c] += weight * (rss[block, c] / block_rss)

    # From each track's sums to its estimates and test statistics.
    for k in range(len(sums)):
        excess = sums[k, _EXCESS]
        weight = sums[k, _SHARES + dim]
        largest = 0.0
        least = 1.0
        spread = 0.0
        for c in range(dim):
            share = sums[k, _SHARES + c] / weight
            largest = max(share, largest)
            least = min(share, least)
            spread += (share - 1 / dim) * (share - 1 / dim)
        out[0, k] = min(max(excess / sums[k, _RESPONSE], -1.0), 1.0)
        out[1, k] = excess * excess / sums[k, _WEIGHT]
        out[2, k] = math.sqrt(largest / max(least, 1e-30))
        out[3, k] = weight if weight else math.nan
        out[4, k] = spread


def pool_residuals(blocks: RangeFits, track: Ints, tracks: int, fit: Estimator) -> Residuals:
    """Estimate each track's lag-1 correlation and inequality of axes, from its blocks' residuals.

    `track` holds the track of each block, and `tracks` is their number.
    """
    sums = np.zeros((tracks, _SHARES + blocks.squares.shape[1] + 1))
    out = np.empty((5, tracks))
    _pool_blocks(
        blocks.squares,
        blocks.present,
        blocks.products,
        blocks.pairs,
        blocks.rounding,
        track,
        fit.parameters,
        sums,
        out,
    )
    return Residuals(*out)
