"""Which changes a track has.

The search starts with a change every few samples. In each round every change moves to its best
place between its neighbours, the noise is fitted anew, and the weakest are dropped, until none is
left. The answer is the simplest set on that path which no richer one beats by more than chance
would. For the empty set this is the test of whether there is any change.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.order import smallest
from linwalk_kernels.segment import knots as editing
from linwalk_kernels.segment import noise as fitting
from linwalk_kernels.segment.noise import COARSE, FINE, LANES, SQUARES, VOLUME, block, freedom
from linwalk_kernels.segment.passes import squares_of
from linwalk_kernels.segment.records import Knots, Noise, Path, Prices, Scratch, Track
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles2D, any_bool, any_int, helper, routine
from linwalk_kernels.simd.lanes import Vector, store
from linwalk_kernels.simd.references import by_reference

MOST_SETS = 256
PATH_ROOM = 8
"""The path holds at most this many times as many changes as its first set."""

_LIKE = TUNING.like_gains
_MISFIT = TUNING.grid_misfit
_ROUNDS = TUNING.rounds
_GLARING = TUNING.glaring
_CROWDING = TUNING.crowding_of_jumps


class Search(NamedTuple):
    prices: Prices
    fitted: bool  # whether the shape of the noise is fitted, or else `given`
    given: Noise
    knots: Knots
    path: Path
    scratch: Scratch


class Found(NamedTuple):
    changes: int
    excess: float  # the track has a change if this is above `Prices.first_margin`
    noise: Noise


@routine
def price(prices: Prices, changes: int, n: int) -> float:
    """What this many changes gain by chance, but for a margin.

    The more there are, the fewer places each has to choose from. But any number of changes can
    follow noise that wanders, which keeps the price up.
    """
    return changes * max(prices.each + math.log(n / changes), prices.least)


@helper
def _further_price(track: Track, prices: Prices, held: int) -> float:
    """Each segment is a new chance of a false bend, which Bonferroni prices at 2·log."""
    crowding = (2 * track.signal.ramp + _CROWDING * track.signal.jump) * math.log(1 + held)
    return price(prices, any_int(1), len(track.times)) + prices.further_margin + crowding


@helper
def _size_of(path: Path, index: int) -> int:
    return path.bounds[index + 1] - path.bounds[index]


@helper
def _rivalry(track: Track, squares: Vector, volume: Vector, held: int) -> Vector:
    """The likelihood of all that `held` changes leave free, with more changes fitted to it."""
    return fitting.likelihood_of(squares, volume, freedom(track, held))


@helper
def _excess(track: Track, search: Search, simple: int, rich: int, rivalry: Vector) -> float:
    """A richer set's gain, less the share that its using up of samples explains, and its price."""
    held = _size_of(search.path, simple)
    count = _size_of(search.path, rich)
    gain = fitting.highest(rivalry) - search.path.likelihoods[simple]
    gain *= freedom(track, count) / freedom(track, held)
    return gain - price(search.prices, count - held, len(track.times))


@helper
def _glaring(track: Track, search: Search) -> float:
    """An excess that no finer grid of noise could explain."""
    return _MISFIT * freedom(track, 0) + _GLARING * price(search.prices, 1, len(track.times))


@routine
def _judge(track: Track, search: Search, count: int, null_volume: Vector) -> tuple[Noise, float]:
    """Evaluate the coarse lanes. Returns the shape and the size of the noise to go on with."""
    knots = search.knots
    scratch = search.scratch
    grid = search.scratch.grid
    if not search.fitted:
        squares = squares_of(
            track, search.given, knots, count, any_int(0), len(track.times), scratch
        )
        for k in range(LANES):
            grid[SQUARES, k] = squares
            grid[VOLUME, k] = 0.0
        return search.given, squares / freedom(track, count)
    fitting.evaluate(track, knots, count, any_int(COARSE), scratch)
    rivalry = _rivalry(track, block(grid, SQUARES, COARSE), null_volume, 0)
    lane = fitting.least_wandering(track, grid, rivalry)
    noise = fitting.noise_in(grid, lane)
    if track.signal.tethered and noise.persistence == 0:
        noise = Noise(0.0, 0.0)  # the same, in the form that scans faster
    return noise, grid[SQUARES, lane] / freedom(track, count)


