"""Carries a batch from its input to its result, for `segment` and `states`.

Both read tracks at their own times, leave out those that are too short, analyse the rest in chunks
on the CPU, and report them in the same form. Each method calls the steps of a `Pipeline` in turn,
and does its own checks and fitting between them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._input.time import Clock, in_samples
from linwalk_fast._result import assembly
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.bouts import add_bout_statistics
from linwalk_fast._result.chunk_tables import reported_rows
from linwalk_fast._result.chunks import Chunk, Findings, analyse_in_chunks, spans_of
from linwalk_fast._result.gaps import MaxGap, advice_on_gaps, mark_gaps
from linwalk_fast._result.report import report
from linwalk_kernels.arrays import Flags, Ints
from linwalk_kernels.errors import BackendWarning

_CHUNK_VALUES = 2**17  # samples × components in one thread's task
_CLUSTER_SCALE = 8  # a cluster's tasks are this many times larger, as each costs more to send
_LONGEST_MIN_LENGTH = 2**40  # beyond any track, and far from overflow in the kernels
_ARRAYS_OVER_TIME = 3  # observed, fitted and smoothed


@dataclass
class Pipeline:
    """One call of `segment` or `states`: its samples, where it runs, and what is to be returned."""

    method: str  # "segment" or "states", for messages and for the result's attributes
    runtime: Runtime
    client: Client | None
    samples: Samples
    defects: Arrays | None = None  # the rows of damage that was set aside, if it was looked for
    n_present: Ints = field(init=False)  # (track,): set by `exclude_short_tracks`
    layout: assembly.TimeAxis | None = None  # the time axis of the data and its fit, if returned

    @classmethod
    def start(
        cls,
        method: str,
        data: object,
        reading: Reading,
        *,
        least_dim: int = 1,
        backend: str,
        threads: int | None,
        progress: bool | None,
        client: Client | None,
    ) -> Self:
        """Check where the method is to run, and then read and validate its data.

        Components that never vary are dropped while `least_dim` remain.
        """
        runtime = Runtime.of(backend, threads, progress, client)
        if client is None and backend.startswith("cuda"):
            runtime.choose(0)  # raises if there is no such device
            warn(f"{method} has no GPU kernels, so it runs on the CPU.", BackendWarning)
        return cls(method, runtime, client, to_samples(data, reading, least_dim).trimmed())

    def min_length_in_samples(self, min_length: object, *, default: int, least: int) -> int:
        """Check the argument `min_length`, a count or a duration, and return it as a count.

        A duration of under `least` samples is raised to that, whereas such a count is an error.
        """
        if min_length is None:
            return default
        length = in_samples("min_length", min_length, self.samples)
        was_duration = length is not min_length
        if was_duration:
            length = max(length[0], least)
        return checks.whole("min_length", length, least, _LONGEST_MIN_LENGTH)

    def exclude_short_tracks(self, fewest_samples: int, fewest_times: int) -> None:
        """Give the status "too_short" to tracks with too few samples, or too few distinct times.

        Samples at one time all count as measurements, but they show no motion. If the data is a
        single track, being too short is an error.
        """
        samples = self.samples
        self.n_present = count_present(samples)
        short = self.n_present < fewest_samples
        if not samples.on_grid and (samples.times[1:] == samples.times[:-1]).any():
            short |= self.n_present - _count_repeated_times(samples) < fewest_times
        if samples.track_names is None and short[0]:
            raise ValueError(
                f"The data has {self.n_present[0]} samples. {self.method} needs {fewest_samples}, "
                f"at {fewest_times} distinct times or more."
            )
        status = np.where(samples.ok & short, "too_short", samples.status)
        self.samples = replace(samples, status=status)

    def find_gaps(self, max_gap: MaxGap) -> None:
        """Mark the unobserved time of the tracks that are left, once their damage is set aside."""
        self.samples = mark_gaps(self.samples, max_gap)

    def plan_time_axis(self, keep_process: bool | None) -> None:
        """Set `layout` if the data and its fit are to be returned over time, and check they fit.

        By default they are returned only for a single track.
        """
        samples = self.samples
        wanted = samples.track_names is None if keep_process is None else keep_process
        if not wanted:
            return
        self.layout = assembly.time_axis(samples)
        n_values = _ARRAYS_OVER_TIME * samples.batch.dim * samples.n_tracks * len(self.layout.axis)
        checks.fits_in_memory(
            8 * n_values, "The data over one time axis", "Use keep_process=False."
        )

    def analyse(self, analysis: Callable[[Chunk], Findings], per_track: Arrays) -> Findings:
        """Run `analysis` on all chunks of tracks, on threads or the cluster, and join the findings.

        Each chunk gets its own tracks' rows of the arrays in `per_track`.
        """
        chunk_values = _CHUNK_VALUES if self.client is None else _CHUNK_VALUES * _CLUSTER_SCALE
        return analyse_in_chunks(
            analysis,
            self.samples,
            per_track,
            spans_of(self.samples, chunk_values // self.samples.batch.dim),
            workers=self.runtime.threads,
            client=self.client,
            progress=self.runtime.progress,
        )

    def result(
        self,
        findings: Findings,
        *,
        verdicts: Arrays,
        options: dict[str, Any],
        coords: dict[str, Labels],
        on_states: Variables | None,
        directed: Flags | None,
    ) -> xr.Dataset:
        """Return the findings as a Dataset, with each track's bouts and any smoothed positions.

        `verdicts` are the tracks' test results, if any, and `options` become attributes.
        `on_states` are the variables that all tracks share, and `directed` says of each state
        whether it has a direction; both are None for a series, which has no states.
        """
        samples = self.samples
        over_samples = {name: values[0] for name, values in findings.process.items()}
        if self.layout and "sample" in findings.tables:
            smoothed = np.full_like(samples.batch.values, np.nan)
            smoothed[reported_rows(samples)] = findings.tables["sample"]["sample_position"]
            over_samples["smoothed"] = smoothed
        findings = add_bout_statistics(replace(findings, process={}), samples.ok, directed)
        duration = np.nansum(findings.tracks["duration"])
        has_states = directed is not None
        if has_states and (advice := advice_on_gaps(samples, findings.tables["gap"], duration)):
            warn(advice, InputWarning)
        return report(
            samples,
            verdicts,
            findings,
            assembly.with_provenance("cpu", method=self.method, **options, **samples.attrs),
            coords={"component": samples.components} | coords,
            layout=self.layout,
            defects=self.defects,
            over_samples=over_samples,
            shared=on_states,
        )


def count_present(samples: Samples) -> Ints:
    """Return how many of each track's samples are not missing."""
    missing = np.flatnonzero(np.isnan(samples.batch.values[:, 0]))
    n_missing = np.diff(np.searchsorted(missing, samples.batch.bounds))
    return samples.lengths - n_missing


def _count_repeated_times(samples: Samples) -> Ints:
    """Return how many of each track's present samples have the same time as the one before."""
    rows = samples.present_rows()
    times = Clock(samples).numbers[rows]
    track = samples.track_of(rows)
    repeats = (np.diff(times) == 0) & (np.diff(track) == 0)
    return np.bincount(track[1:][repeats], minlength=samples.n_tracks)
