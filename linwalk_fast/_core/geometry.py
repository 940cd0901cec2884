"""Lengths, directions and turns of vectors, whose components lie along the last axis."""

from collections.abc import Sequence

import numpy as np

from linwalk_kernels.arrays import Doubles


def norm(vectors: Doubles) -> Doubles:
    """Return the Euclidean length of each vector."""
    return np.sqrt(np.einsum("...c,...c", vectors, vectors))


def cosine_between(before: Doubles, after: Doubles) -> Doubles:
    """Return the cosine of the angle between each pair of vectors, none of which may be zero."""
    return np.einsum("nc,nc->n", before, after) / (norm(before) * norm(after))


def turning_angle(before: Doubles, after: Doubles) -> Doubles:
    """Return the smaller angle between each pair of vectors, in radians.

    In the plane it is positive for a turn anticlockwise. Otherwise it has no sign.
    """
    if before.shape[-1] == 2:
        dot = np.einsum("...c,...c", before, after)
        cross = before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0]
        return np.arctan2(cross, dot)

    # For vectors of equal length, tan(θ/2) = ‖a − b‖/‖a + b‖. That stays precise near 0.
    a = before * norm(after)[..., None]
    b = after * norm(before)[..., None]
    return 2 * np.arctan2(norm(a - b), norm(a + b))


def heading_and_speed(drift: Doubles, axes: Sequence[int]) -> dict[str, Doubles]:
    """Return a result's `segment_direction` and `segment_speed` from (segment, component) drifts.

    `axes` says which axis each component lies along: 0 for x, and 1 for y. The direction is in
    radians anticlockwise from x, and an axis that the data lacks counts as zero.
    """

    def along(axis: int) -> Doubles:
        return drift[:, axes.index(axis)] if axis in axes else np.zeros(len(drift))

    return {"segment_direction": np.arctan2(along(1), along(0)), "segment_speed": norm(drift)}
