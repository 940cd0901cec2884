"""Sums up each track's segments: its bouts, its time in each state, and its reversals.

A bout is a stretch of successive segments in one state. A run is a segment in a directed state.
"""

from dataclasses import replace

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._result.chunks import Findings
from linwalk_kernels.arrays import Doubles, Flags, Ints

_REVERSAL_COSINE = np.cos(np.radians(120))  # a turn by more than this angle goes back


def _restart_in_each_track(running_count: Ints, is_first: Flags) -> Ints:
    """Return a count that ascends over all segments, shifted to be zero at each track's first."""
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


def add_bout_statistics(findings: Findings, tested: Flags, directed: Flags | None) -> Findings:
    """Return the findings with each track's totals, and each segment's place in its track.

    `tested` says of each track whether it was analysed, and `directed` of each state whether it has
    a direction. A series has no states, so for it `directed` is None and there are no bouts.
    """
    segments = findings.tables["segment"]
    n_tracks = len(tested)
    track = segments["segment_track"]
    durations = segments["segment_duration"]
    is_first = np.diff(track, prepend=-1) != 0
    is_last = np.roll(is_first, -1)

    track_durations = np.where(tested, np.bincount(track, durations, n_tracks), np.nan)
    of_tracks = {"duration": track_durations}
    of_segments = {
        "segment_number": _restart_in_each_track(np.arange(len(track)), is_first),
        "segment_cut": is_first | is_last,  # cut short by an end of its track
    }
    if directed is not None:
        states = segments["segment_state"]
        begins_bout = is_first | (np.diff(states, prepend=-1) != 0)
        of_segments["segment_bout"] = _restart_in_each_track(np.cumsum(begins_bout), is_first)
        of_segments["segment_length"] = segments["segment_path_speed"] * durations

        n_states = len(directed)
        n_cells = n_tracks * n_states
        cell = track * n_states + states  # in a flat table of (track, state)
        time_in_state = np.bincount(cell, durations, n_cells).reshape(n_tracks, n_states)
        n_bouts = np.bincount(cell[begins_bout], minlength=n_cells).reshape(n_tracks, n_states)
        is_run = directed[states]
        run_drifts = segments["segment_drift"][is_run]
        of_tracks["time_share"] = time_in_state / track_durations[:, None]
        of_tracks["n_bouts"] = n_bouts
        of_tracks["n_reversals"] = _count_reversals(track[is_run], run_drifts, n_tracks)

    rows = findings.tables | {"segment": segments | of_segments}
    return replace(findings, tracks=findings.tracks | of_tracks, tables=rows)
