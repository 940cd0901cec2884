"""A random part of a large batch, to which a model that all its tracks share is fitted."""

from dataclasses import replace

import numpy as np

from linwalk_fast._input.samples import Samples, bounds_of, ranges
from linwalk_kernels.integers import ceil_div


def random_part(samples: Samples, size: int, piece: int, rng: np.random.Generator) -> Samples:
    """Draw tracks until they hold about `size` samples; a smaller batch is returned whole.

    A track longer than `piece` samples is first cut into equal pieces, each of which counts as a
    track. So one long track is sampled all along, and cannot crowd out the others.
    """
    lengths = np.where(samples.ok, samples.lengths, 0)
    n_pieces = ceil_div(lengths, piece) if lengths.sum() > size else np.minimum(lengths, 1)

    # Piece k of the n in a track of length L holds its samples ⌊Lk/n⌋ … ⌊L(k + 1)/n⌋ − 1.
    track = np.repeat(np.arange(samples.n_tracks), n_pieces)
    k = ranges(np.zeros_like(n_pieces), n_pieces)
    offsets = lengths[track] * k // n_pieces[track]
    sizes = lengths[track] * (k + 1) // n_pieces[track] - offsets
    starts = samples.batch.bounds[track] + offsets

    present = samples.present_rows()
    n_present = np.searchsorted(present, starts + sizes) - np.searchsorted(present, starts)
    shuffled = rng.permutation(len(track))
    shuffled = shuffled[n_present[shuffled] > 0]
    n_needed = np.searchsorted(np.cumsum(n_present[shuffled]), size) + 1
    chosen = np.sort(shuffled[:n_needed])

    track = track[chosen]
    rows = ranges(starts[chosen], sizes[chosen])
    values = samples.batch.values[rows]
    return replace(
        samples,
        batch=replace(samples.batch, values=values, bounds=bounds_of(sizes[chosen])),
        per_sample=samples.per_sample_at(rows),
        time_starts=samples.time_starts[track] + offsets[chosen],
        time_steps=samples.time_steps[track],
        status=samples.status[track],
        track_names=None,
    )
