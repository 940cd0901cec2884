"""The search for damage in one chunk of tracks, in two rounds.

The first round finds codes, filled samples and bursts of outliers, and measures each track's top
sustained speed. Once those speeds are known for the whole batch, the second clears the bursts that
motion explains, and finds the jumps. Each stage sees only the samples that those before it left.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from linwalk_fast._core.geometry import norm
from linwalk_fast._core.statistics import chi_square_point, f_points
from linwalk_fast._damage.leaps import lasting_speeds
from linwalk_fast._input.samples import Samples, ranges
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.damage import codes, fills, jumps, measures
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes
from linwalk_kernels.damage.tuning import TUNING

KINDS = np.array(["", "held", "interpolated", "lost", "outlier", "jump", "stage_jump"])
SOUND, HELD, INTERPOLATED, LOST, OUTLIER, JUMP, STAGE_JUMP = range(len(KINDS))
Marks = NDArray[np.uint8]

_ROUNDING = 1e-14  # of float64, after some arithmetic
_MOST_SPEEDS = 2**16  # enough to show how common a batch's leaps are


def follows_jump(kinds: Marks) -> Flags:
    return kinds >= JUMP


def is_damaged(kinds: Marks) -> Flags:
    """Which samples are to become gaps. The sample after a jump is sound in itself."""
    return (kinds != SOUND) & (kinds < JUMP)


class Remaining(NamedTuple):
    """The samples that are still taken as measured, as the kernels want them: without gaps.

    A position in these arrays is called a *place*, to tell it from a row of the batch.
    """

    rows: Ints  # (place,) each one's row in the batch
    times: Doubles  # (place,) in usual steps
    values: Doubles  # (place, component)
    errors: Doubles  # (place,) the position errors; empty unless they were stated
    bounds: Ints  # (track + 1,)

    @classmethod
    def of(cls, samples: Samples, usual_step: float, damaged: Flags | bool = False) -> Self:
        """The present samples of the tracks that are analysed, without those `damaged`."""
        values = samples.batch.values
        errors = samples.per_sample.get("error", np.empty(0))
        times = Clock(samples).numbers / usual_step
        whole = cls(np.arange(len(values)), times, values, errors, samples.batch.bounds)
        unused = np.isnan(values[:, 0]) | damaged
        if not samples.ok.all():
            unused |= np.repeat(~samples.ok, samples.lengths)
        return whole.without(unused)

    def without(self, marks: np.ndarray) -> Self:
        """The samples whose mark is zero."""
        if not marks.any():
            return self
        kept = np.flatnonzero(marks == 0)
        errors = self.errors[kept] if len(self.errors) else self.errors
        bounds = np.searchsorted(kept, self.bounds)
        values = self.values.take(kept, 0)
        return type(self)(self.rows[kept], self.times[kept], values, errors, bounds)

    def blank_marks(self) -> Marks:
        return np.zeros(len(self.rows), np.uint8)

    def track_of(self, places: Ints) -> Ints:
        return np.searchsorted(self.bounds[1:], places, "right")

    def displacements_to(self, places: Ints) -> Doubles:
        return self.values[places] - self.values[places - 1]

    def top_speeds(self) -> Doubles:
        """Each track's top sustained speed, squared, per usual step."""
        speeds = np.empty(len(self.bounds) - 1)
        measures.find_top_speeds(self.times, self.values, self.bounds, speeds)
        return speeds


def _marked(marks: np.ndarray) -> Ints:
    """The places whose mark is not zero. NumPy finds them far faster in flags than in bytes."""
    return np.flatnonzero(marks != 0)


def _runs_in(marks: np.ndarray) -> tuple[Ints, Ints]:
    """The first place of each run of marked ones, and the place after its last."""
    places = _marked(marks)
    is_border = np.ones(len(places) + 1, bool)
    is_border[1:-1] = places[1:] != places[:-1] + 1
    return places[is_border[:-1]], places[is_border[1:]] + 1


class Suspects(NamedTuple):
    """What the first round found in a chunk."""

    kinds: Marks  # (row,); outliers may yet turn out to be motion
    top_speeds: Doubles  # (track,) squared, and measured without those outliers
    speeds: Doubles  # the `lasting_speeds` of some steps, also without them
    exact_rests: int  # runs of one position that were no holds, less those that were


