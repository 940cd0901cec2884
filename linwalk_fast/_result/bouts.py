"""Joins segments into bouts, and sums up each track: its time in each state, and its reversals.

A bout is a stay in one state. It ends where the state changes, at a gap, or with its track. So it
may hold several segments, and a segment that spans a gap has a part in several bouts. A run is a
segment in a directed state.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.samples import Arrays, bounds_of, ranges
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunks import Findings
from linwalk_fast._result.gaps import group_medians
from linwalk_fast._result.intervals import Intervals, overlap, track_and_time
from linwalk_fast._result.places import TrackInterpolator
from linwalk_kernels.arrays import Doubles, Flags, Ints

_REVERSAL_COSINE = np.cos(np.radians(120))  # a turn by more than this angle goes back


def _restart_in_each_track(running_count: Ints, is_first: Flags) -> Ints:
    """Return a count that ascends over all tracks, shifted to be zero at each track's first."""
    at_track_start = np.maximum.accumulate(np.where(is_first, running_count, 0))
    return running_count - at_track_start


def _count_reversals(track: Ints, drifts: Doubles, n_tracks: int) -> Ints:
    """Count in each track the runs that turn by over 120° from the run before.

    `track` and `drifts` (run, component) are those of the runs alone, so pauses between them do
    not matter.
    """
    dot_products = np.einsum("sc,sc->s", drifts[:-1], drifts[1:])
    turns_back = dot_products < _REVERSAL_COSINE * norm(drifts[:-1]) * norm(drifts[1:])
    same_track = track[1:] == track[:-1]
    return np.bincount(track[1:][turns_back & same_track], minlength=n_tracks)


class Pieces(NamedTuple):
    """What is left of some segments when the gaps are taken out of them."""

    times: Intervals
    segment: Ints  # (piece,): the one that it is part of
    resumes: Flags  # (piece,): whether it begins its track, or follows a gap
    unobserved: Doubles  # (segment,): the time that was taken out

    @classmethod
    def of(cls, segments: Intervals, gaps: Intervals) -> Self:
        """Cut the segments at the gaps. One that no gap touches is a piece, however brief."""
        n_segments = len(segments.track)
        hidden, in_segment, _ = overlap(segments, gaps)
        unobserved = np.bincount(in_segment, hidden.durations, n_segments).astype(np.float64)

        # Each hidden part ends one piece, and begins another.
        segment = np.insert(np.arange(n_segments), in_segment, in_segment)
        begins = np.insert(segments.begins, in_segment + 1, hidden.ends)
        ends = np.insert(segments.ends, in_segment, hidden.begins)
        is_left = (ends > begins) | (unobserved[segment] == 0)
        segment = segment[is_left]
        times = Intervals(segments.track[segment], begins[is_left], ends[is_left])

        gap_ends = track_and_time(gaps.track, gaps.ends)
        n_gaps_before = gap_ends.searchsorted(track_and_time(times.track, times.begins), "right")
        resumes = np.diff(times.track, prepend=-1) != 0
        resumes |= np.diff(n_gaps_before, prepend=0) != 0
        return cls(times, segment, resumes, unobserved)

    @property
    def breaks_off(self) -> Flags:
        """Whether each piece ends its track, or comes before a gap."""
        return np.roll(self.resumes, -1)

    def of_segments(self) -> Arrays:
        """Return each segment's unobserved time, and whether a gap or its track's end cuts it."""
        is_cut = self.unobserved > 0
        is_cut[self.segment[self.resumes | self.breaks_off]] = True
        return {"segment_cut": is_cut, "segment_unobserved_time": self.unobserved}


