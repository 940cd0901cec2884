"""Importance sampling for the tail of a null maximum: what both backends share.

After Owen, Maximov and Chertkov (2019). A site is a window at a time, and its squared score has a
known distribution. Most paths get one site planted: their noise is drawn as usual, and then
rescaled in that double window so that the site has a chosen, high score. Against plain noise, such
a path is

    plain_share + Σ over all its sites of density[bin of the site's squared score]

times as likely, and one over that is its weight. Bins are the leading bits of a float32, so they
are 0.1 to 0.2 % wide at any height.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Floats, Ints
from linwalk_kernels.integers import ceil_div

BIN_SHIFT = 14  # low bits of a float32 that a bin ignores
FIRST_BIN = (127 - 6) << (23 - BIN_SHIFT)  # that of 2⁻⁶; it also holds all below
GROUP = 16
"""Neighbouring paths that share their planted site, so that they can share a vector."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


@dataclass(frozen=True, eq=False)
class Proposal:
    """The distribution that importance sampling draws from: where to plant, and how high."""

    windows: tuple[int, ...]  # sizes in samples
    sites: Ints  # the number of sites of each window
    plain_share: float  # the probability that a path has nothing planted
    density: Floats  # for each bin; the last also holds all above
    lowest: int  # the first bin with any density
    window_shares: Doubles  # cumulative, after the plain share
    bin_shares: Doubles  # (window, bin from `lowest`): cumulative
    wide: bool  # whether planted scores need 64-bit sums


class Plants(NamedTuple):
    """The site and the score that are planted in each path. Every array is (path,)."""

    window: Ints  # its size in samples; 0 for a plain path
    end: Ints  # the samples drawn up to the end of the double window
    target: Floats  # the squared score


class Weighted(NamedTuple):
    """The maxima of paths from a `Proposal`, and the sums from which their weights follow."""

    squares: Floats  # (length, path): the largest squared score, with its sign
    sums: Floats  # of the density over all sites of the longest length


def bin_edges(count: int) -> Doubles:
    """Return the squared scores at which the first `count` bins begin."""
    bits = (np.arange(count, dtype=np.int32) + FIRST_BIN) << BIN_SHIFT
    return bits.view(np.float32).astype(np.float64)


def bins_of(squares: Floats, count: int) -> Ints:
    """Return the bin of each squared score, among `count` bins whose outer two are open-ended."""
    return np.clip((squares.view(np.int32) >> BIN_SHIFT) - FIRST_BIN, 0, count - 1)


def _splitmix64(words: np.ndarray) -> np.ndarray:
    """Scramble 64-bit words with the output function of the SplitMix64 generator."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _to_unit_interval(words: np.ndarray) -> Doubles:
    """Return floats in [0, 1), made from the top 53 bits of 64-bit words."""
    return (words >> np.uint64(11)) * 2.0**-53


def plants_of(proposal: Proposal, seed: int, first: int, count: int) -> Plants:
    """Draw from the proposal what to plant in paths first … first + count − 1.

    Like the noise, that is a function of the seed and the path's number alone. Groups take their
    sites from a golden-ratio sequence, which spreads them evenly.
    """
    key = _splitmix64(np.array([seed], np.uint64) + _GOLDEN)
    paths = np.arange(first, first + count, dtype=np.uint64)
    groups = np.arange(first // GROUP, ceil_div(first + count, GROUP), dtype=np.uint64)

    # One uniform number picks a group's window, and its place within that window's share picks the
    # time.
    place = _to_unit_interval(key + groups * _GOLDEN)
    edges = np.append(proposal.plain_share, proposal.window_shares)
    window_index = np.clip(
        np.searchsorted(edges, place, side="right") - 1, 0, len(proposal.windows) - 1
    )
    share = np.maximum(np.diff(edges)[window_index], 1e-300)
    along = np.clip((place - edges[window_index]) / share, 0, 1 - 1e-12)
    sizes = np.array(proposal.windows)[window_index]
    ends = 2 * sizes + (along * proposal.sites[window_index]).astype(np.int64)
    sizes[place < proposal.plain_share] = 0

    # From groups to their paths.
    own = slice(first % GROUP, first % GROUP + count)
    window_index = np.repeat(window_index, GROUP)[own]
    sizes = np.repeat(sizes, GROUP)[own]
    ends = np.repeat(ends, GROUP)[own]

    # Each path draws its own score, by inverting its window's cumulative distribution.
    draws = _to_unit_interval(_splitmix64(key + (paths + np.uint64(1)) * _GOLDEN))
    target = np.empty(count, np.float32)
    levels = bin_edges(len(proposal.density) + 1)[proposal.lowest :]
    for k in np.unique([*window_index[::GROUP], window_index[-1]]):
        chosen = window_index == k
        target[chosen] = np.interp(draws[chosen], proposal.bin_shares[k], levels)
    return Plants(sizes, ends, target)
