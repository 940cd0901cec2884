"""Decides which changes a track has, by backward elimination under a penalised likelihood.

The search starts with a change every few samples. In each round every change moves to its best
time between its neighbours, the noise is fitted anew, and the weakest are dropped, until none is
left. The answer is the simplest set on that path which no richer one beats by more than chance
would. For the empty set this is the test of whether there is any change.

A set C with k more changes than a set B beats it by the *excess*

    E(C, B) = (dof_C / dof_B) · (max_θ [−dof_B·log rss(C, θ) − log_det(B, θ)] − max_θ ℓ(B, θ))
              − penalty(k),

where θ is the shape of the noise, and ℓ is twice the restricted log likelihood of `noise_grid`.
The thresholds are calibrated for exactly this search; see `perf.calibrate_segment`.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.order import smallest
from linwalk_kernels.segment import edits, noise_grid
from linwalk_kernels.segment.filtering import rss_of
from linwalk_kernels.segment.noise_grid import (
    COARSE,
    FINE,
    LANES,
    LOG_DET,
    RSS,
    UNCHANGED,
    block_likelihoods,
    dof_of,
    highest,
    likelihood_of,
    load_block,
)
from linwalk_kernels.segment.records import ChangeSet, Noise, Penalties, Scratch, SearchPath, Track
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles2D, any_bool, any_int, helper, routine
from linwalk_kernels.simd.lanes import Vector, store
from linwalk_kernels.simd.references import by_reference

MOST_SETS = 256
PATH_ROOM = 8
"""The path holds at most this many times as many changes as its first set."""

_SIMILAR_GAINS = TUNING.similar_gains
_GRID_MISFIT = TUNING.grid_misfit
_ROUNDS = TUNING.rounds
_GLARING = TUNING.glaring
_CROWDING_OF_JUMPS = TUNING.crowding_of_jumps
_REFIT_SHRINKAGE = 4  # the noise is refitted at the latest when a set has shrunk by this factor


class ChangeSearch(NamedTuple):
    """The terms of one track's search, and the memory that it works in."""

    penalties: Penalties
    fit_noise: bool  # whether the shape of the noise is fitted
    given_noise: Noise  # its shape otherwise
    changes: ChangeSet  # the set at hand, and in the end the answer
    path: SearchPath
    scratch: Scratch


class SearchOutcome(NamedTuple):
    """What the search found. The changes themselves are left in its `ChangeSet`."""

    n_changes: int
    excess: float  # the track has a change if this is above `Penalties.first_margin`
    noise: Noise


@routine
def penalty(penalties: Penalties, n_changes: int, n_samples: int) -> float:
    """Return about what this many changes gain by chance, as twice the log likelihood.

    The more there are, the fewer places each has to choose from. But any number of changes can
    follow noise that diffuses, which keeps the penalty up.
    """
    return n_changes * max(penalties.base + math.log(n_samples / n_changes), penalties.least)


@helper
def _further_penalty(track: Track, penalties: Penalties, n_held: int) -> float:
    """Return what one more change must gain, as twice the log likelihood, beside `n_held` others.

    Each segment is a new opportunity for a false bend, which by Bonferroni adds 2·log(segments).
    """
    factor = 2 * track.signal.ramp + _CROWDING_OF_JUMPS * track.signal.jump
    crowding = factor * math.log(1 + n_held)
    return penalty(penalties, any_int(1), len(track.times)) + penalties.further_margin + crowding


@helper
def _set_size(path: SearchPath, index: int) -> int:
    """Return the number of changes in one set on the search's path."""
    return path.bounds[index + 1] - path.bounds[index]


@helper
def _rival_likelihood(track: Track, rich_rss: Vector, log_det: Vector, n_held: int) -> Vector:
    """Return a richer set's likelihood in each lane, on the terms of a set of `n_held` changes.

    Restricted likelihoods of different sets cannot be compared. So this takes the richer set's rss
    with the simpler set's `log_det` and degrees of freedom.
    """
    return likelihood_of(rich_rss, log_det, dof_of(track, n_held))


@helper
def _excess(track: Track, search: ChangeSearch, simple: int, rich: int, rival: Vector) -> float:
    """Return E(C, B), by how much set `rich` on the path beats set `simple` beyond its penalty.

    `rival` is its `_rival_likelihood`. The gain is scaled down by the ratio of the degrees of
    freedom, as using up samples explains that much of it.
    """
    n_simple = _set_size(search.path, simple)
    n_rich = _set_size(search.path, rich)
    gain = highest(rival) - search.path.likelihoods[simple]
    gain *= dof_of(track, n_rich) / dof_of(track, n_simple)
    return gain - penalty(search.penalties, n_rich - n_simple, len(track.times))


