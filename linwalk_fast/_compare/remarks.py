"""What a user must be told of a comparison's design and of how its conditions were sampled."""

import numpy as np
import pandas as pd

from linwalk_fast._compare.design import Design
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._compare.tuning import TUNING
from linwalk_fast._core.printable import printable
from linwalk_fast._input.samples import Labels
from linwalk_fast._result.gaps import GAP_TUNING
from linwalk_fast._result.intervals import track_and_time
from linwalk_kernels.arrays import Doubles, Flags

_MOST_NAMED = 5  # replicates; conditions are all named

WITHOUT_SAMPLES = (
    "The result has no measured samples, so its labelled segments are compared. Dwell times and "
    "speeds can then differ merely because track lengths or position errors do, and there is no "
    "diffusion coefficient. To avoid that, run states(data, like=result) with keep_samples=True, "
    "and compare its result."
)


def _quoted(labels: object) -> str:
    return ", ".join(
        printable(repr(each)) for each in pd.Index(labels, tupleize_cols=False).tolist()
    )


def left_out(design: Design) -> list[str]:
    """Return a sentence for each condition that is left out."""
    return [
        f"The condition {_quoted([condition])} is left out, as {reason}."
        for condition, reason in design.left_out.items()
    ]


def too_few_units(design: Design) -> list[str]:
    """Return a sentence on the conditions that have a single unit, if any."""
    alone = design.conditions[np.bincount(design.condition_of_unit) < 2]
    if len(design.conditions) == 1:
        return [f"{_quoted(design.conditions)} is the only condition, so nothing is tested."]
    if not len(alone):
        return []
    verb = "has" if len(alone) == 1 else "each have"
    return [
        f"{_quoted(alone)} {verb} one {design.unit_name}, so no interval or p-value can be given."
    ]


def pairing(design: Design, reference: int, paired: bool) -> list[str]:
    """Suggest pairing if the design allows it, or name the replicates that lack a partner.

    Raises if the conditions are to be paired but share nothing with the reference.
    """
    replicate = design.replicate_of_unit
    n_conditions = len(design.conditions)
    units = f"{design.unit_name}s"
    if not paired:
        n_in_all = np.count_nonzero(np.bincount(replicate) == n_conditions)
        most_are_in_all = 2 * n_in_all > replicate.max() + 1
        if n_conditions < 2 or n_in_all < 2 or not most_are_in_all:
            return []
        proviso = " Unless they only share their names, use" if design.has_replicates else " Use"
        return [
            f"The same {units} occur in every condition.{proviso} paired=True (--paired), which "
            "tests the change within each."
        ]

    is_reference = design.condition_of_unit == reference
    is_in_reference = np.isin(replicate, replicate[is_reference])
    is_in_all = np.bincount(replicate)[replicate] == n_conditions
    has_partner = np.where(is_reference, is_in_all, is_in_reference)
    if n_conditions > 1 and not is_in_reference[~is_reference].any():
        raise ValueError(
            f"paired=True needs the same {units} in the reference and in another condition, but "
            "there are none. Name the animal or day that they share with replicate= (--replicate)."
        )
    if has_partner.all() or n_conditions == 1 or not design.has_replicates:
        return []
    names = design.members["replicate"].iloc[design.first_member_of_unit[~has_partner]].unique()
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return [
        "These replicates are missing from some condition, and paired tests that need it "
        f"leave them out: {_quoted(names[:_MOST_NAMED])}{more}."
    ]


def sampling(timeline: Timeline, design: Design, from_samples: bool) -> list[str]:
    """Return what depends on the frame rate, if the conditions differ in their usual time step."""
    usual = _usual_steps(timeline, design)
    if not usual.max() > TUNING.different_steps * usual.min():
        return []
    unit = f" {timeline.result.attrs.get('time_unit', '')}".rstrip()
    listed = ", ".join(
        f"{_quoted(design.conditions[[k]])} every {step:.4g}{unit}" for k, step in usual.items()
    )
    if not from_samples:
        affected = "Dwell times, speeds and run lengths depend on the interval, and shares may too."
    elif timeline.result.attrs.get("sort_by") == "speed":
        affected = (
            "Speeds and run lengths depend on the interval, as sparse samples cut corners, and "
            "dwell times may too."
        )
    else:
        affected = (
            "Run lengths depend on the interval, and so does the speed of a diffusing or "
            "confined state. The other quantities hardly do, and their tests allow for it."
        )
    return [
        f"The conditions were sampled at different intervals ({listed}). {affected} To make them "
        "comparable, thin the tracks to one interval with step= (--step)."
    ]


def unobserved(design: Design, shares: Doubles) -> list[str]:
    """Return a sentence if the conditions differ much in these `shares` of unobserved time."""
    if not np.ptp(shares) > GAP_TUNING.notable_share:
        return []
    listed = ", ".join(
        f"{_quoted(design.conditions[[k]])} {100 * share:.0f} %" for k, share in enumerate(shares)
    )
    return [
        f"The conditions differ in their unobserved time ({listed}). Only the observed time "
        "is compared, which is fair if the gaps do not depend on the state. If they do, as "
        "when a logger sleeps at rest, make the gaps count with a larger max_gap= "
        "(--max-gap)."
    ]


def absent_states(design: Design, shares: Doubles, is_absent: Flags, names: Labels) -> list[str]:
    """Return what it means if a state that fills one condition hardly occurs in another.

    `shares` and `is_absent` are (condition, state).
    """
    is_large = np.fmax.reduce(shares) > TUNING.large_share
    findings = [
        f"The state {_quoted(names[[state]])} hardly occurs in "
        f"{_quoted(design.conditions[is_absent[:, state]])}, so only its share is tested there."
        for state in np.flatnonzero(is_large & is_absent.any(axis=0))
    ]
    advice = (
        "That may be the effect itself. But the conditions may also have the same states, and "
        "differ only in speed or position error. If so, fit the most precisely measured "
        "condition alone, and label all tracks with that result as like= (--like)."
    )
    return [*findings, advice] if findings else []


def _usual_steps(timeline: Timeline, design: Design) -> pd.Series:
    """Return the median time step of each condition, by the condition's number."""
    result = timeline.result
    if "sample_time" not in result:
        track = design.members["track"].to_numpy()
        dt = result["duration"].values[track] / (result["length"].values[track] - 1)
        return pd.Series(dt).groupby(design.condition_of_member).median()
    track = timeline.track_of("sample")
    dt = np.diff(timeline.sample_times)
    ends = track_and_time(track[1:], timeline.sample_times[1:])
    stretches = design.stretches
    stretch = track_and_time(stretches.track, stretches.ends).searchsorted(ends)
    stretch = np.minimum(stretch, len(stretches.track) - 1)
    counts = (dt > 0) & (track[1:] == track[:-1]) & (stretches.track[stretch] == track[1:])
    counts &= stretches.begins[stretch] < ends.imag
    condition = design.condition_of_member[design.member_of_stretch[stretch[counts]]]
    return pd.Series(dt[counts]).groupby(condition).median()
