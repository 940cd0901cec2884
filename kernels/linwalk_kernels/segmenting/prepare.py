"""From a track's samples to a `Track`: without gaps and outliers, on axes of equal error.

`Frame` keeps what is needed to bring results back to the data's own axes and times.
"""

import math
from typing import NamedTuple

from linwalk_kernels.order import smallest
from linwalk_kernels.segmenting import roughness
from linwalk_kernels.segmenting.axes import fit_axes
from linwalk_kernels.segmenting.records import Scratch
from linwalk_kernels.segmenting.roughness import INDEPENDENT_SHARE, Raw
from linwalk_kernels.segmenting.rounding import STRAIGHT, ripple, ripple_size, rounding_error
from linwalk_kernels.vectors.compile import (
    Doubles,
    Doubles2D,
    OutDoubles,
    OutDoubles2D,
    any_bool,
    routine,
)

FEWEST_KEPT = 8


class Frame(NamedTuple):
    origin: OutDoubles  # the first sample
    slope: OutDoubles  # of the chord to the last, which is taken off to keep numbers small
    ripples: OutDoubles
    vectors: OutDoubles2D  # the principal axes, as rows
    deviations: OutDoubles  # of the error along each; zero where an axis is left out
    to_axes: OutDoubles2D
    scatter: OutDoubles2D


class Limits(NamedTuple):
    """Quantiles of χ²/d for the data's dimension."""

    typical: float
    far: float
    outlying: float


