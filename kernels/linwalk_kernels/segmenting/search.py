"""Which changes a track has.

The search starts with a change every few samples. In each round the noise is fitted anew, every
change moves to its best place between its neighbours, and the weakest are dropped, until none is
left. A share goes in each round, so all rounds together take a few dozen passes over the track.

The answer is the simplest set on that path which no richer one beats by more than chance would.
For the empty set this is the test of whether there is any change. The chosen set is then polished.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.order import smallest
from linwalk_kernels.segmenting import noise_fit
from linwalk_kernels.segmenting.noise_fit import COARSE, FINE, LANES, SQUARES
from linwalk_kernels.segmenting.records import Knots, Noise, Path, Prices, Scratch, Track
from linwalk_kernels.segmenting.scan import best_split, can_split
from linwalk_kernels.vectors.compile import any_bool, any_int, helper, routine
from linwalk_kernels.vectors.references import by_reference

MOST_SETS = 256
PATH_ROOM = 8
"""The path holds at most this many times as many changes as its first set."""

SPACING = 6
_STALE = -2.0  # the gain of a change whose neighbours have moved
_PRECISE_FROM = 25.0  # weaker changes are not placed more finely than a sample
_POLISHES = 12
_GLARING = 30.0  # times the price of a change
_MANY = 400  # changes


class Found(NamedTuple):
    changes: int
    excess: float  # the track has a change if this is above `Prices.first_margin`
    noise: Noise
    variance: float
    smooth: bool  # very persistent noise explains the track nearly as well


@routine
def price(prices: Prices, changes: int, track: Track, noise: Noise) -> float:
    """What this many changes gain by chance in such noise, but for a margin.

    The more there are, the fewer places each has to choose from. But noise that wanders can be
    followed by any number of changes, which keeps the price up, and persistent noise more so.
    """
    n, phi = len(track.times), noise.persistence
    surcharge = 4 * phi
    if track.moves:
        # Beside position error persistence is hard to see, yet dense changes can follow it.
        likely = min(max((noise.ratio + 1.5) / 2.3, 0.0), 1.0)
        unseen = likely * min(0.7 + 20 * changes / n, 1.5)
        surcharge = track.dim * max(-1.25 * math.log(1 - phi), unseen)
    return changes * (max(prices.each + math.log(n / changes), prices.least) + surcharge)


@helper
def _further_price(prices: Prices, held: int, more: int, track: Track, noise: Noise) -> float:
    margin = prices.further_margin + prices.crowding * math.log(1 + held)
    return price(prices, more, track, noise) + margin


@helper
def _noise_of(path: Path, index: int) -> Noise:
    return Noise(path.ratios[index], path.persistences[index])


@helper
def _excess(track: Track, path: Path, simple: int, rich: int) -> float:
    """A richer set's gain, less the share that its using up of samples explains."""
    left = noise_fit.freedom(track, _size_of(path, rich)) / noise_fit.freedom(track, 0)
    return (path.scores[rich] - path.scores[simple]) * left


@helper
def _copy(source: Knots, at: int, target: Knots, to: int) -> None:
    target.first[to], target.lead[to] = source.first[at], source.lead[at]
    target.gain[to] = source.gain[at]


@helper
def neighbours(track: Track, knots: Knots, count: int, left: int, right: int) -> tuple[int, int]:
    """The samples between change `left` − 1 and change `right` + 1."""
    start = knots.first[left - 1] if left > 0 else 0
    return start, knots.first[right + 1] if right + 1 < count else len(track.times)


@routine
def move(
    track: Track,
    noise: Noise,
    knots: Knots,
    count: int,
    margin: int,
    exact: float,
    everyone: bool,
    reach: float,
    scratch: Scratch,
) -> int:
    """Move stale changes, or all, to their best places. Returns how many went far.

    None goes back further than `reach`. Where real changes have been dropped, each of the later
    ones would otherwise fill the hole before it, and the hole that they leave would grow without
    end.
    """
    moved, k, furthest = 0, 0, 0
    while k < count and not scratch.stop[0]:
        back = False
        if (everyone and k >= furthest) or knots.gain[k] == _STALE:
            start, stop = neighbours(track, knots, count, k, k)
            first, lead, gain = best_split(track, noise, start, stop, margin, exact, scratch)
            knots.gain[k] = max(gain, 0.0)
            shift = track.times[first] - lead - track.times[knots.first[k]] + knots.lead[k]
            if gain >= 0 and knots.first[k] - first <= reach:
                if abs(shift) > 0.5 + 0.01 * min(first - start, stop - first):
                    moved += 1
                    if k + 1 < count:
                        knots.gain[k + 1] = _STALE
                # With much more room the one before may be strong, and must not be dropped as weak.
                back = (
                    k >= max(furthest, 1) and 3 * (first - start) > 4 * (knots.first[k] - start) + 6
                )
                knots.first[k], knots.lead[k] = first, lead
        furthest = max(furthest, k + 1)
        if back:
            knots.gain[k - 1] = _STALE
        k += -1 if back else 1
    return moved


