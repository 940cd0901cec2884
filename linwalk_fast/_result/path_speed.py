"""The speed along a segment's path, which on a curve exceeds that of its drift."""

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_fast.models import norm
from linwalk_kernels.arrays import Doubles, Ints

_CLEARLY = 3  # standard errors


def path_speeds(
    samples: Samples,
    clock: Clock,
    used: Ints,
    first: Ints,
    last: Ints,
    drifts: Doubles,
    errors: Doubles,
) -> Doubles:
    """From the steps between the `used` rows of each segment, less the part of its position error.

    Where that error explains all scatter about the drift, it is the drift's speed.
    """
    moves = np.diff(samples.batch.values.take(used, 0), axis=0)
    gaps = np.diff(clock.numbers[used])
    edges = np.searchsorted(used, np.column_stack([first, last]).ravel())

    def sums(terms: Doubles) -> Doubles:
        return np.add.reduceat(np.append(terms, 0), edges)[::2]

    if not len(edges):
        return np.empty(0)
    lengths = norm(moves)
    dim = moves.shape[1]
    steps = np.maximum(np.diff(edges)[::2], 1)
    squares = sums(lengths**2)
    from_error = 2 * dim * errors**2 * steps
    along = sum(drifts[:, c] * sums(moves[:, c] * gaps) for c in range(dim))
    scatter = squares - 2 * along + norm(drifts) ** 2 * sums(gaps**2)
    # Successive steps share a sample's error, which makes the variance of this sum 3/2 as large.
    curved = scatter > from_error * (1 + _CLEARLY * np.sqrt(3 / (dim * steps)))
    with np.errstate(divide="ignore", invalid="ignore"):
        speeds = sums(lengths) / sums(gaps) * np.sqrt(1 - from_error / squares)
    return np.fmax(np.where(curved & np.isfinite(speeds), speeds, 0), norm(drifts))