@routine
def load_times(times: Doubles, values: Doubles2D, raw: Raw, scratch: Scratch) -> tuple[int, float]:
    """Take the times of the samples present. Returns their number, and the median step."""
    count = steps = 0
    for i in range(len(times)):
        if values[i, 0] == values[i, 0]:
            raw.rows[count], raw.times[count] = i, times[i]
            if count and times[i] > raw.times[count - 1]:
                scratch.sorting[steps] = times[i] - raw.times[count - 1]
                steps += 1
            count += 1
    unit = smallest(scratch.sorting, steps, steps // 2)
    for i in range(count - 1, -1, -1):
        raw.times[i] = (raw.times[i] - raw.times[0]) / unit
    return count, unit


@routine
def load_values(
    values: Doubles2D, raw: Raw, count: int, frame: Frame, phase: float, rippled: bool
) -> None:
    for c in range(raw.dim):
        size = frame.ripples[c]
        for i in range(count):
            value = values[raw.rows[i], c] - frame.origin[c] - frame.slope[c] * raw.times[i]
            if rippled and size != 0:
                value = value * (size > 0) + abs(size) * ripple(raw.rows[i], c, phase)
            raw.values[i, c] = 0.0 if size == STRAIGHT else value


@routine
def centre(
    values: Doubles2D, raw: Raw, count: int, frame: Frame, resolution: float, phase: float
) -> None:
    """Fill `raw.values`, and the frame's origin, slope and ripples."""
    for c in range(raw.dim):
        frame.origin[c], frame.ripples[c] = values[raw.rows[0], c], 0.0
        rise = values[raw.rows[count - 1], c] - frame.origin[c]
        frame.slope[c] = rise / raw.times[count - 1] if raw.moves else 0.0
    load_values(values, raw, count, frame, phase, any_bool(False))
    roughness.measure(raw, count, 0.0)
    altered = False
    for c in range(raw.dim):
        largest = 0.0
        for i in range(count):
            largest = max(largest, abs(values[raw.rows[i], c]))
        rounding = rounding_error(largest, resolution)
        frame.ripples[c] = ripple_size(raw, count, c, frame.slope[c], rounding)
        altered |= frame.ripples[c] != 0
    if altered:
        load_values(values, raw, count, frame, phase, altered)
        roughness.measure(raw, count, 0.0)


@routine
def plain_axes(raw: Raw, count: int, frame: Frame, equal: bool) -> None:
    """The data's own axes, each scaled by its mean distance, or all by the largest of those."""
    largest = 0.0
    for c in range(raw.dim):
        total = 0.0
        for i in range(1, count - 1):
            total += abs(raw.distances[i, c])
        frame.deviations[c], largest = total / count, max(largest, total / count)
    for a in range(raw.dim):
        if equal and frame.deviations[a] > 0:
            frame.deviations[a] = largest
        for c in range(raw.dim):
            frame.vectors[a, c] = a == c
    _scale_axes(frame)


@routine
def _scale_axes(frame: Frame) -> None:
    for a in range(len(frame.deviations)):
        inverse = 1 / frame.deviations[a] if frame.deviations[a] > 0 else 0.0
        for c in range(len(frame.deviations)):
            frame.to_axes[a, c] = frame.vectors[a, c] * inverse


@routine
def fit_error(
    raw: Raw,
    count: int,
    frame: Frame,
    limits: Limits,
    spare_motion: bool,
    levels: OutDoubles,
    scratch: Scratch,
) -> tuple[int, bool, bool]:
    """Set outliers aside, and find the error's axes and each sample's relative variance.

    Returns the samples left, whether the axes differ, and whether the variance changes.
    """
    diffusive, fewest = 0.0, max(count - count // 3, FEWEST_KEPT)
    if raw.moves and abs(raw.times[count - 1] - (count - 1)) > 1e-3:
        diffusive = roughness.diffusive_share(raw, count)
        roughness.measure(raw, count, diffusive)
    # A short track knows its own noise poorly.
    outlying = limits.outlying * (1 + 16 / (count * raw.dim))
    factor = roughness.size_up(raw, count, frame.to_axes, limits.typical, scratch)
    unequal = varies = False
    changed = True
    for attempt in range(4):
        if changed and raw.dim > 1:
            roughness.scatter_of(raw, count, limits.far, scratch, frame.scatter)
            samples = INDEPENDENT_SHARE * (count - 2)
            unequal = fit_axes(frame.scatter, samples, frame.vectors, frame.deviations)
            _scale_axes(frame)
            factor = roughness.size_up(raw, count, frame.to_axes, limits.typical, scratch)
        if attempt == 0:
            roughness.local_medians(count, limits.typical, scratch, levels)
        else:
            varies = roughness.level_pieces(count, raw.dim, limits.far, scratch, levels)
        if attempt == 3:
            break
        roughness.mark_outliers(
            raw, count, diffusive, frame.to_axes, factor, outlying, spare_motion, levels, scratch
        )
        before, count = count, roughness.set_aside(raw, count, levels, fewest)
        changed = count < before
        if changed:
            roughness.measure(raw, count, diffusive)
            factor = roughness.size_up(raw, count, frame.to_axes, limits.typical, scratch)
        elif attempt:
            break
    mean = 0.0
    for i in range(count):
        mean += levels[i] / count
    for i in range(count):
        levels[i] = levels[i] / mean if varies else 1.0
    return count, unequal, varies


@routine
def turn_to_axes(raw: Raw, count: int, frame: Frame) -> int:
    """Replace the values by those along the axes in use, which come first. Returns their number."""
    used = 0
    for a in range(raw.dim):
        if frame.deviations[a] > 0:
            for c in range(raw.dim):
                frame.vectors[used, c] = frame.vectors[a, c]
            deviation, frame.deviations[a] = frame.deviations[a], 0.0
            frame.deviations[used], used = deviation, used + 1
    _scale_axes(frame)
    point = frame.scatter[0]
    for i in range(count):
        for c in range(raw.dim):
            point[c] = raw.values[i, c]
        for a in range(raw.dim):
            along = 0.0
            for c in range(raw.dim):
                along += frame.to_axes[a, c] * point[c]
            raw.values[i, a] = along
    return used


@routine
def relative_diffusion(frame: Frame, used: int, even: bool, axis_diffusion: OutDoubles) -> None:
    """Diffusion has the error's shape, or is `even` in the data's own axes."""
    level = 0.0
    for a in range(used):
        level += math.log(frame.deviations[a]) / used
    for a in range(len(axis_diffusion)):
        axis_diffusion[a] = (math.exp(level) / frame.deviations[a]) ** 2 if even and a < used else 1
