"""`Samples`: a batch of validated tracks, the one form in which every method takes its data.

The samples of all tracks lie end to end in one array. A sample's place in that array is its *row*,
and track j has the rows bounds[j] … bounds[j + 1] − 1. A missing sample is a row of NaN.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.jobs import Batch

Labels = NDArray[Any]  # of any type: numbers, dates or text
Arrays = dict[str, Labels]

OK = "ok"
STATUS_DTYPE = "U20"


@dataclass(frozen=True)
class Samples:
    """Tracks end to end, with their times and all that is needed to label a result.

    A track that cannot be analysed keeps its place in the batch, and has a status that says why.
    """

    batch: Batch  # the values (row, component), and the bounds of the tracks
    times: Labels  # sample k of track j is at times[time_starts[j] + k]
    time_starts: Ints  # (track,)
    time_steps: Doubles  # (track,) the time between samples; in seconds for dates
    status: Labels  # (track,) "ok", or why the track is not analysed
    components: Labels  # the names of the components, such as x and y
    track_names: Labels | None = None  # None for one track, whose result has no such dimension
    shared_axis: bool = True  # whether `times` is one axis for all tracks, not each track's in turn
    axes: tuple[int, ...] = (0,)  # where the components stood before any was dropped
    attrs: dict[str, str] = field(default_factory=dict)  # units and notes, for the result
    on_grid: bool = True  # else times may be uneven or repeat, and `time_steps` mean nothing
    movies: str = ""  # which tracks were recorded together, as `movies.py` lists them
    per_sample: Arrays = field(default_factory=dict)
    """Further arrays with an entry for each row, each present only where it applies:

    - "error": the position error that the table states;
    - "source": the place of the sample in the user's table;
    - "kept_NAME": its label in the table's column NAME, if that changes within a track;
    - "set_aside": whether the sample was made a gap because it is damaged;
    - "gap_rows": at the end of an unobserved gap, the number of rows back to its start;
    - "jump": whether it follows a jump;
    - "offset": what was taken off its position to join its track up across jumps;
    - "observed": its position before the damage was dealt with.
    """
    per_track: Arrays = field(default_factory=dict)
    """Further arrays with an entry for each track: the centre of its map, and its conditions."""

    @property
    def n_tracks(self) -> int:
        return len(self.time_steps)

    @cached_property
    def lengths(self) -> Ints:
        """Each track's number of samples, missing ones included."""
        return self.batch.bounds[1:] - self.batch.bounds[:-1]

    @cached_property
    def longest(self) -> int:
        return int(self.lengths.max())

    @cached_property
    def ok(self) -> Flags:
        """Whether each track is to be analysed."""
        return self.status == OK

    @property
    def ragged(self) -> bool:
        """Whether this is a table of tracks, each of which gets the windows that fit it."""
        return self.track_names is not None and not self.shared_axis

    def status_for(self, shortest: int) -> Labels:
        """Each track's status for a method that needs at least `shortest` samples."""
        short = self.lengths < shortest
        return np.where(short & self.ok, "too_short", self.status) if short.any() else self.status

    def present_rows(self) -> Ints:
        """The rows whose samples are not missing."""
        return np.flatnonzero(~np.isnan(self.batch.values[:, 0]))

    def track_of_each_row(self) -> Ints:
        return np.repeat(np.arange(self.n_tracks), self.lengths)

    def track_of(self, rows: Ints) -> Ints:
        """The index of the track to which each of these rows belongs."""
        return self.batch.bounds[1:].searchsorted(rows, "right")

    def time_index(self, track: Ints, rows: Ints) -> Ints:
        """Where in `times` the time of each row stands, given the row's track."""
        return self.time_starts[track] + rows - self.batch.bounds[track]

    def time_between(self, track: Ints, offset: Doubles) -> Labels:
        """The time at a fractional number of samples into each track; NaN stays undefined."""
        whole = np.minimum(np.fmax(offset, 0).astype(np.int64), self.lengths[track] - 2)
        index = self.time_starts[track] + whole
        before = self.times[index]
        after = self.times[index + 1]
        if before.dtype.kind in "mM":  # in whole days or seconds, the fraction would be lost
            before = before.astype(f"{before.dtype.kind}8[ns]")
        return before + (after - before) * (offset - whole)

    def select(self, first: int, stop: int) -> "Samples":
        """Tracks first … stop − 1, holding none of the others' data, to be sent to a worker."""
        if stop - first == self.n_tracks:
            return self
        times = self.times
        time_starts = self.time_starts[first:stop]
        if not self.shared_axis:
            times = times[time_starts[0] : time_starts[-1] + self.lengths[stop - 1]]
            time_starts = time_starts - time_starts[0]
        rows = slice(self.batch.bounds[first], self.batch.bounds[stop])
        return replace(
            self,
            batch=self.batch.tracks(first, stop),
            times=times,
            time_starts=time_starts,
            time_steps=self.time_steps[first:stop],
            status=self.status[first:stop],
            track_names=None if self.track_names is None else self.track_names[first:stop],
            movies="",
            per_track={},
            per_sample=self.per_sample_at(rows),
        )

    def per_sample_at(self, rows: Ints | slice) -> Arrays:
        """The further arrays of the samples, at these rows only."""
        return {name: values[rows] for name, values in self.per_sample.items()}

    def jump_counts(self) -> Ints:
        """For each row, the number of jumps up to it; empty if the batch has no jump.

        Two samples of a track with different numbers have a jump between them.
        """
        return np.cumsum(self.per_sample.get("jump", np.empty(0, bool)), dtype=np.int64)

    def trimmed(self) -> "Samples":
        """The same tracks without the missing samples at either end of each."""
        values = self.batch.values
        bounds = self.batch.bounds
        if self.n_tracks == 1 and len(values) and not math.isnan(values[0, 0] + values[-1, 0]):
            return self
        if not len(values):  # also an outline, which was trimmed while it had its samples
            return self
        has_rows = self.lengths > 0
        end_rows = np.concatenate([bounds[:-1][has_rows], bounds[1:][has_rows] - 1])
        if not np.isnan(values[end_rows, 0]).any():
            return self

        # Track j has present[edges[j]:edges[j + 1]]. The last entry only keeps indices in range.
        present = np.append(self.present_rows(), bounds[-1])
        edges = np.searchsorted(present, bounds)
        starts = np.minimum(present[edges[:-1]], bounds[1:])
        stops = present[edges[1:] - 1] + 1
        lengths = np.where(edges[1:] > edges[:-1], stops - starts, 0)

        rows = ranges(starts, lengths)
        time_starts = self.time_starts + starts - bounds[:-1]
        batch = Batch(values[rows], bounds_of(lengths), self.batch.resolution)
        return replace(
            self, batch=batch, time_starts=time_starts, per_sample=self.per_sample_at(rows)
        )


def bounds_of(lengths: Ints) -> Ints:
    """Where pieces of these lengths begin when laid end to end, and where the last one stops."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges start … start + length − 1 for each pair, joined into one array."""
    bounds = bounds_of(lengths)
    return np.repeat(starts - bounds[:-1], lengths) + np.arange(bounds[-1])
