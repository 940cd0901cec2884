"""Arguments and checks that `segment` and `states` share."""

from dataclasses import replace

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import warn
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock, in_samples
from linwalk_fast._result import assembly
from linwalk_kernels.arrays import Ints
from linwalk_kernels.errors import BackendWarning


def cpu_runtime(
    method: str, backend: str, threads: int | None, progress: bool | None, client: Client | None
) -> Runtime:
    runtime = Runtime.of(backend, threads, progress, client)
    if client is None and backend.startswith("cuda"):
        runtime.choose(0)
        warn(f"{method} has no GPU kernels, so it runs on the CPU.", BackendWarning)
    return runtime


def shortest_segment(min_length: object, samples: Samples, default: int, least: int) -> int:
    if min_length is None:
        return default
    length = in_samples("min_length", min_length, samples)
    length = length if length is min_length else max(length[0], least)
    return checks.whole("min_length", length, least, 2**40)


def present_in(samples: Samples) -> Ints:
    """How many of each track's samples are not missing."""
    missing = np.flatnonzero(np.isnan(samples.batch.values[:, 0]))
    return samples.lengths - np.diff(np.searchsorted(missing, samples.batch.bounds))


def mark_short(
    method: str, samples: Samples, present: Ints, fewest: int, fewest_times: int
) -> Samples:
    """Samples at one time are measurements, but a track also needs enough distinct times."""
    short = present < fewest
    if not samples.on_grid and (samples.times[1:] == samples.times[:-1]).any():
        rows = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
        times = Clock(samples).numbers[rows]
        track = samples.track_of(rows)
        repeated = track[1:][(np.diff(times) == 0) & (np.diff(track) == 0)]
        short |= present - np.bincount(repeated, minlength=samples.count) < fewest_times
    if samples.tracks is None and short[0]:
        raise ValueError(
            f"The data has {present[0]} samples. {method} needs {fewest}, at {fewest_times} "
            "distinct times or more."
        )
    return replace(samples, status=np.where(samples.ok & short, "too_short", samples.status))


def kept_layout(samples: Samples, keep_process: bool | None) -> assembly.Layout | None:
    """The time axis on which the data and its fit are to be returned, if they are."""
    if not (samples.tracks is None if keep_process is None else keep_process):
        return None
    layout = assembly.time_axis(samples)
    size = 8 * 3 * samples.batch.dim * samples.count * len(layout.axis)
    checks.fits_in_memory(size, "The data over one time axis", "Use keep_process=False.")
    return layout