@helper
def _glaring_excess(track: Track, search: ChangeSearch) -> float:
    """Return an excess so large that no finer grid of noise could explain it away."""
    misfit = _GRID_MISFIT * dof_of(track, 0)
    return misfit + _GLARING * penalty(search.penalties, 1, len(track.times))


@routine
def _fit_coarse_noise(
    track: Track, search: ChangeSearch, n_changes: int, null_log_det: Vector
) -> tuple[Noise, float]:
    """Evaluate the coarse lanes for the set at hand; return the noise and variance to go on with.

    `null_log_det` is that of the lanes without changes. If the noise is given, all lanes get its
    rss.
    """
    changes = search.changes
    scratch = search.scratch
    grid = scratch.grid
    if not search.fit_noise:
        n_samples = len(track.times)
        rss = rss_of(track, search.given_noise, changes, n_changes, any_int(0), n_samples, scratch)
        for k in range(LANES):
            grid[RSS, k] = rss
            grid[LOG_DET, k] = 0.0
        return search.given_noise, rss / dof_of(track, n_changes)

    noise_grid.evaluate(track, changes, n_changes, any_int(COARSE), scratch)
    rival = _rival_likelihood(track, load_block(grid, RSS, COARSE), null_log_det, 0)
    lane = noise_grid.least_diffusive_lane(track, grid, rival)
    noise = noise_grid.noise_in_lane(grid, lane)
    if track.signal.is_series and noise.persistence == 0:
        noise = Noise(0.0, 0.0)  # the same white noise, in the form that scans faster
    return noise, grid[RSS, lane] / dof_of(track, n_changes)


@routine
def _record_set(track: Track, search: ChangeSearch, index: int, n_changes: int) -> None:
    """Save the set at hand, with its evaluated coarse lanes, as set `index` of the path."""
    path = search.path
    grid = search.scratch.grid
    at = path.bounds[index]
    for k in range(n_changes):
        path.first[at + k] = search.changes.first[k]
        path.lead[at + k] = search.changes.lead[k]
    path.bounds[index + 1] = at + n_changes
    store(path.rss, index * LANES, load_block(grid, RSS, COARSE))
    store(path.log_dets, index * LANES, load_block(grid, LOG_DET, COARSE))
    path.likelihoods[index] = highest(block_likelihoods(track, n_changes, grid, COARSE))


@helper
def _restore_coarse_lanes(grid: OutDoubles2D, rss: Vector, log_det: Vector) -> None:
    """Put an earlier evaluation back in the coarse lanes, which saves filtering again."""
    store(grid, RSS * grid.shape[1] + COARSE, rss)
    store(grid, LOG_DET * grid.shape[1] + COARSE, log_det)


@helper
def _lowest_gain(changes: ChangeSet, n_changes: int) -> float:
    """Return the gain of the weakest change in a set."""
    lowest = np.inf
    for k in range(n_changes):
        lowest = min(lowest, changes.gain[k])
    return lowest


