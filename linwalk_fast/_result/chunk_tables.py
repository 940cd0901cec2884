"""Builds the tables of one chunk, such as its changes and bouts, for `segment` and `states`.

Each table begins with the same variables for both methods, and a method adds its own after those.
An index into the chunk's samples, with its tracks end to end, is called a sample's *row* too.
"""

from typing import NamedTuple

import numpy as np

from linwalk_fast._input.conditions import KEPT
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.bouts import Pieces, find_bouts
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast._result.gaps import gap_intervals, gap_table
from linwalk_fast._result.intervals import Intervals
from linwalk_fast._result.places import TrackInterpolator
from linwalk_kernels.arrays import Doubles, Ints


class ChunkTables:
    """Collects one chunk's tables, in the order in which they are added, and makes its `Findings`.

    Tracks are numbered within the chunk until then.
    """

    def __init__(self, chunk: Chunk, clock: Clock) -> None:
        self._samples = chunk.samples
        self._first_track = chunk.first_track
        self._clock = clock
        self._times = clock.times
        self._tables: dict[str, Arrays] = {}

    def add_changes(
        self, track: Ints, time: Labels, lower: Labels, upper: Labels, variables: Arrays
    ) -> None:
        """Add the changes: each one's track, its time and interval, and further `variables`."""
        self._tables["change"] = {
            "change_track": track,
            "change_time": time,
            "change_time_lower": lower,
            "change_time_upper": upper,
            **variables,
        }

    def add_segments(self, track: Ints, first: Ints, last: Ints, variables: Arrays) -> None:
        """Add the segments: each one's track, its first and last row, and further `variables`."""
        self._tables["segment"] = {
            "segment_track": track,
            "segment_start": self._times[first],
            "segment_end": self._times[last],
            **variables,
        }

    def add_gaps_and_bouts(self, spans: "TimeSpans", used: Ints) -> None:
        """Add the gaps, and cut at them the segments, which were added before and have these spans.

        If the segments have states, add the bouts too, with their places among the `used` rows.
        """
        samples = self._samples
        clock = self._clock
        segments = self._tables["segment"]
        self._tables["gap"] = gap_table(samples, clock)
        whole = Intervals(segments["segment_track"], spans.begins, spans.ends)
        pieces = Pieces.of(whole, gap_intervals(samples, clock))
        segments |= pieces.of_segments()
        if "segment_state" in segments:
            positions = samples.batch.values.take(used, axis=0)
            measured = TrackInterpolator.through(samples, clock, used, positions)
            self._tables["bout"], of_segments = find_bouts(pieces, segments, clock, measured)
            segments |= of_segments

    def add_outliers(self, rows: Ints, distances: Doubles) -> None:
        """Add the samples that were set aside, with their distances from the fit."""
        self._tables["outlier"] = {
            "outlier_track": self._samples.track_of(rows),
            "outlier_time": self._times[rows],
            "outlier_offset": distances,
        }

    def add_samples(self, rows: Ints, variables: Arrays) -> None:
        """Add the samples in these `reported_rows`: their track and time, and `variables`.

        After those come the position error and the kept columns, if the user's table has any.
        """
        samples = self._samples
        from_table = {
            f"sample_{name}": values[rows]
            for name, values in samples.per_sample.items()
            if name == "error" or name.startswith(KEPT)
        }
        n_in_track = np.diff(np.searchsorted(rows, samples.batch.bounds))
        self._tables["sample"] = {
            "sample_track": np.repeat(np.arange(samples.n_tracks), n_in_track),
            "sample_time": self._times[rows],
            **variables,
            **from_table,
        }

    def findings(self, per_track: Arrays, process: Arrays | None = None) -> Findings:
        """Return the tables with the batch's track numbers, and the variables of each track.

        Those are `n_outliers`, and then `per_track`. `process` is as in `Findings`.
        """
        outlier_tracks = self._tables["outlier"]["outlier_track"]
        n_outliers = np.bincount(outlier_tracks, minlength=self._samples.n_tracks)
        tables = {
            dim: table | {f"{dim}_track": table[f"{dim}_track"] + self._first_track}
            for dim, table in self._tables.items()
        }
        tracks = {"n_outliers": n_outliers, **per_track}
        return Findings(tracks, tables, process or {}, frozenset(["cpu"]))


def reported_rows(samples: Samples) -> Ints:
    """Return the rows that the sample table lists.

    They are those of the analysed tracks that came with a position, even if it was then set aside
    as damage.
    """
    had_position = ~np.isnan(samples.batch.values[:, 0]) | samples.per_sample.get(
        "set_aside", False
    )
    return np.flatnonzero(had_position & np.repeat(samples.ok, samples.lengths))


class TimeSpans(NamedTuple):
    """When each segment begins and ends, as a `Clock`'s numbers. They tile each track's time."""

    begins: Doubles
    ends: Doubles

    @property
    def durations(self) -> Doubles:
        return self.ends - self.begins

    @property
    def middles(self) -> Doubles:
        return (self.begins + self.ends) / 2


def time_spans(samples: Samples, clock: Clock, track: Ints, ends: Doubles) -> TimeSpans:
    """Return the time that each segment covers, given its `track` and the time at which it `ends`.

    A segment begins where the one before ends. A track's first and last segments reach to its
    first and last sample, even if those were set aside.
    """
    bounds = samples.batch.bounds
    is_first = np.diff(track, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    ends = np.where(is_last, clock.numbers[bounds[track + 1] - 1], ends)
    begins = np.where(is_first, clock.numbers[bounds[track]], np.roll(ends, 1))
    return TimeSpans(begins, ends)
