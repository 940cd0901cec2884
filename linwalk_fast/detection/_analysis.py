"""All that is computed for a chunk of tracks once their thresholds are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linwalk_fast._input.samples import OK, Samples
from linwalk_fast._runtime import Runtime
from linwalk_fast.detection._explain import explain
from linwalk_fast.detection._noise import check_noise
from linwalk_fast.detection._process import backend_for, contrast_of, process_arrays
from linwalk_fast.models._base import Arrays, Model, Windows
from linwalk_kernels.changes.refine import refine
from linwalk_kernels.changes.search import search
from linwalk_kernels.jobs import Doubles, Fit, Flags, Ints


@dataclass(frozen=True)
class Chunk:
    first_track: int
    samples: Samples
    thresholds: Doubles
    correlations: Doubles | None  # the AR(1) coefficients behind the thresholds


@dataclass(frozen=True)
class Findings:
    tracks: Arrays
    changes: Arrays
    segments: Arrays
    process: Arrays  # (window, sample, …)
    backends: frozenset[str]

    @classmethod
    def join(cls, parts: Sequence["Findings"]) -> "Findings":
        def joined(arrays: list[Arrays], axis: int = 0) -> Arrays:
            return {name: np.concatenate([a[name] for a in arrays], axis) for name in arrays[0]}

        if len(parts) == 1:
            return parts[0]
        return cls(
            joined([part.tracks for part in parts]),
            joined([part.changes for part in parts]),
            joined([part.segments for part in parts]),
            joined([part.process for part in parts], axis=1),
            frozenset().union(*(part.backends for part in parts)),
        )


@dataclass(frozen=True)
class Analysis:
    model: Model
    windows: Windows
    runtime: Runtime
    keep_process: bool
    explain: bool

    def __call__(self, chunk: Chunk) -> Findings:
        model, samples = self.model, chunk.samples
        backend = backend_for(samples, self.windows, self.runtime)
        full = self.keep_process or model._search_needs_estimates
        contrast = contrast_of(model, samples, self.windows, backend, self.runtime, full=full)
        found = search(
            contrast.score,
            model._priority(contrast),
            samples.batch.bounds,
            chunk.thresholds,
            self.windows,
        )
        track, sizes = samples.track_of(found.sample), np.array(self.windows)[found.window]
        changes = {
            "change_track": track + chunk.first_track,
            "change_time": samples.times[samples.time_index(track, found.sample)],
            "change_window": model._in_units(np.array(self.windows))[found.window],
            "change_score": contrast.score[found.window, found.sample],
            **model._describe_changes(contrast, found.window, found.sample, sizes, samples),
        }
        tested = (samples.status == OK) & ~np.isnan(found.statistic)
        owner, starts, stops = _segments(samples, tested, found.sample + 1)
        segments = {
            "segment_track": owner + chunk.first_track,
            "segment_start": samples.times[samples.time_index(owner, starts)],
            "segment_end": samples.times[samples.time_index(owner, stops - 1)],
            **model._describe_segments(samples, owner, starts, stops),
        }
        tracks = {"statistic": np.where(tested, found.statistic, np.nan)}
        if self.explain and model._moves:
            fit = refine(samples.batch, found.sample, sizes, lines=model._fit is Fit.SLOPE)
            phi = np.zeros(len(track)) if chunk.correlations is None else chunk.correlations[track]
            changes |= explain(samples, track, fit, (1 + phi) / (1 - phi))
            cuts = samples.batch.bounds[track] + fit.time.astype(np.int64) + 1
            owner, starts, stops = _segments(samples, tested, cuts)
            tracks |= check_noise(
                samples, model._fit, self.windows[0], owner, starts, stops, chunk.correlations
            )
        tracks |= model._check_assumptions(samples, contrast, self.windows, owner, starts, stops)
        process = {}
        if self.keep_process:
            process = process_arrays(model, samples, contrast) | {"candidate": found.candidate}
        return Findings(tracks, changes, segments, process, frozenset([backend.name]))


def _segments(samples: Samples, tested: Flags, cuts: Ints) -> tuple[Ints, Ints, Ints]:
    """The track, start and stop of each piece of the tested tracks, cut before these samples."""
    bounds = samples.batch.bounds
    starts = np.sort(np.concatenate([bounds[:-1][tested], cuts]))
    stops = np.sort(np.concatenate([cuts, bounds[1:][tested]]))
    return samples.track_of(starts), starts, stops