@dataclass(frozen=True)
class Search:
    """What the search needs to know of the whole batch."""

    usual_step: float  # the median time between samples
    n_samples: int
    moves: bool  # False for a series, in which only codes can be told from changes
    acceleration: float  # the most that motion can have, per step squared; 0 if units are unknown

    def find_suspects(self, samples: Samples) -> Suspects:
        """The first round, on one chunk."""
        kinds = np.zeros(len(samples.batch.values), np.uint8)
        left = Remaining.of(samples, self.usual_step)
        sorting = np.empty(measures.MOST_SORTED)

        lost = left.blank_marks()
        codes.mark_codes(left.times, left.values, left.bounds, sorting, lost)
        kinds[left.rows[lost > 0]] = LOST
        left = left.without(lost)
        if not self.moves:
            return Suspects(kinds, np.zeros(samples.n_tracks), np.zeros(0), 0)

        bursts, distances = _find_bursts(left)
        filled = left.blank_marks()
        resolution = max(samples.batch.resolution, _ROUNDING)
        fills.mark_fills(
            left.times, left.values, left.bounds, distances, resolution, sorting, filled
        )
        if len(left.errors):  # precise rows between rough ones look interpolated too
            filled[filled == fills.INTERPOLATED] = 0
        kinds[left.rows[_marked(bursts)]] = OUTLIER
        kinds[left.rows[np.flatnonzero(filled == fills.HELD)]] = HELD
        kinds[left.rows[np.flatnonzero(filled == fills.INTERPOLATED)]] = INTERPOLATED

        n_rests = len(_runs_in(filled == fills.RESTING)[0])
        n_holds = len(_runs_in(filled == fills.HELD)[0])
        left = left.without(bursts)
        stride = self.n_samples // _MOST_SPEEDS + 1
        speeds = lasting_speeds(left.times, left.values, left.bounds, stride)
        return Suspects(kinds, left.top_speeds(), speeds, n_rests - n_holds)

    def settle(self, samples: Samples, kinds: Marks, top_speeds: Doubles) -> None:
        """The second round: clear the bursts that are motion, and mark jumps, in `kinds`."""
        left = Remaining.of(samples, self.usual_step, (kinds != SOUND) & (kinds != OUTLIER))
        bursts = kinds[left.rows] == OUTLIER
        kinds[left.rows[self._reachable(left, bursts, top_speeds)]] = SOUND

        left = left.without(bursts)
        resolution = max(samples.batch.resolution, _ROUNDING)
        places = self._find_jumps(left, top_speeds, resolution)
        if len(places):
            _mark_jumps_or_outliers(left, places, kinds)

    def _reachable(self, left: Remaining, bursts: Flags, top_speeds: Doubles) -> Ints:
        """The places of the bursts that a track could really have travelled to."""
        starts, stops = _runs_in(bursts)
        distance = norm(left.displacements_to(starts))
        dt = np.maximum(left.times[starts] - left.times[starts - 1], 1)
        possible_speed = TUNING.speed_margin * np.sqrt(top_speeds[left.track_of(starts)])
        is_trip = distance < dt * np.maximum(possible_speed, self.acceleration * dt)
        return ranges(starts[is_trip], (stops - starts)[is_trip])

    def _find_jumps(self, left: Remaining, top_speeds: Doubles, resolution: float) -> Ints:
        """The place after each jump, at a level that holds for the whole batch (Bonferroni)."""
        dim = left.values.shape[1]
        # In Gaussian noise, a displacement's size over the noise along it is dim·F(dim, dof).
        # Successive displacements share samples, so they are worth half their number.
        n_compared = np.minimum(np.maximum(np.diff(left.bounds), 1), 2 * jumps.NEARBY)
        dof, inverse = np.unique(n_compared / 2, return_inverse=True)
        limits = dim * f_points(TUNING.jump_chance / self.n_samples, dim, dof)[inverse]

        marks = left.blank_marks()
        jumps.mark_jumps(
            left.times,
            left.values,
            left.errors,
            left.bounds,
            limits,
            top_speeds,
            self.acceleration,
            resolution,
            np.empty(len(marks)),
            np.empty((3, max(measures.MOST_SORTED, dim))),
            marks,
        )
        return _marked(marks)


def _find_bursts(left: Remaining) -> tuple[Marks, Doubles]:
    """Mark runs of two or more outliers. Also returns each squared distance from its chord.

    Single outliers are left to the method, which knows its noise better.
    """
    dim = left.values.shape[1]
    # In Gaussian noise those distances are χ², and the kernel compares them with their median.
    limit = chi_square_point(TUNING.burst_chance, dim) / chi_square_point(0.5, dim)
    rule = SpikeRule(TUNING.longest_burst, limit, TUNING.burst_return**2)
    distances = np.empty(len(left.rows))
    bursts = left.blank_marks()
    mark_spikes(left.times, left.values, left.errors, left.bounds, rule, distances, bursts)
    starts, stops = _runs_in(bursts)
    _calm_distances(left, starts, stops, distances)
    bursts[starts[stops - starts == 1]] = 0
    return bursts, distances


def _calm_distances(left: Remaining, starts: Ints, stops: Ints, distances: Doubles) -> None:
    """Give runs of outliers, and the neighbours whose chords they bend, the distance beside them.

    Otherwise outliers would pass for the track's noise, and all between two of them for a line.
    """
    if not len(starts):
        return
    track = left.track_of(starts)
    # A track's first and last sample have no chord.
    has_before = starts - 2 > left.bounds[track]
    has_after = stops + 1 < left.bounds[track + 1] - 1
    before = np.where(has_before, distances.take(starts - 2, mode="clip"), 0)
    after = np.where(has_after, distances.take(stops + 1, mode="clip"), 0)
    n_bent = stops - starts + 2
    distances[ranges(starts - 1, n_bent)] = np.repeat(np.maximum(before, after), n_bent)


def _mark_jumps_or_outliers(left: Remaining, places: Ints, kinds: Marks) -> None:
    """Mark the jumps to these places in `kinds`, but as outliers what they cut off briefly.

    A piece that is too short to show a motion of its own is outliers: at either end of a track, as
    before a first fix, or between a jump out and a jump back.
    """
    track = left.track_of(places)
    near_start = places - left.bounds[track] < TUNING.sustained_steps
    near_end = left.bounds[track + 1] - places < TUNING.sustained_steps

    out = places[:-1]
    back = places[1:]
    there = left.displacements_to(out)
    home = left.displacements_to(back)
    is_brief = (np.diff(track) == 0) & (back - out <= TUNING.longest_burst)
    is_burst = is_brief & (TUNING.burst_return * norm(there + home) < norm(there))
    borders_burst = np.append(is_burst, False) | np.append(False, is_burst)

    kinds[left.rows[places[~near_start & ~near_end & ~borders_burst]]] = JUMP
    starts = np.concatenate([left.bounds[track[near_start]], places[near_end], out[is_burst]])
    stops = np.concatenate([places[near_start], left.bounds[track[near_end] + 1], back[is_burst]])
    kinds[left.rows[ranges(starts, stops - starts)]] = OUTLIER
