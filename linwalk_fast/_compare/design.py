"""Which observed time of which track belongs to which condition and replicate.

A *member* is a track, or the part of it that lies in one condition and replicate. A *unit* is what
counts as independent: one replicate in one condition, or without replicates a member.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from linwalk_fast._compare.labels import Labelled
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._result.intervals import Intervals, overlap
from linwalk_kernels.arrays import Ints


@dataclass(frozen=True)
class Design:
    """The members of a comparison, and the stretches of time in which each was observed."""

    members: pd.DataFrame  # each one's "track" as an index, its "condition" and its "replicate"
    stretches: Intervals
    member_of_stretch: Ints
    has_replicates: bool  # if not, each track stands in for one
    left_out: dict[Any, str]  # the conditions that have no member, each with the reason

    @classmethod
    def of(cls, timeline: Timeline, by: Labelled, replicate: Labelled | None) -> Self:
        """Cut the tracks at their gaps and where a label changes, and keep what has both labels."""
        spells, labels = _spells(timeline, by, replicate)
        status = timeline.result["status"].values[spells.track]
        stretches, spell, _ = overlap(spells, timeline.observed)
        _, with_time, _ = overlap(stretches, timeline.segments)
        is_labelled = labels.notna().all(axis=1).to_numpy()
        used = np.unique(with_time)
        used = used[is_labelled[spell[used]]]
        if not len(used):
            first = timeline.result["track"].values[:3].tolist()
            raise ValueError(
                "No track has a label for its condition or replicate. Check that the labels use "
                f"the tracks' names. The first tracks are {first}."
            )

        of_stretches = labels.iloc[spell[used]].infer_objects()
        member = of_stretches.groupby(list(labels), sort=False).ngroup().to_numpy()
        members = of_stretches.drop_duplicates().reset_index(drop=True)
        present = set(members["condition"])
        left_out = {}
        for condition in by.named:
            if condition not in present:
                own = (labels["condition"] == condition).to_numpy()
                left_out[condition] = _why_left_out(status[own], is_labelled[own])
        kept = Intervals(*(each[used] for each in stretches))
        return cls(members, kept, member, replicate is not None, left_out)

    @property
    def n_members(self) -> int:
        return len(self.members)

    @cached_property
    def conditions(self) -> pd.Index:
        """The conditions in sorted order."""
        return pd.factorize(self.members["condition"], sort=True)[1]

    @cached_property
    def condition_of_member(self) -> Ints:
        return self.conditions.get_indexer(pd.Index(self.members["condition"], tupleize_cols=False))

    @cached_property
    def unit_of_member(self) -> Ints:
        return self.members.groupby(["condition", "replicate"]).ngroup().to_numpy()

    @cached_property
    def first_member_of_unit(self) -> Ints:
        return np.unique(self.unit_of_member, return_index=True)[1]

    @property
    def condition_of_unit(self) -> Ints:
        return self.condition_of_member[self.first_member_of_unit]

    @cached_property
    def replicate_of_unit(self) -> Ints:
        """A number that units share if they are the same replicate or track in other conditions."""
        return pd.factorize(self.members["replicate"])[0][self.first_member_of_unit]

    @property
    def unit_name(self) -> str:
        return "replicate" if self.has_replicates else "track"


def _spells(
    timeline: Timeline, by: Labelled, replicate: Labelled | None
) -> tuple[Intervals, pd.DataFrame]:
    """Return the stretches in which a track's labels stay the same, and a table of those labels.

    As with states, a step has the labels of the sample that it leads to.
    """
    given = {"condition": by} if replicate is None else {"condition": by, "replicate": replicate}
    of_samples = [each.labels for each in given.values() if each.of_samples]
    track = np.arange(timeline.n_tracks)
    begins = np.full(len(track), -np.inf)
    ends = -begins
    first_sample = np.empty(0, np.int64)
    if of_samples:
        sample_track = timeline.track_of("sample")
        begins_track = np.diff(sample_track, prepend=-1) != 0
        begins_spell = begins_track.copy()
        for labels in of_samples:
            begins_spell[1:] |= np.diff(pd.factorize(labels)[0]) != 0
        first_sample = np.flatnonzero(begins_spell)
        track = sample_track[first_sample]
        is_first = begins_track[first_sample]
        begins = np.where(is_first, -np.inf, timeline.sample_times[first_sample - 1])
        ends = np.where(np.roll(is_first, -1), np.inf, np.roll(begins, -1))

    table = pd.DataFrame({"track": track})
    for name, each in given.items():
        table[name] = each.labels.iloc[first_sample if each.of_samples else track].to_numpy()
    if replicate is None:
        table["replicate"] = track
    return Intervals(track, begins, ends), table


def _why_left_out(statuses: np.ndarray, is_labelled: np.ndarray) -> str:
    """Return why a condition has no member, from the status and labels of each of its spells."""
    if not len(statuses):
        return "none of its positions is in the result"
    is_ok = statuses == "ok"
    if not is_ok.any():
        counts = pd.Series(statuses).value_counts()
        listed = ", ".join(f"{n:,} {status}" for status, n in counts.items())
        return f"none of its tracks was analysed ({listed})"
    if not is_labelled[is_ok].any():
        return "none of its analysed tracks has a replicate"
    return "it was not observed from one sample to the next"
