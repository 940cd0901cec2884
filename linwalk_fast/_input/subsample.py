"""The part of a large batch to which something is fitted that all its tracks share."""

from dataclasses import replace

import numpy as np

from linwalk_fast._input.samples import Samples, bounds_of, ranges


def part_of(samples: Samples, size: int, piece: int, rng: np.random.Generator) -> Samples:
    """About `size` samples, as whole tracks or pieces of long ones; or all, if there are few."""
    lengths = np.where(samples.ok, samples.lengths, 0)
    pieces = -(-lengths // piece) if lengths.sum() > size else np.minimum(lengths, 1)
    track = np.repeat(np.arange(samples.count), pieces)
    number = ranges(np.zeros_like(pieces), pieces)
    offsets = lengths[track] * number // pieces[track]
    sizes = lengths[track] * (number + 1) // pieces[track] - offsets
    starts = samples.batch.bounds[track] + offsets
    present = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
    measured = np.searchsorted(present, starts + sizes) - np.searchsorted(present, starts)
    order = rng.permutation(len(track))
    order = order[measured[order] > 0]
    chosen = np.sort(order[: np.searchsorted(np.cumsum(measured[order]), size) + 1])
    track = track[chosen]
    offsets = offsets[chosen]
    sizes = sizes[chosen]
    rows = ranges(starts[chosen], sizes)
    return replace(
        samples,
        batch=replace(samples.batch, values=samples.batch.values[rows], bounds=bounds_of(sizes)),
        along=samples.along_at(rows),
        time_starts=samples.time_starts[track] + offsets,
        steps=samples.steps[track],
        status=samples.status[track],
        tracks=None,
    )
