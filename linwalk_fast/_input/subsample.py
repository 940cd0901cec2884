"""A part of a large batch, to which a model that all its tracks share is fitted.

The part is chosen from a list of *pieces* of tracks, so that the samples need not be at hand.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from linwalk_fast._input.samples import Arrays, Labels, Samples, bounds_of, ranges
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Ints
from linwalk_kernels.integers import ceil_div

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Pieces(NamedTuple):
    """Runs of successive samples within tracks. Each array has an entry for each piece."""

    track: Ints
    offsets: Ints  # of its first sample in its track
    sizes: Ints

    @classmethod
    def whole(cls, samples: Samples, tracks: Ints) -> Self:
        return cls(tracks, np.zeros(len(tracks), np.int64), samples.lengths[tracks])

    @classmethod
    def listed_in(cls, table: Arrays) -> Self:
        """Return the pieces in a table from `list_pieces`."""
        return cls(table["piece_track"], table["offset"], table["size"])

    def take(self, chosen: Ints) -> "Pieces":
        return Pieces(self.track[chosen], self.offsets[chosen], self.sizes[chosen])

    def labels(self, track_names: Labels) -> Labels:
        """Return a name for each piece that stays the same in any batch that holds its track."""
        names = pd.Series(track_names[self.track]).astype(str)
        return np.asarray(names.mask(self.offsets > 0, names + "@" + self.offsets.astype(str)), str)


def list_pieces(samples: Samples, longest: int) -> Arrays:
    """Return a table of the usable tracks, cut into equal pieces of at most `longest` samples.

    So one long track can be sampled all along, and cannot crowd out the others. Each piece has the
    number of its samples that are present, and the distance between its ends.
    """
    lengths = np.where(samples.ok, samples.lengths, 0)
    n_pieces = ceil_div(lengths, longest)
    # Piece k of the n in a track of length L holds its samples ⌊Lk/n⌋ … ⌊L(k + 1)/n⌋ − 1.
    track = np.repeat(np.arange(samples.n_tracks), n_pieces)
    k = ranges(np.zeros_like(n_pieces), n_pieces)
    offsets = lengths[track] * k // n_pieces[track]
    sizes = lengths[track] * (k + 1) // n_pieces[track] - offsets

    present = samples.present_rows()
    starts = samples.batch.bounds[track] + offsets
    first = np.searchsorted(present, starts)
    n_present = np.searchsorted(present, starts + sizes) - first
    filled = np.flatnonzero(n_present)
    values = samples.batch.values
    ways = values[present[(first + n_present - 1)[filled]]] - values[present[first[filled]]]
    return {
        "piece_track": track[filled],
        "offset": offsets[filled],
        "size": sizes[filled],
        "n_present": n_present[filled],
        "distance": np.linalg.norm(ways, axis=1),
    }


def random_tracks(samples: Samples, n_present: Ints, size: int, rng: np.random.Generator) -> Pieces:
    """Draw usable tracks until they hold about `size` samples; all of a smaller batch."""
    usable = np.flatnonzero(samples.ok & (samples.lengths > 0))
    shuffled = usable[rng.permutation(len(usable))]
    shuffled = shuffled[n_present[shuffled] > 0]
    return Pieces.whole(samples, np.sort(_enough_of(shuffled, n_present, size)))


def typical_pieces(table: Arrays, size: int) -> Pieces:
    """Choose pieces with about `size` samples, by nothing but what they hold.

    They are ranked by their number of samples, and then by the distance between their ends. They
    are taken evenly from all ranks, so the order of the tracks changes nothing.
    """
    ranked = np.lexsort((table["distance"], table["n_present"]))
    # However many are taken, the ranks k with the least k·φ mod 1 are evenly spread.
    spread = np.argsort(np.arange(1, len(ranked) + 1) * _GOLDEN_RATIO % 1)
    return Pieces.listed_in(table).take(_enough_of(ranked[spread], table["n_present"], size))


def pieces_by_name(table: Arrays, track_names: Labels, size: int) -> Pieces:
    """Choose pieces with about `size` samples, in the order of a hash of their names.

    The choice from a whole batch is then the same as that from what its shards have chosen.
    """
    pieces = Pieces.listed_in(table)
    order = np.argsort(pd.util.hash_array(pieces.labels(track_names).astype(object)), kind="stable")
    return pieces.take(_enough_of(order, table["n_present"], size))


def typical_part(samples: Samples, size: int, piece: int) -> Samples:
    """Return the `typical_pieces` of a batch. Its tracks are cut only if they hold over `size`."""
    is_large = samples.lengths[samples.ok].sum() > size
    table = list_pieces(samples, piece if is_large else max(samples.longest, 1))
    return gather(samples, typical_pieces(table, size))


def _enough_of(order: Ints, n_present: Ints, size: int) -> Ints:
    """Return the first pieces in this `order` that together hold `size` samples, or else all."""
    return order[: np.searchsorted(np.cumsum(n_present[order]), size) + 1]


def gather(samples: Samples, pieces: Pieces) -> Samples:
    """Return the pieces as tracks of their own."""
    track, offsets, sizes = pieces
    rows = ranges(samples.batch.bounds[track] + offsets, sizes)
    values = samples.batch.values[rows]
    return replace(
        samples,
        batch=replace(samples.batch, values=values, bounds=bounds_of(sizes)),
        per_sample=samples.per_sample_at(rows),
        per_track={},
        time_starts=samples.time_starts[track] + offsets,
        time_steps=samples.time_steps[track],
        status=samples.status[track],
        track_names=None,
    )


def compacted(samples: Samples) -> Samples:
    """Return gathered pieces with only their own times, to be sent or stored."""
    starts = samples.batch.bounds[:-1]
    return replace(
        samples, times=Clock(samples).times, time_starts=starts, shared_axis=False, movies=""
    )
