"""Importance sampling for the tail of a null maximum: what both backends share.

After Owen, Maximov and Chertkov (2019). A site is a window at a time, and its squared score has a
known law. Most paths get one site planted: their noise is drawn as usual, and then rescaled in that
double window so that the site has a chosen, high score. Against plain noise, such a path is

    plain_share + Σ over all its sites of density[bin of the site's squared score]

times as likely, and one over that is its weight. Bins are the leading bits of a float32, so they
are 0.1 to 0.2 % wide at any height.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Floats, Ints

BIN_SHIFT = 14
FIRST_BIN = (127 - 6) << (23 - BIN_SHIFT)  # that of 2⁻⁶; it also holds all below
GROUP = 16
"""Neighbouring paths that share their planted site, so that they can share a vector."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Proposal:
    windows: tuple[int, ...]
    sites: Ints  # for each window
    plain_share: float
    density: Floats  # for each bin; the last also holds all above
    lowest: int  # the first bin with any density
    window_shares: Doubles  # cumulative, after the plain share
    bin_shares: Doubles  # (window, bin from `lowest`): cumulative
    wide: bool  # whether planted scores need 64-bit sums


class Plants(NamedTuple):
    """For each path."""

    window: Ints  # its size in samples; 0 for a plain path
    end: Ints  # the samples drawn up to the end of the double window
    target: Floats  # the squared score


class Weighted(NamedTuple):
    squares: Floats  # (length, path): the largest squared score, with its sign
    sums: Floats  # of the density over all sites of the longest length


def bin_edges(count: int) -> Doubles:
    """The squared scores at which the first bins begin."""
    return (
        ((np.arange(count, dtype=np.int32) + FIRST_BIN) << BIN_SHIFT)
        .view(np.float32)
        .astype(np.float64)
    )


def bins_of(squares: Floats, count: int) -> Ints:
    return np.clip((squares.view(np.int32) >> BIN_SHIFT) - FIRST_BIN, 0, count - 1)


def _mixed(words: np.ndarray) -> np.ndarray:
    """SplitMix64's output function."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _uniform(words: np.ndarray) -> Doubles:
    return (words >> np.uint64(11)) * 2.0**-53


def plants_of(proposal: Proposal, seed: int, first: int, count: int) -> Plants:
    """Like the noise, a function of the seed and the path's number alone.

    Groups take their sites from a golden-ratio sequence, which spreads them evenly.
    """
    key = _mixed(np.array([seed], np.uint64) + _GOLDEN)
    paths = np.arange(first, first + count, dtype=np.uint64)
    groups = np.arange(first // GROUP, -(-(first + count) // GROUP), dtype=np.uint64)
    place = _uniform(key + groups * _GOLDEN)
    edges = np.append(proposal.plain_share, proposal.window_shares)
    which = np.clip(np.searchsorted(edges, place, side="right") - 1, 0, len(proposal.windows) - 1)
    along = np.clip(
        (place - edges[which]) / np.maximum(np.diff(edges)[which], 1e-300), 0, 1 - 1e-12
    )
    sizes = np.array(proposal.windows)[which]
    ends = 2 * sizes + (along * proposal.sites[which]).astype(np.int64)
    sizes[place < proposal.plain_share] = 0
    own = slice(first % GROUP, first % GROUP + count)
    which, sizes, ends = (np.repeat(each, GROUP)[own] for each in (which, sizes, ends))

    draws = _uniform(_mixed(key + (paths + np.uint64(1)) * _GOLDEN))
    target = np.empty(count, np.float32)
    levels = bin_edges(len(proposal.density) + 1)[proposal.lowest :]
    for k in np.unique([*which[::GROUP], which[-1]]):
        chosen = which == k
        target[chosen] = np.interp(draws[chosen], proposal.bin_shares[k], levels)
    return Plants(sizes, ends, target)
