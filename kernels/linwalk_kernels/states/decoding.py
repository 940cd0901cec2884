"""Posterior decoding: one labelling from the probabilities, and how sure each of its changes is.

Each sample gets its likeliest state. A *bout* is a run of samples in one state, and a *turn* is a
new segment within a bout.
"""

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
from linwalk_kernels.states.records import Posterior, StatePath

_COVERAGE = 0.95


@helper
def _end_of_bout(states: OutBytes, start: int, stop: int) -> int:
    """Return the first sample after `start` that is in another state, or else `stop`."""
    end = start + 1
    while end < stop and states[end] == states[start]:
        end += 1
    return end


@routine
def _merge_short_bouts(
    probabilities: Doubles2D, states: OutBytes, start: int, stop: int, min_length: int
) -> None:
    """Give each bout under `min_length` samples the state of the neighbour that is likelier there.

    `states` is changed for one track, start … stop − 1. `probabilities` is (sample, state).
    """
    first = start
    while first < stop:
        end = _end_of_bout(states, first, stop)
        if end - first >= min_length or end - first == stop - start:
            first = end
            continue
        before = states[first - 1] if first > start else states[end]
        after = states[end] if end < stop else before
        advantage_of_after = 0.0
        for t in range(first, end):
            advantage_of_after += probabilities[t, after] - probabilities[t, before]
        joins_earlier = first > start and (advantage_of_after <= 0 or before == after)
        for t in range(first, end):
            states[t] = before if joins_earlier else after
        if joins_earlier:  # otherwise the bout that it joined is looked at next, and may be short
            first = _end_of_bout(states, end - 1, stop)


@routine
def _mark_turns(
    turned: OutFloats, begins: OutBytes, start: int, stop: int, rate: float, min_length: int
) -> None:
    """Set `begins` at the turns of one bout, from each sample's posterior probability of a turn.

    In each run of samples where that is above the prior `rate`, the summed excess is rounded to a
    number of turns. Each lies at the median of its share of the excess, unless that would leave a
    segment under `min_length` samples.
    """
    run_start = start + 1
    last_turn = start
    while run_start < stop:
        run_stop = run_start
        excess = 0.0
        while run_stop < stop and turned[run_stop] > rate:
            excess = excess + turned[run_stop] - rate
            run_stop += 1

        n_turns = int(excess + 0.5)
        if n_turns:
            n_placed = 0
            so_far = 0.0
            for t in range(run_start, run_stop):
                so_far += turned[t] - rate
                if so_far * n_turns >= (n_placed + 0.5) * excess:
                    n_placed += 1
                    if min(t - last_turn, stop - t) >= min_length:
                        begins[t] = 1
                        last_turn = t
        run_start = run_stop + 1


@kernel
def decode(
    posterior: Posterior, bounds: Ints, turn_rates: Doubles, min_length: int, out: StatePath
) -> None:
    """Fill `out` with each sample's likeliest state, without short bouts, and with the turns.

    Track k has the samples bounds[k] … bounds[k + 1] − 1. `turn_rates` (state,) are the prior
    probabilities of a turn in one step; a state for which that is zero gets no turns.
    """
    probabilities = posterior.states
    states = out.states
    for t in range(len(states)):
        best = 0
        for state in range(1, len(turn_rates)):
            best = state if probabilities[t, state] > probabilities[t, best] else best
        states[t] = best

    for track in range(len(bounds) - 1):
        start = bounds[track]
        stop = bounds[track + 1]
        shortest = 1
        while shortest < min(min_length, stop - start):  # by doubling, so the shortest go first
            shortest = min(2 * shortest, min_length)
            _merge_short_bouts(probabilities, states, start, stop, shortest)

        first = start
        while first < stop:
            end = _end_of_bout(states, first, stop)
            rate = turn_rates[states[first]]
            out.begins[first] = first > start
            if rate > 0:
                _mark_turns(posterior.turned, out.begins, first, end, rate, min_length)
            first = end


@helper
def _peak_probability(posterior: Posterior, state: int, start: int, stop: int) -> float:
    """Return the highest probability that a state has at any of samples start … stop − 1."""
    highest = 0.0
    for t in range(start, stop):
        highest = max(highest, posterior.states[t, state])
    return highest


@helper
def _turn_mass(turned: OutFloats, start: int, at: int, stop: int, rate: float) -> float:
    """Sum the probability of a turn over the run of samples around `at` where it is above `rate`.

    The run stays within the two segments beside the turn, start … stop − 1.
    """
    low = at
    while low > start + 1 and turned[low - 1] > rate:
        low -= 1
    high = at
    while high < stop and turned[high] > rate:
        high += 1
    mass = 0.0
    for t in range(low, high):
        mass += turned[t]
    return mass


@helper
def _probability_at(posterior: Posterior, t: int, new_state: int, is_turn: bool) -> float:
    """Return the probability that a turn, or else a switch into `new_state`, comes at sample t."""
    return posterior.turned[t] if is_turn else posterior.entered[t, new_state]


@kernel
def weigh_changes(
    posterior: Posterior,
    path: StatePath,
    turn_rates: Doubles,
    starts: Ints,
    changes: Ints,
    stops: Ints,
    probabilities: OutDoubles,
    lower: OutInts,
    upper: OutInts,
) -> None:
    """Fill in each change's probability, and the samples at the ends of its 95 % interval.

    Change k lies between the segments that begin at the samples starts[k] and changes[k], and the
    latter ends before stops[k]. A switch is as probable as the product of each state's highest
    probability in its segment. The interval is the shortest about the change that holds 95 % of
    its probability.
    """
    for k in range(len(changes)):
        start = starts[k]
        at = changes[k]
        stop = stops[k]
        before = path.states[at - 1]
        after = path.states[at]
        is_turn = before == after
        if is_turn:
            probability = _turn_mass(posterior.turned, start, at, stop, turn_rates[after])
        else:
            probability = _peak_probability(posterior, before, start, at)
            probability *= _peak_probability(posterior, after, at, stop)
        probabilities[k] = min(probability, 1.0)

        total = 0.0
        for t in range(start + 1, stop):
            total += _probability_at(posterior, t, after, is_turn)
        wanted = _COVERAGE * min(probabilities[k], total)

        # Slide a window low … high over the change. Of equally short ones, the heaviest wins.
        lower[k] = start + 1
        upper[k] = stop - 1
        high = start
        mass = 0.0
        best_mass = 0.0
        for low in range(start + 1, at + 1):
            while high < at or (mass < wanted and high < stop - 1):
                high += 1
                mass += _probability_at(posterior, high, after, is_turn)
            shorter_by = upper[k] - lower[k] - (high - low)
            if mass >= wanted and (shorter_by > 0 or (shorter_by == 0 and mass > best_mass)):
                lower[k] = low
                upper[k] = high
                best_mass = mass
            mass -= _probability_at(posterior, low, after, is_turn)