@routine
def _record(track: Track, search: Search, index: int, count: int) -> None:
    path = search.path
    grid = search.scratch.grid
    at = search.path.bounds[index]
    for k in range(count):
        path.first[at + k] = search.knots.first[k]
        path.lead[at + k] = search.knots.lead[k]
    path.bounds[index + 1] = at + count
    store(path.squares, index * LANES, block(grid, SQUARES, COARSE))
    store(path.volumes, index * LANES, block(grid, VOLUME, COARSE))
    path.likelihoods[index] = fitting.highest(fitting.likelihoods(track, count, grid, COARSE))


@helper
def _restore(grid: OutDoubles2D, squares: Vector, volume: Vector) -> None:
    store(grid, SQUARES * grid.shape[1] + COARSE, squares)
    store(grid, VOLUME * grid.shape[1] + COARSE, volume)


@helper
def _weakest(knots: Knots, count: int) -> float:
    lowest = np.inf
    for k in range(count):
        lowest = min(lowest, knots.gain[k])
    return lowest


@routine
def _thin(knots: Knots, count: int, weak: float, scratch: Scratch) -> int:
    """Drop up to half. Near the price, only changes of like strength go together."""
    for k in range(count):
        scratch.sizes[k] = knots.gain[k]
    lowest = _weakest(knots, count)
    limit = smallest(scratch.sizes, count, count // 2)
    if lowest <= _GLARING * weak:
        limit = min(limit, _LIKE * lowest)
    return editing.drop(knots, count, max(limit, weak / 2), weak / 3, max(count // 2, 1))


@routine
def _descend(track: Track, search: Search) -> int:
    """Fill the path. Returns the index of its last set, which is the empty one."""
    knots = search.knots
    path = search.path
    scratch = search.scratch
    grid = scratch.grid
    if not search.fitted:
        _judge(track, search, any_int(0), block(grid, VOLUME, COARSE))
    null_squares = block(grid, SQUARES, COARSE)
    null_volume = block(grid, VOLUME, COARSE)
    count = editing.lay_evenly(track, knots)
    single = price(search.prices, 1, len(track.times))
    noise = search.given
    variance = np.inf
    sets = any_int(0)
    judged = 4 * count
    path.bounds[0] = 0
    while count and not scratch.stop[0]:
        weak = single * variance
        editing.move(track, noise, knots, count, variance, 2 * weak, any_bool(False), scratch)
        # A set with a very weak member cannot be the answer, and only steers the noise at times.
        promising = _weakest(knots, count) > weak / 2
        if promising and count > 1:
            editing.move(track, noise, knots, count, variance, 2 * weak, promising, scratch)
        if promising or count == 1 or 4 * count <= judged:
            before = noise
            judged = count
            noise, variance = _judge(track, search, count, null_volume)
            weak = single * variance
            other = noise != before
            if path.bounds[sets] + count <= len(path.first) and sets + 1 < MOST_SETS:
                _record(track, search, sets, count)
                sets += 1
                # Fewer changes fit worse still, and could save no more than the price of these.
                beaten = _challenger(track, search, sets - 1)[1]
                if beaten > price(search.prices, count, len(track.times)) + _glaring(track, search):
                    break
            if count > 1 and other:
                editing.move(track, noise, knots, count, variance, 2 * weak, other, scratch)
        count = _thin(knots, count, weak, scratch)
    _restore(grid, null_squares, null_volume)
    _record(track, search, sets, any_int(0))
    return sets


@routine
def _take(search: Search, index: int) -> int:
    """Go back to a set on the path, with its coarse lanes."""
    path = search.path
    count = _size_of(search.path, index)
    _restore(search.scratch.grid, block(path.squares, index, 0), block(path.volumes, index, 0))
    for k in range(count):
        at = path.bounds[index] + k
        search.knots.first[k] = path.first[at]
        search.knots.lead[k] = path.lead[at]
    return count


@routine
def _challenger(track: Track, search: Search, simple: int) -> tuple[int, float]:
    """The richer set that beats this one by most, and by how much beyond its price."""
    path = search.path
    best = simple
    most = -np.inf
    for rich in range(simple):
        squares = block(path.squares, rich, 0)
        volume = block(path.volumes, simple, 0)
        rivalry = _rivalry(track, squares, volume, _size_of(path, simple))
        excess = _excess(track, search, simple, rich, rivalry)
        if excess > most:
            best = rich
            most = excess
    return best, most


@routine
def _first_excess(track: Track, search: Search, empty: int) -> float:
    """Of the best set over none. The coarse lanes only ever score it too low."""
    best, excess = _challenger(track, search, empty)
    if best == empty or not search.fitted or excess > _glaring(track, search):
        return excess
    knots = search.knots
    scratch = search.scratch
    fitting.narrow(track, knots, _take(search, best), scratch)
    squares = block(scratch.grid, SQUARES, FINE)
    fitting.evaluate(track, knots, any_int(0), any_int(FINE), scratch)
    rivalry = _rivalry(track, squares, block(scratch.grid, VOLUME, FINE), 0)
    # The set must not win by a shape of noise that would suit no change just as well.
    missed = fitting.highest(fitting.likelihoods(track, 0, scratch.grid, FINE))
    search.path.likelihoods[empty] = max(search.path.likelihoods[empty], missed)
    excess = _challenger(track, search, empty)[1]
    return max(excess, _excess(track, search, empty, best, rivalry))


@routine
def _simplest(track: Track, search: Search, empty: int) -> int:
    """The simplest set with a change that no richer one beats by more than chance."""
    for index in range(empty - 1, 0, -1):
        # The noise is fitted anew for each set, but no longer has all the track to itself.
        margin = (search.prices.first_margin + search.prices.further_margin) / 2
        held = _size_of(search.path, index)
        excess = _challenger(track, search, index)[1]
        # A richer set must not win by making up for the coarse lanes' misfit.
        if search.fitted and 0 < excess - margin < _MISFIT * freedom(track, held):
            fitting.narrow(track, search.knots, _take(search, index), search.scratch)
            fine = fitting.likelihoods(track, held, search.scratch.grid, FINE)
            search.path.likelihoods[index] = fitting.highest(fine)
            excess = _challenger(track, search, index)[1]
        if excess <= margin:
            return index
    return 0


@routine
def _likeliest(track: Track, search: Search, count: int) -> tuple[Noise, float]:
    """The shape and the size of the noise, once the coarse lanes are evaluated."""
    grid = search.scratch.grid
    lane = COARSE
    noise = search.given
    if search.fitted:
        fitting.narrow(track, search.knots, count, search.scratch)
        lane = fitting.likeliest(track, count, grid)
        noise = fitting.noise_in(grid, lane)
    return noise, grid[SQUARES, lane] / freedom(track, count)


@routine
def _polish(track: Track, search: Search, count: int) -> tuple[int, Noise]:
    """Move, drop, merge and add single changes until none is worth it. Leaves the noise fitted."""
    knots = search.knots
    scratch = search.scratch
    spare = by_reference(Knots(search.path.first, search.path.lead, search.path.lead))
    noise, variance = _likeliest(track, search, count)
    for _ in range(_ROUNDS):
        before = count
        shifted = editing.move(track, noise, knots, count, variance, 0.0, any_bool(True), scratch)
        cost = _further_price(track, search.prices, count - 1) * variance
        count = editing.drop(knots, count, cost, 0.0, count - 1)
        if count == before:
            count = editing.merge(track, noise, knots, count, cost, scratch)
        if count == before:
            cost = _further_price(track, search.prices, count) * variance
            count = editing.add(track, noise, knots, count, cost, spare, scratch)
        if (count == before and not shifted) or scratch.stop[0]:
            break
        _judge(track, search, count, block(scratch.grid, VOLUME, COARSE))
        noise, variance = _likeliest(track, search, count)
    else:  # out of rounds: the last edits have left the gains stale
        editing.move(track, noise, knots, count, variance, 0.0, any_bool(True), scratch)
    return count, noise


@routine
def find_changes(track: Track, search: Search) -> Found:
    """Fill the knots. If the noise is fitted, the coarse grid must hold the fit without changes."""
    scratch = search.scratch
    if search.fitted:
        fitting.fit_null(track, search.knots, scratch)
    empty = _descend(track, search)
    if scratch.stop[0]:
        return Found(0, np.nan, search.given)
    excess = _first_excess(track, search, empty)
    if excess <= search.prices.first_margin:
        _take(search, empty)
        fitting.copy_block(scratch.grid, any_int(fitting.UNCHANGED), any_int(FINE))
        noise = fitting.noise_in(scratch.grid, fitting.likeliest(track, any_int(0), scratch.grid))
        return Found(0, excess, noise if search.fitted else search.given)
    count, noise = _polish(track, search, _take(search, _simplest(track, search, empty)))
    return Found(count, excess, noise)
