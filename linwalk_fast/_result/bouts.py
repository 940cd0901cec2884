"""Runs and pauses: what the segments of each track add up to."""

from dataclasses import replace

import numpy as np

from linwalk_fast._result.chunks import Findings
from linwalk_fast.models import norm
from linwalk_kernels.arrays import Doubles, Flags, Ints

_REVERSAL = np.cos(np.radians(120))  # nearer to going back than to going sideways by 30°


def _within_track(counts: Ints, first: Flags) -> Ints:
    return counts - np.maximum.accumulate(np.where(first, counts, 0))


def _reversals(owner: Ints, drifts: Doubles, tracks: int) -> Ints:
    """Between successive runs, whatever pauses lie between them."""
    along = np.einsum("sc,sc->s", drifts[:-1], drifts[1:])
    back = along < _REVERSAL * norm(drifts[:-1]) * norm(drifts[1:])
    return np.bincount(owner[1:][back & (owner[1:] == owner[:-1])], minlength=tracks)


def with_bouts(findings: Findings, tested: Flags, runs: Flags | None) -> Findings:
    """`runs` says of each state whether it has a direction; a series has no states."""
    segments = findings.rows["segment"]
    count = len(tested)
    owner = segments["segment_track"]
    durations = segments["segment_duration"]
    first = np.diff(owner, prepend=-1) != 0
    totals = np.where(tested, np.bincount(owner, durations, count), np.nan)
    tracks = {"duration": totals}
    added = {
        "segment_number": _within_track(np.arange(len(owner)), first),
        "segment_cut": first | np.roll(first, -1),
    }
    if runs is not None:
        states = segments["segment_state"]
        begins = first | (np.diff(states, prepend=-1) != 0)
        cells = owner * len(runs) + states
        added["segment_bout"] = _within_track(np.cumsum(begins), first)
        added["segment_length"] = segments["segment_path_speed"] * durations
        size = count * len(runs)
        shape = (count, len(runs))
        tracks["time_share"] = np.bincount(cells, durations, size).reshape(shape) / totals[:, None]
        tracks["n_bouts"] = np.bincount(cells[begins], minlength=size).reshape(shape)
        running = runs[states]
        tracks["n_reversals"] = _reversals(
            owner[running], segments["segment_drift"][running], count
        )
    rows = findings.rows | {"segment": segments | added}
    return replace(findings, tracks=findings.tracks | tracks, rows=rows)
