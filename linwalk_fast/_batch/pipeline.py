"""The steps that `segment` and `states` share, from their input to their result.

Both read tracks at their own times, set damage aside, leave out tracks that are too short, analyse
the rest in chunks on the CPU, and report them in the same form.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch.batch import Prepared, TrackBatch
from linwalk_fast._batch.opening import parted_batch
from linwalk_fast._batch.tasks import Recipe
from linwalk_fast._batch.tuning import TUNING
from linwalk_fast._batch.whole import WholeBatch
from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._damage.clean import set_aside_damage, warn_of_damage
from linwalk_fast._input.convert import to_samples
from linwalk_fast._input.quantities import is_duration
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._input.time import Clock, in_samples
from linwalk_fast._result import assembly
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.bouts import add_bout_statistics
from linwalk_fast._result.chunk_tables import reported_rows
from linwalk_fast._result.chunks import Chunk, Findings, analyse_in_chunks, spans_of
from linwalk_fast._result.gaps import MaxGap, advice_on_gaps, evidence_on_gaps, mark_gaps
from linwalk_fast._result.report import report
from linwalk_kernels.arrays import Flags, Ints
from linwalk_kernels.errors import BackendWarning

_LONGEST_MIN_LENGTH = 2**40  # beyond any track, and far from overflow in the kernels
_ARRAYS_OVER_TIME = 3  # observed, fitted and smoothed

WITHOUT_SAMPLES = "Use keep_samples=False (--no-samples), or analyse fewer tracks at a time."
"""The remedy for a result that would not fit in memory."""


@dataclass(frozen=True)
class Cleaning:
    """The `Preparation` of both methods: it deals with damage, short tracks and gaps."""

    method: str  # "segment" or "states", for messages
    clean: bool  # whether to set damage aside
    moves: bool  # whether the data are positions, and not a series of other values
    min_length: object  # a count or a duration
    least_min_length: int
    fewest_samples: int  # that a track needs, and `fewest_times` distinct times
    fewest_times: int
    max_gap: MaxGap
    needs_two_segments: bool = False  # whether a track must also have room for a change

    def __post_init__(self) -> None:
        checks.flag("clean", self.clean)
        if not is_duration(self.min_length):
            checks.whole("min_length", self.min_length, self.least_min_length, _LONGEST_MIN_LENGTH)

    def __call__(self, samples: Samples, threads: int) -> Prepared:
        samples = samples.trimmed()
        min_length = self._min_length_in_samples(samples)
        samples, defects = set_aside_damage(
            samples, wanted=self.clean, moves=self.moves, threads=threads
        )
        n_present = count_present(samples)
        samples = self._without_short_tracks(samples, n_present, self.samples_needed(min_length))
        return Prepared(mark_gaps(samples, self.max_gap), n_present, defects, min_length)

    def samples_needed(self, min_length: int) -> int:
        return max(self.fewest_samples, 2 * min_length + 1 if self.needs_two_segments else 0)

    def _min_length_in_samples(self, samples: Samples) -> int:
        """A duration of too few samples is raised to the least, but such a count is an error."""
        length: Any = self.min_length
        if is_duration(length):
            length = max(in_samples("min_length", length, samples)[0], self.least_min_length)
        return checks.whole("min_length", length, self.least_min_length, _LONGEST_MIN_LENGTH)

    def _without_short_tracks(self, samples: Samples, n_present: Ints, fewest: int) -> Samples:
        """Give the status "too_short" to tracks with too few samples, or too few distinct times.

        Samples at one time all count as measurements, but they show no motion. If the data is a
        single track, being too short is an error.
        """
        short = n_present < fewest
        if not samples.on_grid and (samples.times[1:] == samples.times[:-1]).any():
            short |= n_present - _count_repeated_times(samples) < self.fewest_times
        if samples.track_names is None and short[0]:
            raise ValueError(
                f"The data has {n_present[0]} samples. {self.method} needs {fewest}, at "
                f"{self.fewest_times} distinct times or more."
            )
        return replace(samples, status=np.where(samples.ok & short, "too_short", samples.status))


def open_batch(
    method: str, data: object, recipe: Recipe, runtime: Runtime, checkpoint: object
) -> TrackBatch:
    """Check where the method is to run, and return its data as a batch."""
    if runtime.client is None and runtime.backend.startswith("cuda"):
        runtime.choose(0)  # raises if there is no such device
        warn(f"{method} has no GPU kernels, so it runs on the CPU.", BackendWarning)
    runtime = replace(runtime, backend="cpu")
    if batch := parted_batch(data, recipe, runtime, checkpoint):
        return batch
    samples = to_samples(data, recipe.reading, recipe.least_dim)
    prepared = recipe.preparation(samples, runtime.threads)
    warn_of_damage(prepared.samples, prepared.defects)
    return WholeBatch(prepared, runtime)


def with_time_axis(
    batch: TrackBatch, keep_process: bool | None
) -> tuple[TrackBatch, assembly.TimeAxis | None]:
    """Return the batch, and the time axis if the data and its fit are to be returned over time.

    By default they are returned only for a single track. They need all samples in memory.
    """
    if keep_process is None:
        keep_process = isinstance(batch, WholeBatch) and batch.outline.samples.track_names is None
    if not keep_process:
        return batch, None
    batch = batch.in_memory()
    samples = batch.outline.samples
    layout = assembly.time_axis(samples)
    n_values = _ARRAYS_OVER_TIME * samples.batch.dim * samples.n_tracks * len(layout.axis)
    checks.fits_in_memory(8 * n_values, "The data over one time axis", "Use keep_process=False.")
    return batch, layout


def analyse(
    analysis: Callable[[Chunk], Findings], samples: Samples, per_track: Arrays, runtime: Runtime
) -> Findings:
    """Run `analysis` on all chunks of tracks, on threads or the cluster, and join the findings.

    Each chunk gets its own tracks' rows of the arrays in `per_track`.
    """
    chunk_values = TUNING.chunk_values * (1 if runtime.client is None else TUNING.cluster_scale)
    findings = analyse_in_chunks(
        analysis,
        samples,
        per_track,
        spans_of(samples, chunk_values // samples.batch.dim),
        workers=runtime.threads,
        client=runtime.client,
        progress=runtime.progress,
    )
    findings.tables["gap"] |= evidence_on_gaps(samples, findings.tables["gap"])
    return findings


def result_of(
    method: str,
    outline: Prepared,
    findings: Findings,
    *,
    layout: assembly.TimeAxis | None,
    keep_samples: bool,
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
    samples = outline.samples
    over_samples = {name: values[0] for name, values in findings.process.items()}
    if layout and "sample" in findings.tables:
        smoothed = np.full_like(samples.batch.values, np.nan)
        smoothed[reported_rows(samples)] = findings.tables["sample"]["sample_position"]
        over_samples["smoothed"] = smoothed
    if not keep_samples:
        findings.tables.pop("sample", None)
    findings = add_bout_statistics(replace(findings, process={}), samples.ok, directed)
    duration = np.nansum(findings.tracks["duration"])
    has_states = directed is not None
    if has_states and (advice := advice_on_gaps(findings.tables["gap"], duration)):
        warn(advice, InputWarning)
    return report(
        samples,
        verdicts,
        findings,
        assembly.with_provenance("cpu", method=method, **options, **samples.attrs),
        coords={"component": samples.components} | coords,
        layout=layout,
        defects=outline.defects,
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