@routine
def _drop_weakest(changes: ChangeSet, n_changes: int, chance_gain: float, scratch: Scratch) -> int:
    """Drop up to half of the changes, the weak ones, and return how many remain.

    `chance_gain` is the penalty of one change in units of the rss. Near it, only changes of like
    strength go together, so that the best set is not skipped.
    """
    for k in range(n_changes):
        scratch.sizes[k] = changes.gain[k]
    lowest = _lowest_gain(changes, n_changes)
    limit = smallest(scratch.sizes, n_changes, n_changes // 2)  # the median gain
    if lowest <= _GLARING * chance_gain:
        limit = min(limit, _SIMILAR_GAINS * lowest)
    limit = max(limit, chance_gain / 2)
    trifling = chance_gain / 3
    return edits.drop_changes(changes, n_changes, limit, trifling, max(n_changes // 2, 1))


@routine
def _eliminate(track: Track, search: ChangeSearch) -> int:
    """Fill the path by backward elimination, and return the index of its last set, the empty one.

    From a dense set, it takes turns at moving the changes, refitting the noise and dropping the
    weakest. Each set for which the noise was refitted is recorded.
    """
    changes = search.changes
    path = search.path
    scratch = search.scratch
    grid = scratch.grid
    n_samples = len(track.times)
    if not search.fit_noise:
        _fit_coarse_noise(track, search, any_int(0), load_block(grid, LOG_DET, COARSE))
    null_rss = load_block(grid, RSS, COARSE)
    null_log_det = load_block(grid, LOG_DET, COARSE)

    n_changes = edits.lay_changes_evenly(track, changes)
    single_penalty = penalty(search.penalties, 1, n_samples)
    noise = search.given_noise
    variance = np.inf
    n_at_last_fit = _REFIT_SHRINKAGE * n_changes  # so that the first round fits the noise
    n_sets = any_int(0)
    path.bounds[0] = 0
    only_stale = any_bool(False)
    move_all = any_bool(True)
    while n_changes and not scratch.stop[0]:
        chance_gain = single_penalty * variance
        strong = 2 * chance_gain
        edits.move_changes(track, noise, changes, n_changes, variance, strong, only_stale, scratch)
        # A set with a very weak member cannot be the answer, and only steers the noise at times.
        promising = _lowest_gain(changes, n_changes) > chance_gain / 2
        if promising and n_changes > 1:
            edits.move_changes(
                track, noise, changes, n_changes, variance, strong, move_all, scratch
            )

        if promising or n_changes == 1 or _REFIT_SHRINKAGE * n_changes <= n_at_last_fit:
            old_noise = noise
            n_at_last_fit = n_changes
            noise, variance = _fit_coarse_noise(track, search, n_changes, null_log_det)
            chance_gain = single_penalty * variance
            strong = 2 * chance_gain

            has_room = path.bounds[n_sets] + n_changes <= len(path.first) and n_sets + 1 < MOST_SETS
            if has_room:
                _record_set(track, search, n_sets, n_changes)
                n_sets += 1
                # Fewer changes fit worse still, and could save no more than the penalty of these.
                beaten_by = _strongest_rival(track, search, n_sets - 1)[1]
                most_saved = penalty(search.penalties, n_changes, n_samples)
                if beaten_by > most_saved + _glaring_excess(track, search):
                    break
            if n_changes > 1 and noise != old_noise:
                edits.move_changes(
                    track, noise, changes, n_changes, variance, strong, move_all, scratch
                )
        n_changes = _drop_weakest(changes, n_changes, chance_gain, scratch)

    _restore_coarse_lanes(grid, null_rss, null_log_det)
    _record_set(track, search, n_sets, any_int(0))
    return n_sets


@routine
def _restore_set(search: ChangeSearch, index: int) -> int:
    """Make a set on the path the one at hand, with its coarse lanes, and return its size."""
    path = search.path
    n_changes = _set_size(path, index)
    rss = load_block(path.rss, index, 0)
    log_det = load_block(path.log_dets, index, 0)
    _restore_coarse_lanes(search.scratch.grid, rss, log_det)
    for k in range(n_changes):
        at = path.bounds[index] + k
        search.changes.first[k] = path.first[at]
        search.changes.lead[k] = path.lead[at]
    return n_changes


@routine
def _strongest_rival(track: Track, search: ChangeSearch, simple: int) -> tuple[int, float]:
    """Return the richer set on the path that beats set `simple` by most, and its excess.

    If there is no richer one, that is `simple` itself and −inf.
    """
    path = search.path
    best = simple
    best_excess = -np.inf
    for rich in range(simple):
        rss = load_block(path.rss, rich, 0)
        log_det = load_block(path.log_dets, simple, 0)
        rival = _rival_likelihood(track, rss, log_det, _set_size(path, simple))
        excess = _excess(track, search, simple, rich, rival)
        if excess > best_excess:
            best = rich
            best_excess = excess
    return best, best_excess


@routine
def _excess_over_no_change(track: Track, search: ChangeSearch, empty: int) -> float:
    """Return the excess of the best set over the `empty` one, which tests for any change at all.

    The coarse lanes only ever score that set too low. So unless the case is glaring, its noise is
    fitted on the fine lanes, too.
    """
    best, excess = _strongest_rival(track, search, empty)
    if best == empty or not search.fit_noise or excess > _glaring_excess(track, search):
        return excess

    changes = search.changes
    scratch = search.scratch
    n_changes = _restore_set(search, best)
    noise_grid.refine_grid(track, changes, n_changes, scratch)
    rss = load_block(scratch.grid, RSS, FINE)
    noise_grid.evaluate(track, changes, any_int(0), any_int(FINE), scratch)
    rival = _rival_likelihood(track, rss, load_block(scratch.grid, LOG_DET, FINE), 0)

    # The set must not win by a shape of noise that would suit no change just as well.
    null_likelihood = highest(block_likelihoods(track, 0, scratch.grid, FINE))
    search.path.likelihoods[empty] = max(search.path.likelihoods[empty], null_likelihood)
    coarse_excess = _strongest_rival(track, search, empty)[1]
    return max(coarse_excess, _excess(track, search, empty, best, rival))


@routine
def _simplest_unbeaten_set(track: Track, search: ChangeSearch, empty: int) -> int:
    """Return the index of the simplest set with a change that no richer one beats beyond chance."""
    # The noise is fitted anew for each set, but no longer has all the track to itself.
    margin = (search.penalties.first_margin + search.penalties.further_margin) / 2
    for index in range(empty - 1, 0, -1):
        n_changes = _set_size(search.path, index)
        excess = _strongest_rival(track, search, index)[1]
        # A richer set must not win by making up for the coarse lanes' misfit.
        if search.fit_noise and 0 < excess - margin < _GRID_MISFIT * dof_of(track, n_changes):
            _restore_set(search, index)
            noise_grid.refine_grid(track, search.changes, n_changes, search.scratch)
            fine = block_likelihoods(track, n_changes, search.scratch.grid, FINE)
            search.path.likelihoods[index] = highest(fine)
            excess = _strongest_rival(track, search, index)[1]
        if excess <= margin:
            return index
    return 0


@routine
def _fit_fine_noise(track: Track, search: ChangeSearch, n_changes: int) -> tuple[Noise, float]:
    """Return the likeliest noise and its variance for the set at hand, by refining the grid.

    The coarse lanes must be evaluated for that set. A given shape of noise stays as it is.
    """
    grid = search.scratch.grid
    lane = COARSE
    noise = search.given_noise
    if search.fit_noise:
        noise_grid.refine_grid(track, search.changes, n_changes, search.scratch)
        lane = noise_grid.likeliest_lane(track, n_changes, grid)
        noise = noise_grid.noise_in_lane(grid, lane)
    return noise, grid[RSS, lane] / dof_of(track, n_changes)


@routine
def _polish(track: Track, search: ChangeSearch, n_changes: int) -> tuple[int, Noise]:
    """Move, drop, merge and add single changes until no edit is worth its penalty.

    One change always stays. Returns their number and the noise, for which the grid is left fitted.
    """
    changes = search.changes
    scratch = search.scratch
    penalties = search.penalties
    # The path has served its purpose, and lends its memory.
    spare = by_reference(ChangeSet(search.path.first, search.path.lead, search.path.lead))
    move_all = any_bool(True)
    noise, variance = _fit_fine_noise(track, search, n_changes)
    for _ in range(_ROUNDS):
        n_before = n_changes
        any_went_far = edits.move_changes(
            track, noise, changes, n_changes, variance, 0.0, move_all, scratch
        )
        to_stay = _further_penalty(track, penalties, n_changes - 1) * variance
        n_changes = edits.drop_changes(changes, n_changes, to_stay, 0.0, n_changes - 1)
        if n_changes == n_before:
            n_changes = edits.merge_changes(track, noise, changes, n_changes, to_stay, scratch)
        if n_changes == n_before:
            to_join = _further_penalty(track, penalties, n_changes) * variance
            n_changes = edits.add_changes(track, noise, changes, n_changes, to_join, spare, scratch)
        if (n_changes == n_before and not any_went_far) or scratch.stop[0]:
            break
        _fit_coarse_noise(track, search, n_changes, load_block(scratch.grid, LOG_DET, COARSE))
        noise, variance = _fit_fine_noise(track, search, n_changes)
    else:  # out of rounds: the last edits have left the gains stale
        edits.move_changes(track, noise, changes, n_changes, variance, 0.0, move_all, scratch)
    return n_changes, noise


@routine
def find_changes(track: Track, search: ChangeSearch) -> SearchOutcome:
    """Test whether a track has any change, and if so leave the best set in `search.changes`.

    If the noise is fitted, the coarse lanes must have been evaluated without changes.
    """
    scratch = search.scratch
    grid = scratch.grid
    if search.fit_noise:
        noise_grid.refine_without_changes(track, search.changes, scratch)
    empty = _eliminate(track, search)
    if scratch.stop[0]:
        return SearchOutcome(0, np.nan, search.given_noise)

    excess = _excess_over_no_change(track, search, empty)
    if excess <= search.penalties.first_margin:  # go back to the fit without changes
        _restore_set(search, empty)
        noise_grid.copy_block(grid, any_int(UNCHANGED), any_int(FINE))
        noise = search.given_noise
        if search.fit_noise:
            lane = noise_grid.likeliest_lane(track, any_int(0), grid)
            noise = noise_grid.noise_in_lane(grid, lane)
        return SearchOutcome(0, excess, noise)

    n_chosen = _restore_set(search, _simplest_unbeaten_set(track, search, empty))
    n_changes, noise = _polish(track, search, n_chosen)
    return SearchOutcome(n_changes, excess, noise)
