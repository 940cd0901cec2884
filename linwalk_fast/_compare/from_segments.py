"""The quantities of a comparison from labelled segments, as `segment` gives them."""

import numpy as np

from linwalk_fast._compare.design import Design
from linwalk_fast._compare.inference import Estimates, Ratios
from linwalk_fast._compare.measured import Measured, Paces
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._result.intervals import overlap
from linwalk_kernels.arrays import Doubles, Flags


def measure_segments(timeline: Timeline, design: Design) -> Measured:
    """Return the share, dwell, speed and length of each state, each as a ratio of sums.

    All observed time and length count, but only what was seen to end counts as a bout or a segment.
    So those that a gap, a track's end or another condition cuts short do not make the means small.
    """
    result = timeline.result
    pieces, stretch, segment = overlap(design.stretches, timeline.segments)
    member = design.member_of_stretch[stretch]
    state = result["segment_state"].values[segment]
    speeds = np.nan_to_num(result["segment_path_speed"].values)[segment]
    n_states = result.sizes["state"]

    def sums(values: Doubles | Flags) -> Doubles:
        totals = np.bincount(member * n_states + state, values, design.n_members * n_states)
        return totals.astype(np.float64).reshape(design.n_members, n_states)

    ends_a_segment = np.append(stretch[1:] == stretch[:-1], False)
    ends_a_bout = ends_a_segment & (np.roll(state, -1) != state)
    time = sums(pieces.durations)
    length = sums(pieces.durations * speeds)
    time_of_member = np.broadcast_to(time.sum(axis=1, keepdims=True), time.shape)
    numerators, denominators = zip(
        (time, time_of_member),  # share
        (time, sums(ends_a_bout)),  # dwell
        (length, time),  # speed
        (length, sums(ends_a_segment)),  # length
        strict=True,
    )
    of_members = Ratios(np.stack(numerators, axis=-1), np.stack(denominators, axis=-1))
    of_units = of_members.summed(design.unit_of_member)
    if design.has_replicates:
        found = Estimates.mean_of(of_units.values, design.condition_of_unit)
    else:
        found = Estimates.pooled(of_units, design.condition_of_unit)
    paces = Paces(member, pieces.durations, speeds)
    return Measured(of_members.values, of_units.values, found, design.has_replicates, paces)
