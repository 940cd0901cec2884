"""Where tracks were at any time, from their positions at some samples."""

from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._input.maps import CENTRE, to_degrees
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Ints


def labelled_rows(samples: Samples) -> Ints:
    """Those that came with a position, even a damaged one."""
    given = ~np.isnan(samples.batch.values[:, 0]) | samples.along.get("set_aside", False)
    return np.flatnonzero(given & np.repeat(samples.ok, samples.lengths))


def over_samples(samples: Samples, positions: Doubles) -> Doubles:
    """Those of the labelled rows, with NaN for the others."""
    values = np.full_like(samples.batch.values, np.nan)
    values[labelled_rows(samples)] = positions
    return values


def spans_in_time(
    samples: Samples, clock: Clock, owner: Ints, ends: Doubles
) -> tuple[Doubles, Doubles]:
    """Where each segment begins and ends. A track's first and last reach to its ends."""
    first = np.diff(owner, prepend=-1) != 0
    bounds = samples.batch.bounds
    ends = np.where(np.roll(first, -1), clock.numbers[bounds[owner + 1] - 1], ends)
    return np.where(first, clock.numbers[bounds[owner]], np.roll(ends, 1)), ends


def in_degrees(samples: Samples, rows: dict[str, Arrays]) -> None:
    """Give the places of a geographic result a longitude and a latitude, in place."""
    if CENTRE[0] not in samples.about or samples.components[:2].tolist() != ["x", "y"]:
        return
    centres = np.column_stack([samples.about[name] for name in CENTRE])
    for dim, name in ("change", "position"), ("segment", "centre"), ("sample", "position"):
        if (metres := rows.get(dim, {}).get(f"{dim}_{name}")) is not None:
            degrees = to_degrees(metres, centres[rows[dim][f"{dim}_track"]])
            rows[dim][f"{dim}_longitude"], rows[dim][f"{dim}_latitude"] = degrees.T


def place_on_samples(samples: Samples, rows: dict[str, Arrays]) -> None:
    """For a method without a smoothed position: put changes and segments on the data, in place."""
    clock = Clock(samples)
    present = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
    course = Course.of(samples, clock, present, samples.batch.values[present])
    changes = rows["change"]
    segments = rows["segment"]
    track = changes["change_track"]
    owner = segments["segment_track"]
    changes["change_position"] = course.at(track, clock.number_of(track, changes["change_time"]))
    ends = [clock.number_of(owner, segments[f"segment_{end}"]) for end in ("start", "end")]
    segments["segment_centre"] = course.at(owner, np.mean(ends, axis=0))


class Course(NamedTuple):
    times: Doubles
    positions: Doubles  # joined up across jumps
    offsets: Doubles | None  # what that took off them
    bounds: Ints

    @classmethod
    def of(cls, samples: Samples, clock: Clock, rows: Ints, positions: Doubles) -> Self:
        offsets = samples.along["offset"][rows] if "offset" in samples.along else None
        bounds = np.searchsorted(rows, samples.batch.bounds)
        return cls(clock.numbers[rows], positions, offsets, bounds)

    def at(self, track: Ints, times: Doubles) -> Doubles:
        """On the line between the samples on either side; beyond an end, at that end."""
        first = self.bounds[track]
        high = self.bounds[track + 1] - 1
        low = first.copy()
        while (low < high).any():  # the first sample that is not earlier, in all tracks at once
            middle = (low + high) // 2
            earlier = (self.times[middle] < times) & (low < high)
            low = np.where(earlier, middle + 1, low)
            high = np.where(earlier, high, middle)
        before = np.maximum(low - 1, first)
        gap = self.times[low] - self.times[before]
        share = np.clip((times - self.times[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
        start = self.positions[before]
        places = start + share[:, None] * (self.positions[low] - start)
        if self.offsets is None:
            return places
        return places + self.offsets[np.where(share < 0.5, before, low)]
