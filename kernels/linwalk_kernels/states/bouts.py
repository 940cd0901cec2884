"""From probabilities to one labelling: bouts, turns, and how sure each change is."""

from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    OutFloats,
    OutInts,
    helper,
    kernel,
    routine,
)
from linwalk_kernels.states.backward import Posterior
from linwalk_kernels.states.given_segments import Segments

COVERAGE = 0.95


@helper
def _end_of_bout(states: OutBytes, start: int, stop: int) -> int:
    end = start + 1
    while end < stop and states[end] == states[start]:
        end += 1
    return end


@routine
def _merge_bouts(chances: Doubles2D, states: OutBytes, start: int, stop: int, least: int) -> None:
    """Each bout under `least` samples joins the neighbour that is likelier there."""
    first = start
    while first < stop:
        end = _end_of_bout(states, first, stop)
        if end - first >= least or end - first == stop - start:
            first = end
            continue
        before = states[first - 1] if first > start else states[end]
        after = states[end] if end < stop else before
        lead = 0.0
        for t in range(first, end):
            lead += chances[t, after] - chances[t, before]
        joins_earlier = first > start and (lead <= 0 or before == after)
        for t in range(first, end):
            states[t] = before if joins_earlier else after
        if joins_earlier:
            first = _end_of_bout(states, end - 1, stop)


@routine
def _mark_turns(
    turned: OutFloats, begins: OutBytes, start: int, stop: int, rate: float, least: int
) -> None:
    """Where turns are likelier than their `rate`, the excess counts them. Each is at its median."""
    t = start + 1
    last = start
    while t < stop:
        end = t
        excess = 0.0
        while end < stop and turned[end] > rate:
            end, excess = end + 1, excess + turned[end] - rate
        count = int(excess + 0.5)
        placed = 0
        so_far = 0.0
        for at in range(t, end if count else t):
            so_far += turned[at] - rate
            if so_far * count >= (placed + 0.5) * excess:
                placed += 1
                if min(at - last, stop - at) >= least:
                    begins[at] = 1
                    last = at
        t = end + 1


@kernel
def label(
    posterior: Posterior, bounds: Ints, turn_rates: Doubles, min_length: int, out: Segments
) -> None:
    """Each sample gets its likeliest state. Only states with a rate of turns get any."""
    chances = posterior.states
    states = out.states
    for t in range(len(states)):
        best = 0
        for state in range(1, len(turn_rates)):
            best = state if chances[t, state] > chances[t, best] else best
        states[t] = best
    for track in range(len(bounds) - 1):
        start = bounds[track]
        stop = bounds[track + 1]
        least = 1
        while least < min(min_length, stop - start):  # the shortest go first
            least = min(2 * least, min_length)
            _merge_bouts(chances, states, start, stop, least)
        first = start
        while first < stop:
            end = _end_of_bout(states, first, stop)
            rate = turn_rates[states[first]]
            out.begins[first] = first > start
            if rate > 0:
                _mark_turns(posterior.turned, out.begins, first, end, rate, min_length)
            first = end


@helper
def _highest(posterior: Posterior, state: int, start: int, stop: int) -> float:
    highest = 0.0
    for t in range(start, stop):
        highest = max(highest, posterior.states[t, state])
    return highest


@helper
def _hump(turned: OutFloats, start: int, at: int, stop: int, rate: float) -> float:
    low = at
    high = at
    mass = 0.0
    while low > start + 1 and turned[low - 1] > rate:
        low -= 1
    while high < stop and turned[high] > rate:
        high += 1
    for t in range(low, high):
        mass += turned[t]
    return mass


@helper
def _density(posterior: Posterior, t: int, state: int, turn: bool) -> float:
    return posterior.turned[t] if turn else posterior.entered[t, state]


@kernel
def weigh_changes(
    posterior: Posterior,
    segments: Segments,
    turn_rates: Doubles,
    starts: Ints,
    changes: Ints,
    stops: Ints,
    probabilities: OutDoubles,
    lower: OutInts,
    upper: OutInts,
) -> None:
    """Each change lies between two segments, from `starts` to `stops`.

    Its interval is the shortest about it that holds `COVERAGE` of its probability.
    """
    for k in range(len(changes)):
        start = starts[k]
        at = changes[k]
        stop = stops[k]
        before = segments.states[at - 1]
        after = segments.states[at]
        turn = before == after
        total = 0.0
        if turn:
            chance = _hump(posterior.turned, start, at, stop, turn_rates[after])
        else:
            chance = _highest(posterior, before, start, at) * _highest(posterior, after, at, stop)
        probabilities[k] = min(chance, 1.0)
        for t in range(start + 1, stop):
            total += _density(posterior, t, after, turn)
        wanted = COVERAGE * min(probabilities[k], total)
        lower[k] = start + 1
        upper[k] = stop - 1
        high = start
        mass = 0.0
        most = 0.0
        for low in range(start + 1, at + 1):
            while high < at or (mass < wanted and high < stop - 1):
                high += 1
                mass += _density(posterior, high, after, turn)
            saved = upper[k] - lower[k] - (high - low)
            if mass >= wanted and (saved > 0 or (saved == 0 and mass > most)):
                lower[k] = low
                upper[k] = high
                most = mass
            mass -= _density(posterior, low, after, turn)
