"""The states of a batch that was labelled in shards, measured as one run would measure them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch.batch import Prepared
from linwalk_fast._batch.joining import join_samples
from linwalk_fast._batch.packing import digest_of
from linwalk_fast._batch.pipeline import count_present
from linwalk_fast._batch.whole import WholeBatch
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.conditions import KEPT
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import compacted
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.units import with_units
from linwalk_fast._states import stored
from linwalk_fast._states.passes import choose_part, list_pieces
from linwalk_fast._states.summary import Choices, Setting, summarise
from linwalk_kernels.arrays import Doubles

_OF_LIKE = ("space_unit", "time_unit", "exposure", "focal_depth", "measured_on")


def kept_for_merge(
    choices: Choices, clean: bool, part: Samples, time_in_states: Doubles
) -> dict[str, Any]:
    """Return what a shard must keep: the states of `like`, its own part, and its tracks' times."""
    like = choices.like
    assert like is not None
    names = [name for name in like if str(name).startswith(("model_", "state_", "transition_"))]
    own = like[names].drop_vars("track", errors="ignore")
    own.attrs = {key: like.attrs[key] for key in _OF_LIKE if key in like.attrs}
    if (error := stored.reference_error(like)) is not None:
        own.attrs["reference_error"] = error
    states = own.to_dict()
    measured = {name: each for name, each in part.per_sample.items() if not name.startswith(KEPT)}
    return {
        "settings": {"--like": digest_of(json.dumps(states)), "clean": clean},
        "like": states,
        "part": compacted(replace(part, per_sample=measured)),
        "time_in_states": time_in_states,
    }


def with_states_of_all(merged: xr.Dataset, kept: list[dict[str, Any]]) -> xr.Dataset:
    """Return the joined shards with the states' numbers of the whole batch."""
    attrs = merged.attrs
    choices = Choices(
        n_states=None,
        like=xr.Dataset.from_dict(kept[0]["like"]),
        sort_by="auto",
        exposure=attrs.get("exposure"),
        focal_depth=attrs.get("focal_depth"),
        max_gap=MaxGap.of(attrs.get("max_gap")),
        seed=int(attrs["seed"]),
    )
    candidates = join_samples([own["part"] for own in kept])
    runtime = Runtime.of("cpu", None, False)
    batch = WholeBatch(Prepared(candidates, count_present(candidates)), runtime)
    part, _ = choose_part(batch, batch.map(list_pieces).tables["piece"], by_name=True)
    setting = Setting.of(choices, candidates)
    reference_error = attrs.get("reference_error")
    summary = summarise(part, setting, reference_error, len(part.batch.values), runtime.threads)
    variables = summary.variables(np.concatenate([own["time_in_states"] for own in kept]))
    return with_units(merged.assign(variables).assign_attrs(measured_on=summary.digest))
