"""The p-values of a batch that was tested in shards, as one run would give them."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch.packing import digest_of
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.statistics import q_values
from linwalk_fast._detect.calibrate import Simulation, simulate_thresholds
from linwalk_fast._input.samples import OK, Samples, bounds_of
from linwalk_fast.models import from_attrs, parts_of
from linwalk_kernels.arrays import Flags
from linwalk_kernels.jobs import Batch


def kept_for_merge(
    simulation: Simulation, threshold: object, usable: Flags, dim: int, were_simulated: bool
) -> dict[str, Any]:
    """Return what a shard must keep: how its thresholds were asked for, and for which tracks."""
    if isinstance(threshold, xr.Dataset):
        threshold = digest_of(threshold["threshold"].values)
    settings = {"--paths": simulation.n_paths, "--sampler": simulation.sampler}
    settings["--threshold or --table"] = threshold
    return {"settings": settings, "usable": usable, "dim": dim, "were_simulated": were_simulated}


def with_p_values_of_all(merged: xr.Dataset, kept: list[dict[str, Any]]) -> xr.Dataset:
    """Return the joined shards with p-values from one simulation for the lengths of all tracks.

    A plain threshold depends only on its own track's length. But the smallest p-values come from
    weighted paths, which are aimed at all lengths together.
    """
    if not kept[0]["were_simulated"]:
        return merged
    attrs = merged.attrs
    parts = parts_of(from_attrs(attrs))
    calibration = parts.nulls.calibration(
        attrs["calibration"], attrs["seed"], None, attrs.get("correlation")
    )
    settings = kept[0]["settings"]
    simulation = Simulation(calibration, attrs["alpha"], settings["--paths"], settings["--sampler"])
    usable = np.concatenate([own["usable"] for own in kept])
    outline = Samples(
        Batch(np.empty((0, kept[0]["dim"])), bounds_of(merged["length"].values)),
        times=np.empty(0),
        time_starts=np.zeros(len(usable), np.int64),
        time_steps=np.ones(len(usable)),
        status=np.where(usable, OK, "too_short"),
        components=np.arange(kept[0]["dim"]),
    )
    windows = tuple(merged["window"].values.tolist())
    runtime = Runtime.of("auto", None, None)
    thresholds = simulate_thresholds(parts, outline, windows, simulation, runtime)
    p_values = thresholds.p_values(merged["statistic"].values, simulation.alpha)
    return merged.assign(
        p_value=merged["p_value"].copy(data=p_values),
        q_value=merged["q_value"].copy(data=q_values(p_values)),
    )
