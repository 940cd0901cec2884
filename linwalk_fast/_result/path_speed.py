"""The speed along a segment's path, which on a curve exceeds that of its drift."""

from collections.abc import Callable

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.gaps import steps_across_gaps
from linwalk_kernels.arrays import Doubles, Ints

_CLEARLY_CURVED = 3  # standard errors by which the scatter must exceed that of the position error


def path_speeds(
    samples: Samples,
    clock: Clock,
    used: Ints,
    first: Ints,
    last: Ints,
    drifts: Doubles,
    position_errors: Doubles,
) -> Doubles:
    """Return each segment's path length over its time, corrected for the position error.

    A segment's path goes through the `used` rows from its `first` to its `last`. `drifts` (segment,
    component) are the mean velocities, and `position_errors` (segment,) standard deviations. Where
    the error explains all scatter about the drift, the result is the drift's speed, and it is never
    less than that. Steps across a gap are no part of the path, nor of that drift.
    """
    displacements = np.diff(samples.batch.values.take(used, 0), axis=0)
    dt = np.diff(clock.numbers[used])
    # Each segment's first step and the one after its last, in turn.
    edges = np.searchsorted(used, np.column_stack([first, last]).ravel())
    if not len(edges):
        return np.empty(0)

    def segment_sums(per_step: Doubles) -> Doubles:
        """Sum a value over each segment's steps; every second sum lies between two segments."""
        return np.add.reduceat(np.append(per_step, 0), edges)[::2]

    n_steps = np.diff(edges)[::2]
    spans_gap = steps_across_gaps(samples, used)[1:]
    if spans_gap.any():
        displacements[spans_gap] = 0
        dt[spans_gap] = 0
        # `reduceat` gives a segment without steps the value of the next step.
        n_left_out = np.minimum(segment_sums(spans_gap.astype(np.float64)), n_steps)
        n_steps = n_steps - n_left_out.astype(np.int64)
        times = segment_sums(dt)
        ways = np.column_stack([segment_sums(component) for component in displacements.T])
        is_cut = (n_left_out > 0) & (times > 0)
        drifts = np.divide(ways, times[:, None], out=drifts.copy(), where=is_cut[:, None])
    return _corrected_speeds(displacements, dt, segment_sums, n_steps, drifts, position_errors)


def path_speeds_of_steps(
    displacements: Doubles, dt: Doubles, segment: Ints, drifts: Doubles, position_errors: Doubles
) -> Doubles:
    """Return what `path_speeds` does, for steps that are given with the index of their `segment`.

    `drifts` and `position_errors` have a row for each segment. One without steps gets the speed of
    its drift.
    """

    def segment_sums(per_step: Doubles) -> Doubles:
        return np.bincount(segment, per_step, len(drifts)).astype(np.float64)

    n_steps = np.bincount(segment, minlength=len(drifts))
    return _corrected_speeds(displacements, dt, segment_sums, n_steps, drifts, position_errors)


def _corrected_speeds(
    displacements: Doubles,
    dt: Doubles,
    segment_sums: Callable[[Doubles], Doubles],
    n_steps: Ints,
    drifts: Doubles,
    position_errors: Doubles,
) -> Doubles:
    """Return the path speeds, given a function that sums a value over each segment's steps."""
    dim = displacements.shape[1]
    n_steps = np.maximum(n_steps, 1)
    lengths = norm(displacements)
    squares = segment_sums(lengths**2)
    # Both ends of a step add their error, on every component.
    from_error = 2 * dim * position_errors**2 * n_steps

    # scatter = Σ |displacement − drift·dt|², expanded
    along_drift = sum(drifts[:, c] * segment_sums(displacements[:, c] * dt) for c in range(dim))
    scatter = squares - 2 * along_drift + norm(drifts) ** 2 * segment_sums(dt**2)
    # Successive steps share a sample's error, which makes the variance of this sum 3/2 as large.
    relative_standard_error = np.sqrt(3 / (dim * n_steps))
    curved = scatter > from_error * (1 + _CLEARLY_CURVED * relative_standard_error)

    with np.errstate(divide="ignore", invalid="ignore"):
        raw_speeds = segment_sums(lengths) / segment_sums(dt)
        speeds = raw_speeds * np.sqrt(1 - from_error / squares)
    return np.fmax(np.where(curved & np.isfinite(speeds), speeds, 0), norm(drifts))
