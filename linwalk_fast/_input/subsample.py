"""A part of a large batch, to which a model that all its tracks share is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Samples, bounds_of, ranges
from linwalk_kernels.arrays import Ints
from linwalk_kernels.integers import ceil_div

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class _Pieces(NamedTuple):
    """Runs of successive samples within tracks. Each array has an entry for each piece."""

    track: Ints
    offsets: Ints  # of its first sample in its track
    sizes: Ints
    first_present: Ints  # how many samples of the batch are present before it
    n_present: Ints


def random_part(samples: Samples, size: int, piece: int, rng: np.random.Generator) -> Samples:
    """Draw tracks until they hold about `size` samples; a smaller batch is returned whole.

    A track longer than `piece` samples is first cut into equal pieces, each of which counts as a
    track. So one long track is sampled all along, and cannot crowd out the others.
    """
    pieces = _cut(samples, samples.present_rows(), size, piece)
    shuffled = rng.permutation(len(pieces.track))
    shuffled = shuffled[pieces.n_present[shuffled] > 0]
    return _gather(samples, pieces, np.sort(_enough_of(shuffled, pieces, size)))


def typical_part(samples: Samples, size: int, piece: int) -> Samples:
    """Return a part as `random_part` does, but one that depends only on what the tracks hold.

    The pieces are ranked by their number of samples, and then by the distance between their ends.
    They are taken evenly from all ranks, so the order of the tracks changes nothing.
    """
    present = samples.present_rows()
    pieces = _cut(samples, present, size, piece)
    filled = np.flatnonzero(pieces.n_present)
    first = pieces.first_present[filled]
    n_present = pieces.n_present[filled]
    values = samples.batch.values
    distances = np.linalg.norm(
        values[present[first + n_present - 1]] - values[present[first]], axis=1
    )
    ranked = filled[np.lexsort((distances, n_present))]

    # However many are taken, the ranks k with the least k·φ mod 1 are evenly spread.
    spread = np.argsort(np.arange(1, len(ranked) + 1) * _GOLDEN_RATIO % 1)
    return _gather(samples, pieces, _enough_of(ranked[spread], pieces, size))


def _cut(samples: Samples, present: Ints, size: int, piece: int) -> _Pieces:
    """Return the usable tracks, cut to at most `piece` samples if they hold more than `size`."""
    lengths = np.where(samples.ok, samples.lengths, 0)
    n_pieces = ceil_div(lengths, piece) if lengths.sum() > size else np.minimum(lengths, 1)

    # Piece k of the n in a track of length L holds its samples ⌊Lk/n⌋ … ⌊L(k + 1)/n⌋ − 1.
    track = np.repeat(np.arange(samples.n_tracks), n_pieces)
    k = ranges(np.zeros_like(n_pieces), n_pieces)
    offsets = lengths[track] * k // n_pieces[track]
    sizes = lengths[track] * (k + 1) // n_pieces[track] - offsets
    starts = samples.batch.bounds[track] + offsets

    first_present = np.searchsorted(present, starts)
    n_present = np.searchsorted(present, starts + sizes) - first_present
    return _Pieces(track, offsets, sizes, first_present, n_present)


def _enough_of(order: Ints, pieces: _Pieces, size: int) -> Ints:
    """Return the first pieces in this `order` that together hold `size` samples, or else all."""
    return order[: np.searchsorted(np.cumsum(pieces.n_present[order]), size) + 1]


def _gather(samples: Samples, pieces: _Pieces, chosen: Ints) -> Samples:
    """Return the `chosen` pieces as tracks of their own."""
    track = pieces.track[chosen]
    offsets = pieces.offsets[chosen]
    sizes = pieces.sizes[chosen]
    rows = ranges(samples.batch.bounds[track] + offsets, sizes)
    values = samples.batch.values[rows]
    return replace(
        samples,
        batch=replace(samples.batch, values=values, bounds=bounds_of(sizes)),
        per_sample=samples.per_sample_at(rows),
        time_starts=samples.time_starts[track] + offsets,
        time_steps=samples.time_steps[track],
        status=samples.status[track],
        track_names=None,
    )