def find_bouts(
    pieces: Pieces, segments: Arrays, clock: Clock, measured: TrackInterpolator
) -> tuple[Arrays, Arrays]:
    """Return the table of bouts, and the variables of the `segments` that count no gap.

    `measured` goes through the positions as they were measured, without the outliers.
    """
    states = segments["segment_state"][pieces.segment]
    begins_bout = pieces.resumes | (np.diff(states, prepend=-1) != 0)
    ends_bout = np.roll(begins_bout, -1)
    track, begins, ends = pieces.times
    bouts = Intervals(track[begins_bout], begins[begins_bout], ends[ends_bout])
    centres, extents = _places_of(bouts, measured)
    table = {
        "bout_track": bouts.track,
        "bout_state": states[begins_bout],
        "bout_start": clock.at(bouts.track, bouts.begins),
        "bout_end": clock.at(bouts.track, bouts.ends),
        "bout_duration": bouts.durations,
        "bout_cut": pieces.resumes[begins_bout] | pieces.breaks_off[ends_bout],
        "bout_centre": centres,
        "bout_extent": extents,
    }

    # A segment gets the bout of its first piece, and −1 if it lies wholly in gaps.
    n_segments = len(pieces.unobserved)
    bout_numbers = _restart_in_each_track(np.cumsum(begins_bout), np.diff(track, prepend=-1) != 0)
    opens_segment = np.diff(pieces.segment, prepend=-1) != 0
    first_bout = np.full(n_segments, -1)
    first_bout[pieces.segment[opens_segment]] = bout_numbers[opens_segment]
    observed_time = np.bincount(pieces.segment, pieces.times.durations, n_segments)
    speeds = segments["segment_path_speed"]
    return table, {
        "segment_bout": first_bout,
        "segment_length": speeds * observed_time,
        "segment_path_speed": np.where(first_bout < 0, np.nan, speeds),
    }


def _places_of(bouts: Intervals, measured: TrackInterpolator) -> tuple[Doubles, Doubles]:
    """Return the median of each bout's positions, and their root mean square distance from it."""
    first, counts = measured.samples_within(*bouts)
    is_empty = counts == 0
    counts[is_empty] = 1
    chosen = ranges(first, counts)
    positions = measured.positions.take(chosen, axis=0)
    if measured.jump_offsets is not None:
        positions += measured.jump_offsets[chosen]
    starts = bounds_of(counts)[:-1]
    # A bout whose samples are all outliers lies on the line between their neighbours.
    positions[starts[is_empty]] = measured.at(bouts.track[is_empty], bouts.begins[is_empty])

    centres = group_medians(positions, np.repeat(np.arange(len(counts)), counts), len(counts))
    positions -= np.repeat(centres, counts, axis=0)
    squares = np.add.reduceat(np.einsum("sc,sc->s", positions, positions), starts)
    return centres, np.sqrt(squares / counts)


def add_bout_statistics(findings: Findings, tested: Flags, directed: Flags | None) -> Findings:
    """Return the findings with each track's totals, and each segment's number in its track.

    `tested` says of each track whether it was analysed, and `directed` of each state whether it has
    a direction. A series has no states, so for it `directed` is None and there are no bouts.
    """
    segments = findings.tables["segment"]
    gaps = findings.tables["gap"]
    n_tracks = len(tested)
    track = segments["segment_track"]
    is_first = np.diff(track, prepend=-1) != 0

    def totals(of_track: Ints, times: Doubles) -> Doubles:
        return np.where(tested, np.bincount(of_track, times, n_tracks), np.nan)

    of_tracks: Arrays = {
        "duration": totals(track, segments["segment_duration"]),
        "unobserved_time": totals(gaps["gap_track"], gaps["gap_duration"]),
    }
    of_segments = {"segment_number": _restart_in_each_track(np.arange(len(track)), is_first)}
    if directed is not None:
        bouts = findings.tables["bout"]
        n_states = len(directed)
        n_cells = n_tracks * n_states
        cell = bouts["bout_track"] * n_states + bouts["bout_state"]  # in a flat (track, state)
        time_in_state = np.bincount(cell, bouts["bout_duration"], n_cells).reshape(-1, n_states)
        observed_time = time_in_state.sum(axis=1, keepdims=True)
        is_run = directed[segments["segment_state"]]
        run_drifts = segments["segment_drift"][is_run]
        of_tracks["time_share"] = time_in_state / np.where(observed_time > 0, observed_time, np.nan)
        of_tracks["n_bouts"] = np.bincount(cell, minlength=n_cells).reshape(-1, n_states)
        of_tracks["n_reversals"] = _count_reversals(track[is_run], run_drifts, n_tracks)

    rows = findings.tables | {"segment": segments | of_segments}
    return replace(findings, tracks=findings.tracks | of_tracks, tables=rows)
