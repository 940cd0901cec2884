"""Says where changes, segments, bouts and samples lie: between samples, and on the globe."""

from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._input.maps import CENTRE, to_degrees
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Ints

_PLACES = {
    "change": "change_position",
    "segment": "segment_centre",
    "sample": "sample_position",
    "bout": "bout_centre",
}


class TrackInterpolator(NamedTuple):
    """Gives tracks' positions at any time, by linear interpolation between some samples."""

    times: Doubles  # (sample,): as a `Clock`'s numbers, with tracks end to end
    positions: Doubles  # (sample, component): with any jumps that were found as damage taken off
    jump_offsets: Doubles | None  # (sample, component): what was taken off
    bounds: Ints  # track k has the samples bounds[k] … bounds[k + 1] − 1

    @classmethod
    def through(cls, samples: Samples, clock: Clock, rows: Ints, positions: Doubles) -> Self:
        """Return the interpolator through `positions`, which are those at these ascending rows."""
        jump_offsets = (
            samples.per_sample["offset"][rows] if "offset" in samples.per_sample else None
        )
        bounds = np.searchsorted(rows, samples.batch.bounds)
        return cls(clock.numbers[rows], positions, jump_offsets, bounds)

    def at(self, track: Ints, times: Doubles) -> Doubles:
        """Return the position of each `track` at its time; beyond an end, that end's position.

        A jump is not interpolated across: its offset is that of the nearer sample.
        """
        after = self._first_not_before(track, times)
        before = np.maximum(after - 1, self.bounds[track])
        dt = self.times[after] - self.times[before]
        share = (times - self.times[before]) / np.where(dt > 0, dt, np.inf)
        share = np.clip(share, 0, 1)
        start = self.positions[before]
        places = start + share[:, None] * (self.positions[after] - start)
        if self.jump_offsets is None:
            return places
        nearer = np.where(share < 0.5, before, after)
        return places + self.jump_offsets[nearer]

    def samples_within(self, track: Ints, begins: Doubles, ends: Doubles) -> tuple[Ints, Ints]:
        """Return the first sample in each stretch of time, ends included, and how many it holds."""
        first = self._first_not_before(track, begins)
        last = self._first_not_before(track, ends)
        counts = last - first + (self.times[last] <= ends)
        return first, np.where(self.times[first] >= begins, counts, 0)

    def _first_not_before(self, track: Ints, times: Doubles) -> Ints:
        """Return each track's first sample at or after its time, or else its last, by bisection."""
        low = self.bounds[track]
        high = self.bounds[track + 1] - 1
        while (low < high).any():
            middle = (low + high) // 2
            earlier = (self.times[middle] < times) & (low < high)
            low = np.where(earlier, middle + 1, low)
            high = np.where(earlier, high, middle)
        return low


def place_on_samples(samples: Samples, tables: dict[str, Arrays]) -> None:
    """Add `change_position` and `segment_centre` to the tables, by interpolating the raw samples.

    This is for a method that has no smoothed positions. A segment's centre is where its track was
    halfway through it.
    """
    clock = Clock(samples)
    present = samples.present_rows()
    tracks = TrackInterpolator.through(samples, clock, present, samples.batch.values[present])

    changes = tables["change"]
    track = changes["change_track"]
    changes["change_position"] = tracks.at(track, clock.number_of(track, changes["change_time"]))

    segments = tables["segment"]
    track = segments["segment_track"]
    starts = clock.number_of(track, segments["segment_start"])
    ends = clock.number_of(track, segments["segment_end"])
    segments["segment_centre"] = tracks.at(track, np.mean([starts, ends], axis=0))


def add_degrees(samples: Samples, tables: dict[str, Arrays]) -> None:
    """Add a longitude and a latitude to each table that has positions, if the data is geographic.

    The positions are in metres, on a map about their own track's centre.
    """
    if CENTRE[0] not in samples.per_track or samples.components[:2].tolist() != ["x", "y"]:
        return
    centres = np.column_stack([samples.per_track[name] for name in CENTRE])
    for dim, name in _PLACES.items():
        table = tables.get(dim, {})
        if name in table:
            degrees = to_degrees(table[name], centres[table[f"{dim}_track"]])
            table[f"{dim}_longitude"] = degrees[:, 0]
            table[f"{dim}_latitude"] = degrees[:, 1]
