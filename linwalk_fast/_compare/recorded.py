"""The steps between a result's measured samples, for a model to be fitted to again."""

from typing import Any, NamedTuple, Self

import numpy as np

from linwalk_fast._compare.design import Design
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._input.samples import ranges
from linwalk_fast._result.intervals import track_and_time
from linwalk_fast._states.scaling import Scaling, quantisation_steps
from linwalk_fast._states.stored import reference_error
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.integers import ceil_div
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING


class RecordedSteps(NamedTuple):
    """Steps in the data's units, in the order of their tracks and times."""

    member: Ints
    segment: Ints  # the row of the segment in which it ends
    begins_run: Flags  # whether it does not go on from the step before
    dt: Doubles
    displacements: Doubles  # (step, component)
    error_factors: Doubles  # (step, 2): on the error variance of the samples before and after it

    @classmethod
    def of(cls, timeline: Timeline, design: Design) -> Self:
        """Return the steps that lie within the design's stretches, less outliers and jumps."""
        result = timeline.result
        positions = result["sample_observed"].values
        keys = track_and_time(timeline.track_of("sample"), timeline.sample_times)
        outliers = track_and_time(timeline.track_of("outlier"), timeline.times("outlier_time"))
        rows = np.flatnonzero(~np.isnan(positions[:, 0]) & ~_is_among(keys, outliers))
        starts = keys[rows[:-1]]
        ends = keys[rows[1:]]

        stretches = design.stretches
        stretch = track_and_time(stretches.track, stretches.ends).searchsorted(ends)
        stretch = np.minimum(stretch, len(stretches.track) - 1)
        is_used = (stretches.track[stretch] == starts.real) & (starts.real == ends.real)
        is_used &= stretches.begins[stretch] <= starts.imag
        is_used &= ends.imag <= stretches.ends[stretch]
        is_used &= _jumps_up_to(timeline, starts) == _jumps_up_to(timeline, ends)
        used = np.flatnonzero(is_used)

        stretch = stretch[used]
        begins_run = (np.diff(used, prepend=-2) > 1) | (np.diff(stretch, prepend=-1) != 0)
        sides = np.column_stack([rows[used], rows[used + 1]])
        factors = np.ones(sides.shape)
        if "sample_error" in result:
            factors = (result["sample_error"].values[sides] / reference_error(result)) ** 2
        segments = timeline.segments
        middles = (starts[used] + ends[used]) / 2
        return cls(
            member=design.member_of_stretch[stretch],
            segment=track_and_time(segments.track, segments.begins).searchsorted(middles, "right")
            - 1,
            begins_run=begins_run,
            dt=ends.imag[used] - starts.imag[used],
            displacements=positions[sides[:, 1]] - positions[sides[:, 0]],
            error_factors=factors,
        )

    def take(self, steps: Ints | slice) -> "RecordedSteps":
        """Return some whole runs of these steps."""
        arrays: list[Any] = [each[steps] for each in self]
        return RecordedSteps(*arrays)

    def dithered(self) -> "RecordedSteps":
        """Return the steps with positions in whole pixels spread over those, as `states` does."""
        pixel_sizes = quantisation_steps(self.displacements)
        if not pixel_sizes.any():
            return self
        before, after = np.random.default_rng(0).uniform(-0.5, 0.5, (2, *self.displacements.shape))
        before = np.where(self.begins_run[:, None], before, np.roll(after, 1, axis=0))
        return self._replace(displacements=self.displacements + (after - before) * pixel_sizes)

    def part(self, size: int) -> "RecordedSteps":
        """Return about `size` of the steps, from runs and pieces of long runs drawn at random."""
        n_steps = len(self.dt)
        if n_steps <= size:
            return self
        begins_piece = self.begins_run.copy()
        run_starts = np.flatnonzero(self.begins_run)
        n_pieces = ceil_div(np.diff(run_starts, append=n_steps), TUNING.piece_length)
        places = ranges(np.zeros_like(n_pieces), n_pieces)
        begins_piece[run_starts.repeat(n_pieces) + places * TUNING.piece_length] = True

        starts = np.flatnonzero(begins_piece)
        lengths = np.diff(starts, append=n_steps)
        shuffled = np.random.default_rng(0).permutation(len(starts))
        chosen = np.sort(shuffled[: np.searchsorted(np.cumsum(lengths[shuffled]), size) + 1])
        return self._replace(begins_run=begins_piece).take(ranges(starts[chosen], lengths[chosen]))

    def chunks(self, size: int) -> list["RecordedSteps"]:
        """Return all the steps in chunks of whole runs, with about `size` in each."""
        run_starts = np.flatnonzero(self.begins_run)
        starts = run_starts[np.diff(run_starts // size, prepend=-1) > 0]
        stops = [*starts[1:], len(self.dt)]
        return [self.take(slice(*span)) for span in zip(starts, stops, strict=True)]

    def for_kernels(self, scaling: Scaling) -> tuple[Steps, Ints]:
        """Return the steps as the kernels take them, and the member of each of those rows.

        Each run is a track of its own there, and begins with a row for its first sample.
        """
        starts = np.flatnonzero(self.begins_run)
        dt = np.insert(scaling.in_steps(self.dt), starts, 1)
        steps = Steps(
            first=np.insert(np.zeros(len(self.dt), np.uint8), starts, 1),
            dt=dt,
            displacements=np.insert(scaling.from_data(self.displacements), starts, 0, axis=0),
            error_factors=np.insert(
                self.error_factors[:, 1], starts, self.error_factors[starts, 0]
            ),
            jump_variances=np.zeros(len(dt)),
        )
        return steps, np.insert(self.member, starts, self.member[starts])


def _is_among(keys: np.ndarray, others: np.ndarray) -> Flags:
    """Return whether each key is one of the `others`, which are sorted."""
    return others.searchsorted(keys, "right") > others.searchsorted(keys, "left")


def _jumps_up_to(timeline: Timeline, keys: np.ndarray) -> Ints:
    """Return how many jumps of the batch have landed by each of these tracks and times."""
    is_jump = np.isin(timeline.result["defect_kind"].values, ["jump", "stage_jump"])
    landings = track_and_time(timeline.track_of("defect"), timeline.times("defect_end"))
    return landings[is_jump].searchsorted(keys, "right")
