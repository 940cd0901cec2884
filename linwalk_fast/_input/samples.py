"""Validated tracks, with what is needed to label results."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.jobs import Batch

Labels = NDArray[Any]
Arrays = dict[str, Labels]

OK = "ok"
STATUS_DTYPE = "U20"


@dataclass(frozen=True)
class Samples:
    """A track that could not be laid on a grid has no samples, and a status that says why."""

    batch: Batch
    times: Labels  # sample k of track j is at times[time_starts[j] + k]
    time_starts: Ints
    steps: Doubles  # each track's time between samples; seconds where times are dates
    status: Labels
    components: Labels
    tracks: Labels | None = None  # None: one track, and results have no track dimension
    shared_axis: bool = True  # whether `times` is one axis for all tracks
    axes: tuple[int, ...] = (0,)  # where the components stood before any was dropped
    attrs: dict[str, str] = field(default_factory=dict)
    on_grid: bool = True  # else times may be uneven or repeat, and `steps` mean nothing
    along: Arrays = field(default_factory=dict)
    """What else is known of each sample, if anything: its stated "error"; whether it was
    "set_aside" as damage; whether it follows a "jump", and the "offset" that was taken off it for
    its track's jumps; and its values as "observed" before all that."""
    about: Arrays = field(default_factory=dict)
    """Of each track, if known: the centre of its map, and the columns that it has one value in."""

    @property
    def count(self) -> int:
        return len(self.steps)

    @cached_property
    def lengths(self) -> Ints:
        return self.batch.bounds[1:] - self.batch.bounds[:-1]

    @cached_property
    def longest(self) -> int:
        return int(self.lengths.max())

    @cached_property
    def ok(self) -> Flags:
        return self.status == OK

    @property
    def ragged(self) -> bool:
        """Whether this is a table of tracks, each of which gets the windows that fit it."""
        return self.tracks is not None and not self.shared_axis

    def status_for(self, shortest: int) -> Labels:
        short = self.lengths < shortest
        return np.where(short & self.ok, "too_short", self.status) if short.any() else self.status

    def track_of(self, flat: Ints) -> Ints:
        return self.batch.bounds[1:].searchsorted(flat, "right")

    def time_index(self, track: Ints, flat: Ints) -> Ints:
        return self.time_starts[track] + flat - self.batch.bounds[track]

    def time_between(self, track: Ints, offset: Doubles) -> Labels:
        """The time at a fractional number of samples into each track; NaN stays undefined."""
        below = np.minimum(np.fmax(offset, 0).astype(np.int64), self.lengths[track] - 2)
        at = self.time_starts[track] + below
        before = self.times[at]
        after = self.times[at + 1]
        if before.dtype.kind in "mM":
            before = before.astype(f"{before.dtype.kind}8[ns]")
        return before + (after - before) * (offset - below)

    def select(self, first: int, stop: int) -> "Samples":
        """Tracks first … stop − 1, holding none of the others' data."""
        if stop - first == self.count:
            return self
        times = self.times
        starts = self.time_starts[first:stop]
        if not self.shared_axis:
            times = times[starts[0] : starts[-1] + self.lengths[stop - 1]]
            starts = starts - starts[0]
        return replace(
            self,
            batch=self.batch.tracks(first, stop),
            times=times,
            time_starts=starts,
            steps=self.steps[first:stop],
            status=self.status[first:stop],
            tracks=None if self.tracks is None else self.tracks[first:stop],
            about={},
            along=self.along_at(slice(*self.batch.bounds[[first, stop]])),
        )

    def along_at(self, rows: Ints | slice) -> Arrays:
        return {name: values[rows] for name, values in self.along.items()}

    def pieces(self) -> Ints:
        """For each sample, a number that rises at jumps; empty if there are none."""
        return np.cumsum(self.along.get("jump", np.empty(0, bool)), dtype=np.int64)

    def trimmed(self) -> "Samples":
        """Without the missing samples at either end of each track."""
        values = self.batch.values
        bounds = self.batch.bounds
        if self.count == 1 and len(values) and not math.isnan(values[0, 0] + values[-1, 0]):
            return self
        filled = self.lengths > 0
        ends = np.concatenate([bounds[:-1][filled], bounds[1:][filled] - 1])
        if not np.isnan(values[ends, 0]).any():
            return self
        present = np.append(np.flatnonzero(~np.isnan(values[:, 0])), bounds[-1])
        edges = np.searchsorted(present, bounds)
        starts = np.minimum(present[edges[:-1]], bounds[1:])
        lengths = np.where(edges[1:] > edges[:-1], present[edges[1:] - 1] + 1 - starts, 0)
        rows = ranges(starts, lengths)
        time_starts = self.time_starts + starts - bounds[:-1]
        batch = Batch(values[rows], bounds_of(lengths), self.batch.resolution)
        return replace(self, batch=batch, time_starts=time_starts, along=self.along_at(rows))


def bounds_of(lengths: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """start, start + 1, … for each length, joined."""
    bounds = bounds_of(lengths)
    return np.repeat(starts - bounds[:-1], lengths) + np.arange(bounds[-1])
