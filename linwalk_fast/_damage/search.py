"""The search in one chunk of tracks. Each stage sees only the samples that those before it left."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from linwalk_fast._core.statistics import chi_square_point, f_points
from linwalk_fast._input.samples import Samples, ranges
from linwalk_fast._input.time import Clock
from linwalk_fast.models import norm
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.damage import codes, fills, jumps, measures
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes
from linwalk_kernels.damage.tuning import TUNING

KINDS = np.array(["", "held", "interpolated", "lost", "outlier", "jump", "stage_jump"])
SOUND, HELD, INTERPOLATED, LOST, OUTLIER, JUMP, STAGE_JUMP = range(len(KINDS))
Marks = NDArray[np.uint8]

_ROUNDING = 1e-14  # of float64, after some arithmetic


class Remaining(NamedTuple):
    """The samples that are still taken as measured."""

    rows: Ints
    times: Doubles  # in usual steps
    values: Doubles
    errors: Doubles  # empty unless they were stated
    bounds: Ints

    @classmethod
    def of(cls, samples: Samples, step: float, damaged: Flags | bool = False) -> Self:
        values = samples.batch.values
        errors = samples.along.get("error", np.empty(0))
        times = Clock(samples).numbers / step
        whole = cls(np.arange(len(values)), times, values, errors, samples.batch.bounds)
        unused = np.isnan(values[:, 0]) | np.repeat(~samples.ok, samples.lengths)
        return whole.without(unused | damaged)

    def without(self, marks: np.ndarray) -> Self:
        if not marks.any():
            return self
        kept = np.flatnonzero(marks == 0)
        errors = self.errors[kept] if len(self.errors) else self.errors
        bounds = np.searchsorted(kept, self.bounds)
        return type(self)(
            self.rows[kept], self.times[kept], self.values.take(kept, 0), errors, bounds
        )

    def marks(self) -> Marks:
        return np.zeros(len(self.rows), np.uint8)

    def track_of(self, places: Ints) -> Ints:
        return np.searchsorted(self.bounds[1:], places, "right")

    def gaits(self) -> Doubles:
        gaits = np.empty(len(self.bounds) - 1)
        measures.find_gaits(self.times, self.values, self.bounds, gaits)
        return gaits


def runs_in(marks: np.ndarray) -> tuple[Ints, Ints]:
    """Where each run of marked places starts and stops."""
    places = np.flatnonzero(marks)
    apart = np.diff(places, prepend=-2, append=-2) != 1
    return places[apart[:-1]], places[apart[1:]] + 1


class Suspects(NamedTuple):
    kinds: Marks  # for each sample; outliers may yet turn out to be motion
    gaits: Doubles  # each track's, without them
    exact_rests: int  # runs of one position that were no holds, less those that were


@dataclass(frozen=True)
class Search:
    step: float  # the usual time between samples
    samples: int  # in the whole batch
    moves: bool  # False for a series, in which only codes can be told from changes
    acceleration: float  # that motion can have, per step squared; 0 if the units are unknown

    def suspects(self, samples: Samples) -> Suspects:
        kinds = np.zeros(len(samples.batch.values), np.uint8)
        left = Remaining.of(samples, self.step)
        sorting = np.empty(measures.MOST_SORTED)
        lost = left.marks()
        codes.mark_codes(left.times, left.values, left.bounds, sorting, lost)
        kinds[left.rows[lost > 0]] = LOST
        left = left.without(lost)
        if not self.moves:
            return Suspects(kinds, np.zeros(samples.count), 0)

        dim = samples.batch.dim
        distances = np.empty(len(left.rows))
        limit = chi_square_point(TUNING.burst_chance, dim) / chi_square_point(0.5, dim)
        rule = SpikeRule(TUNING.longest_burst, limit, TUNING.burst_return**2)
        spikes = left.marks()
        filled = left.marks()
        mark_spikes(left.times, left.values, left.errors, left.bounds, rule, distances, spikes)
        starts, stops = runs_in(spikes)
        spikes[starts[stops - starts == 1]] = 0  # left to the method, which knows its noise better
        resolution = max(samples.batch.resolution, _ROUNDING)
        fills.mark_fills(
            left.times, left.values, left.bounds, distances, resolution, sorting, filled
        )
        if len(left.errors):  # precise rows between rough ones look drawn too
            filled[filled == fills.INTERPOLATED] = 0
        for marks, kind in (
            (spikes, OUTLIER),
            (filled == fills.HELD, HELD),
            (filled == fills.INTERPOLATED, INTERPOLATED),
        ):
            kinds[left.rows[np.flatnonzero(marks)]] = kind
        rests, holds = (len(runs_in(filled == kind)[0]) for kind in (fills.RESTING, fills.HELD))
        return Suspects(kinds, left.without(spikes).gaits(), rests - holds)

    def settle(self, samples: Samples, kinds: Marks, gaits: Doubles) -> None:
        """Clear the outliers that these gaits explain, and mark the jumps, in place."""
        left = Remaining.of(samples, self.step, (kinds != SOUND) & (kinds != OUTLIER))
        spikes = kinds[left.rows] == OUTLIER
        starts, stops = runs_in(spikes)
        ways = norm(left.values[starts] - left.values[starts - 1])
        gaps = np.maximum(left.times[starts] - left.times[starts - 1], 1)
        reach = TUNING.gait_reach * np.sqrt(gaits[left.track_of(starts)])
        trip = ways < gaps * np.maximum(reach, self.acceleration * gaps)
        kinds[left.rows[ranges(starts[trip], (stops - starts)[trip])]] = SOUND

        left = left.without(spikes)
        dim = samples.batch.dim
        lengths = np.maximum(np.diff(left.bounds), 1)
        marks = left.marks()
        # Successive leaps share samples, so they are worth half their number.
        freedom, inverse = np.unique(np.minimum(lengths, 2 * jumps.NEARBY) / 2, return_inverse=True)
        limits = dim * f_points(TUNING.jump_chance / self.samples, dim, freedom)[inverse]
        resolution = max(samples.batch.resolution, _ROUNDING)
        scratch = np.empty(len(marks)), np.empty((3, max(measures.MOST_SORTED, dim)))
        given = limits, gaits, self.acceleration, resolution
        jumps.mark_jumps(left.times, left.values, left.errors, left.bounds, *given, *scratch, marks)
        if marks.any():
            self._mark_pieces(left, np.flatnonzero(marks), kinds)

    def _mark_pieces(self, left: Remaining, places: Ints, kinds: Marks) -> None:
        """A piece too short to show a motion of its own is outliers, as before a first fix."""
        track = left.track_of(places)
        head = places - left.bounds[track] < TUNING.gait_steps
        tail = left.bounds[track + 1] - places < TUNING.gait_steps
        out = places[:-1]
        back = places[1:]
        there, home = (left.values[at] - left.values[at - 1] for at in (out, back))
        burst = (np.diff(track) == 0) & (back - out <= TUNING.longest_burst)
        burst &= TUNING.burst_return * norm(there + home) < norm(there)
        paired = np.append(burst, False) | np.append(False, burst)
        kinds[left.rows[places[~head & ~tail & ~paired]]] = JUMP
        starts = np.concatenate([left.bounds[track[head]], places[tail], out[burst]])
        stops = np.concatenate([places[head], left.bounds[track[tail] + 1], back[burst]])
        kinds[left.rows[ranges(starts, stops - starts)]] = OUTLIER
