"""All that is computed for a chunk of tracks once their thresholds are known."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._detect.diffusion import check_diffusion, is_strong
from linwalk_fast._detect.explain import explain
from linwalk_fast._detect.noise import check_noise
from linwalk_fast._detect.process import backend_for, contrast_of, process_arrays
from linwalk_fast._input.samples import Samples
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast.models import Changes, Model, Segments, Windows, parts_of
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.detect.refine import refine
from linwalk_kernels.detect.search import search
from linwalk_kernels.jobs import Detail, Estimator


@dataclass(frozen=True)
class Analysis:
    """A chunk comes with each track's "threshold", and any "ar1_coefficient" behind that."""

    model: Model
    windows: Windows
    runtime: Runtime
    keep_process: bool
    explain: bool

    def __call__(self, chunk: Chunk) -> Findings:
        parts = parts_of(self.model)
        samples = chunk.samples
        windows = self.windows
        statistic = parts.statistic
        description = parts.description
        backend = backend_for(samples, windows, self.runtime)
        detail = Detail.ESTIMATES if self.keep_process else statistic.search_needs
        contrast = contrast_of(statistic, samples, windows, backend, self.runtime, detail)
        priority = statistic.priority(contrast)
        bounds = samples.batch.bounds
        found = search(contrast.score, priority, bounds, chunk.given["threshold"], windows)
        track = samples.track_of(found.sample)
        sizes = np.array(windows)[found.window]
        changes = {
            "change_track": track + chunk.first_track,
            "change_time": samples.times[samples.time_index(track, found.sample)],
            "change_window": parts.windows.in_units(windows)[found.window],
            "change_score": contrast.score[found.window, found.sample],
            **description.changes(samples, contrast, Changes(found.window, found.sample, sizes)),
        }
        tested = samples.ok & ~np.isnan(found.statistic)
        between = _segments(samples, tested, found.sample + 1)
        segments = {
            "segment_track": between.track + chunk.first_track,
            "segment_start": samples.times[samples.time_index(between.track, between.start)],
            "segment_end": samples.times[samples.time_index(between.track, between.stop - 1)],
            **description.segments(samples, between),
        }
        tracks = {"_statistic": np.where(tested, found.statistic, np.nan)}
        if self.explain and parts.data.kind == "tracks":
            lines = statistic.fit is Estimator.SLOPE
            given_phi = chunk.given.get("ar1_coefficient")
            fit = refine(samples.batch, found.sample, sizes, lines=lines)
            changes |= explain(samples, track, fit, given_phi)
            cuts = bounds[track] + fit.time.astype(np.int64) + 1
            between = _segments(samples, tested, cuts)
            diffuses = None
            if lines:
                strong = cuts[is_strong(changes["change_score"])]
                fewer = between if len(strong) == len(cuts) else _segments(samples, tested, strong)
                phi = np.zeros(samples.n_tracks) if given_phi is None else given_phi
                diffuses = check_diffusion(samples, between, fewer, windows[-1], phi)
            tracks |= check_noise(samples, statistic.fit, windows[0], between, given_phi, diffuses)
        tracks |= description.assumptions(samples, contrast, windows, between)
        shortest = parts.windows.shortest(windows[0])
        tracks["share_tested"] = _share_tested(contrast.score, samples, shortest)
        process = {}
        if self.keep_process:
            process = process_arrays(statistic, samples, contrast) | {"candidate": found.candidate}
        rows = {"change": changes, "segment": segments}
        return Findings(tracks, rows, process, frozenset([backend.name]))


def _segments(samples: Samples, tested: Flags, cuts: Ints) -> Segments:
    """The pieces of the tested tracks, cut before these samples."""
    bounds = samples.batch.bounds
    starts = np.concatenate([bounds[:-1][tested], cuts])
    stops = np.concatenate([cuts, bounds[1:][tested]])
    starts.sort()
    stops.sort()
    return Segments(samples.track_of(starts), starts, stops)


def _share_tested(score: Doubles, samples: Samples, shortest: int) -> Doubles:
    """Of the times that a complete track would have scored, the share that any window did."""
    unscored = np.isnan(score[0])
    possible = np.maximum(samples.lengths - (shortest - 1), 0)
    if len(unscored) - np.count_nonzero(unscored) == possible.sum():
        return np.minimum(possible, 1.0)
    scored = np.flatnonzero(~np.isnan(score).all(axis=0))
    return np.diff(np.searchsorted(scored, samples.batch.bounds)) / np.maximum(possible, 1)