@routine
def _drop(knots: Knots, count: int, limit: float, trifling: float, most: int) -> int:
    """Drop changes that gain at most `limit`, but not beside a weaker one that will go.

    Two that flank a real change both look weak, until one goes and the other moves in. So each
    dropped change keeps both its neighbours to itself, unless the gains are `trifling`.
    """
    kept, since, previous = 0, 3, 0.0
    for k in range(count):
        gain = knots.gain[k]
        after = knots.gain[k + 1] if k + 1 < count else np.inf
        beyond = knots.gain[k + 2] if k + 2 < count else np.inf
        free = since > 1 or (since == 1 and max(gain, previous) <= trifling)
        weakest = (
            gain <= min(after, beyond)
            or gain <= min(after, trifling)
            or beyond < after <= gain <= trifling
        )
        if gain <= limit and free and weakest and k - kept < most:
            since, previous = 0, gain
            if kept:
                knots.gain[kept - 1] = _STALE
        else:
            _copy(knots, k, knots, kept)
            if since == 0:
                knots.gain[kept] = _STALE
            kept, since = kept + 1, since + 1
    return kept


@routine
def _thin(knots: Knots, count: int, weak: float, scratch: Scratch) -> int:
    """One round's drops. Only changes of like strength go together, so that the path does not
    skip the set in which all are strong.
    """
    gains, lowest = scratch.sorting, np.inf
    for k in range(count):
        gains[k] = knots.gain[k]
        lowest = min(lowest, gains[k])
    limit = max(min(smallest(gains, count, count // 2), 2 * lowest), weak / 2)
    if lowest > 3 * weak or (count > 64 and lowest > weak):
        limit = max(limit, smallest(gains, count, count // 3))
    if count > _MANY and lowest <= _GLARING * weak:
        limit = min(limit, _GLARING * weak)
    return _drop(knots, count, max(limit, lowest), weak / 3, max(count // 2, 1))


@routine
def _descend(
    track: Track, knots: Knots, margin: int, weak: float, path: Path, scratch: Scratch
) -> int:
    """Fill the path, whose last set is the empty one. Returns the number of sets."""
    n, lanes, count = len(track.times), scratch.lanes, 0
    spacing, start = max(SPACING, margin), 0
    for first in range(margin + track.moves, n - margin + 1):
        if first - start >= min(spacing, n // 2) and can_split(track, start, first, n):
            knots.first[count], knots.gain[count] = first, _STALE
            knots.lead[count] = track.times[first] - track.times[first - 1] if track.moves else 1.0
            count, start = count + 1, first
    sets, lane, variance, scored = 0, -1, 0.0, 2 * count + 1
    noise, renewed = noise_fit.white_noise(track), True
    path.bounds[0], null = 0, noise_fit.judge(track, any_int(0), lanes, any_int(COARSE))
    while not scratch.stop[0]:
        reach = 6.0 * n / count if count > _MANY else np.inf
        move(track, noise, knots, count, margin, _PRECISE_FROM * variance, renewed, reach, scratch)
        weakest = np.inf
        for k in range(count):
            weakest = min(weakest, knots.gain[k])
        # Rich sets with a very weak member cannot be the answer; they only steer the noise.
        worthwhile = count <= 1 or weakest > 0.6 * weak * variance or 6 * count < scored or lane < 0
        roomy = path.bounds[sets] + count <= len(path.first) and sets + 1 < MOST_SETS
        renewed = False
        if worthwhile:
            verdict = null
            if count:
                noise_fit.evaluate(track, knots, count, any_int(0), n, lanes, any_int(COARSE))
                verdict = noise_fit.judge(track, count, lanes, any_int(COARSE))
            # Noise that wanders too much would hide real changes, and they would be dropped.
            working = verdict.whitest if count > 2 else verdict.lane
            renewed, lane, scored = (
                working != max(lane, 0) or weakest > 0.6 * weak * variance > 0,
                working,
                count,
            )
            noise = noise_fit.noise_in(lanes, lane)
            variance = lanes[SQUARES, lane] / noise_fit.freedom(track, count)
            if roomy or count == 0:
                at = path.bounds[sets]
                for k in range(count):
                    path.first[at + k], path.lead[at + k] = knots.first[k], knots.lead[k]
                path.scores[sets], path.bounds[sets + 1] = verdict.score, at + count
                path.ratios[sets], path.persistences[sets] = noise_fit.noise_in(lanes, verdict.lane)
                sets += 1
        if count == 0:
            break
        if renewed and count > 1:  # near the answer, no change may be dropped for an outdated gain
            move(
                track,
                noise,
                knots,
                count,
                margin,
                _PRECISE_FROM * variance,
                renewed,
                reach,
                scratch,
            )
        renewed = False
        # No simpler set can rival many changes that are all glaring.
        glaring = worthwhile and count > 16 and weakest > _GLARING * weak * variance
        count = 0 if glaring else _thin(knots, count, weak * variance, scratch)
    return sets


@helper
def _set_of(path: Path, index: int) -> Knots:
    start = path.bounds[index]
    return Knots(path.first[start:], path.lead[start:], path.lead)


@helper
def _size_of(path: Path, index: int) -> int:
    return path.bounds[index + 1] - path.bounds[index]


@routine
def _strongest(track: Track, prices: Prices, path: Path, sets: int) -> tuple[int, float]:
    """The set that beats the empty one by most, and by how much beyond its price."""
    best, most = sets - 1, -np.inf
    for index in range(sets - 1):
        cost = price(prices, _size_of(path, index), track, _noise_of(path, sets - 1))
        excess = _excess(track, path, sets - 1, index) - cost
        if excess > most:
            best, most = index, excess
    return best, most


@routine
def _rescore(track: Track, path: Path, sets: int, best: int, scratch: Scratch) -> None:
    """Score the contenders again on a fine grid from the empty set's noise to the best set's.

    On a long track, a change could otherwise win by making up for the coarse grid's misfit.
    """
    lanes = scratch.lanes
    for index in sets - 1, best:
        knots, count = by_reference(_set_of(path, index)), _size_of(path, index)
        noise = _noise_of(path, index)
        noise = noise_fit.refine(track, knots, count, noise, any_bool(False), scratch)[0]
        path.ratios[index], path.persistences[index] = noise
    ratio, phi = path.ratios[sets - 1], path.persistences[sets - 1]
    for k in range(LANES):
        share = k / (LANES - 3)
        along = share * (path.ratios[best] - ratio), share * (path.persistences[best] - phi)
        noise_fit.set_lane(track, lanes, FINE + k, ratio + along[0], phi + along[1])
    richest = 2 * _size_of(path, best) + 2
    for index in range(sets - 1, -1, -1):
        knots, count = by_reference(_set_of(path, index)), _size_of(path, index)
        if count > richest or scratch.stop[0]:
            break
        if count:
            noise_fit.evaluate(
                track, knots, count, any_int(0), len(track.times), lanes, any_int(FINE)
            )
        else:
            noise_fit.evaluate_null(track, knots, lanes, any_int(FINE))
        score = noise_fit.judge(track, count, lanes, any_int(FINE)).score
        path.scores[index] = max(path.scores[index], score)


@routine
def _simplest(track: Track, prices: Prices, path: Path, sets: int) -> int:
    """The simplest set with a change that no richer one beats by more than chance."""
    for index in range(sets - 2, 0, -1):
        held, beaten = _size_of(path, index), False
        for richer in range(index):
            cost = _further_price(
                prices, held, _size_of(path, richer) - held, track, _noise_of(path, index)
            )
            beaten |= _excess(track, path, index, richer) > cost
        if not beaten:
            return index
    return 0


@routine
def _merge(
    track: Track, noise: Noise, knots: Knots, count: int, margin: int, cost: float, scratch: Scratch
) -> int:
    """Put one change for two that flank it, and keep each other from reaching it."""
    lanes, kept, k = scratch.lanes, 0, 0
    noise_fit.fill_fine_grid(track, noise, lanes)
    while k < count:
        _copy(knots, k, knots, kept)
        close = k + 1 < count and knots.first[k + 1] - knots.first[k] <= 2 * margin + 1
        if close or (k + 1 < count and min(knots.gain[k], knots.gain[k + 1]) < 4 * cost):
            start = knots.first[kept - 1] if kept else 0
            stop = neighbours(track, knots, count, k + 1, k + 1)[1]
            pair = by_reference(Knots(knots.first[k:], knots.lead[k:], knots.gain))
            both = 0.0
            for number, sign in (0, 1.0), (2, -1.0):
                noise_fit.evaluate(track, pair, number, start, stop, lanes, any_int(FINE))
                both += sign * lanes[SQUARES, FINE]
            first, lead, gain = best_split(track, noise, start, stop, margin, 0.0, scratch)
            if gain >= 0 and both - gain < cost:
                knots.first[kept], knots.lead[kept], k = first, lead, k + 1
        kept, k = kept + 1, k + 1
    return kept


@routine
def _add(
    track: Track,
    noise: Noise,
    knots: Knots,
    count: int,
    margin: int,
    cost: float,
    spare: Knots,
    scratch: Scratch,
) -> int:
    """Split each segment in which that gains over `cost`."""
    size = 0
    for k in range(count + 1):
        start, stop = neighbours(track, knots, count, k, k - 1)
        first, lead, gain = best_split(track, noise, start, stop, margin, cost, scratch)
        if gain > cost:
            spare.first[size], spare.lead[size] = first, lead
            size += 1
        if k < count:
            spare.first[size], spare.lead[size] = knots.first[k], knots.lead[k]
            size += 1
    for k in range(size):
        knots.first[k], knots.lead[k] = spare.first[k], spare.lead[k]
    return size


@routine
def find_changes(
    track: Track,
    prices: Prices,
    margin: int,
    white: bool,
    knots: Knots,
    path: Path,
    scratch: Scratch,
) -> Found:
    """Fill `knots`. The coarse grid must hold the fit without changes."""
    n = len(track.times)
    sets = _descend(
        track,
        knots,
        margin,
        price(prices, any_int(1), track, noise_fit.white_noise(track)),
        path,
        scratch,
    )
    if scratch.stop[0]:
        return Found(0, np.nan, Noise(0.0, 0.0), np.nan, False)
    best, excess = _strongest(track, prices, path, sets)
    refined = -1
    for _ in range(0 if white or sets == 1 else 3):
        refined = best
        _rescore(track, path, sets, best, scratch)
        best, excess = _strongest(track, prices, path, sets)
        if best == refined or n < 1000:
            break
    null = _noise_of(path, sets - 1)
    worth = price(prices, max(_size_of(path, best), 1), track, null)
    chosen = _simplest(track, prices, path, sets) if excess > prices.first_margin else sets - 1
    found, count = by_reference(_set_of(path, chosen)), _size_of(path, chosen)
    for k in range(count):
        knots.first[k], knots.lead[k] = found.first[k], found.lead[k]
    noise = _noise_of(path, chosen)
    if not white and (sets == 1 or (count and chosen != refined)):
        noise = noise_fit.refine(track, knots, count, noise, white, scratch)[0]
    variance = noise_fit.variance_at(track, knots, count, noise, scratch.lanes)

    spare = by_reference(Knots(path.first, path.lead, path.lead))
    fitted_for, everyone = count, any_bool(True)
    for _ in range(_POLISHES if count else 0):
        shifted = move(track, noise, knots, count, margin, 0.0, everyone, np.inf, scratch)
        before, cost = (
            count,
            _further_price(prices, count - 1, any_int(1), track, noise) * variance,
        )
        count = _drop(knots, count, cost, 0.0, count - 1)
        if count == before:
            count = _merge(track, noise, knots, count, margin, cost, scratch)
        # Among thousands of changes some always move, and that need not hold up the rest.
        settled = 50 * shifted <= count
        if count == before and settled:
            cost = _further_price(prices, count, any_int(1), track, noise) * variance
            count = _add(track, noise, knots, count, margin, cost, spare, scratch)
        if (count == before and settled) or scratch.stop[0]:
            break
        if 100 * abs(count - fitted_for) >= count or not settled:
            noise, variance = noise_fit.refine(track, knots, count, noise, white, scratch)
            fitted_for = count
    if count:  # where a change is glaring, even its last small move lowers the residuals
        variance = noise_fit.variance_at(track, knots, count, noise, scratch.lanes)
    smooth = null.persistence > noise_fit.CALIBRATED_PERSISTENCE and excess < worth / 2
    return Found(count, excess, noise, variance, smooth)
