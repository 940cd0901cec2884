"""All that is computed for a chunk of tracks once their thresholds are known."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._detect.contrast import backend_for, contrast_of, process_arrays
from linwalk_fast._detect.diffusion import check_diffusion, is_strong
from linwalk_fast._detect.explain import explain
from linwalk_fast._detect.noise import check_noise
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast.models import Changes, Model, Segments, Windows, parts_of
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.detect.refine import refine
from linwalk_kernels.detect.search import search
from linwalk_kernels.jobs import Detail, Estimator


@dataclass(frozen=True)
class Analysis:
    """The work of `detect` on one chunk of tracks, which may be sent to another thread or process.

    A chunk comes with each track's "threshold", and any "ar1_coefficient" behind that.
    """

    model: Model
    windows: Windows
    runtime: Runtime
    keep_process: bool
    explain: bool

    def __call__(self, chunk: Chunk) -> Findings:
        """Compute the process, search it for changes, describe them, and check the noise."""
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

        # Describe the changes, and the segments between them.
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
        between = _cut_into_segments(samples, tested, found.sample + 1)
        segments = {
            "segment_track": between.track + chunk.first_track,
            "segment_start": samples.times[samples.time_index(between.track, between.start)],
            "segment_end": samples.times[samples.time_index(between.track, between.stop - 1)],
            **description.segments(samples, between),
        }
        tracks = {"_statistic": np.where(tested, found.statistic, np.nan)}
        if self.explain and parts.data.kind == "tracks":
            refined, noise, between = self._refine_and_check(
                chunk, found.sample, sizes, changes["change_score"], tested
            )
            changes |= refined
            tracks |= noise
        tracks |= description.assumptions(samples, contrast, windows, between)
        shortest = parts.windows.shortest(windows[0])
        tracks["share_tested"] = _share_tested(contrast.score, samples, shortest)

        process = {}
        if self.keep_process:
            process = process_arrays(statistic, samples, contrast) | {"candidate": found.candidate}
        rows = {"change": changes, "segment": segments}
        return Findings(tracks, rows, process, frozenset([backend.name]))

    def _refine_and_check(
        self, chunk: Chunk, sample: Ints, sizes: Ints, score: Doubles, tested: Flags
    ) -> tuple[Arrays, Arrays, Segments]:
        """Refine a walk's changes by likelihood, and check its noise between the refined times.

        Each change has its flat index, its window's size and its score. Return the variables on
        `change`, those on `track`, and the refined segments.
        """
        samples = chunk.samples
        estimator = parts_of(self.model).statistic.fit
        lines = estimator is Estimator.SLOPE
        given_phi = chunk.given.get("ar1_coefficient")
        track = samples.track_of(sample)
        fit = refine(samples.batch, sample, sizes, lines=lines)
        changes = explain(samples, track, fit, given_phi)
        cuts = samples.batch.bounds[track] + fit.time.astype(np.int64) + 1
        between = _cut_into_segments(samples, tested, cuts)

        diffuses = None
        if lines:  # a random walk diffuses by definition
            strong = cuts[is_strong(score)]
            all_strong = len(strong) == len(cuts)
            fewer = between if all_strong else _cut_into_segments(samples, tested, strong)
            phi = np.zeros(samples.n_tracks) if given_phi is None else given_phi
            diffuses = check_diffusion(samples, between, fewer, self.windows[-1], phi)
        noise = check_noise(samples, estimator, self.windows[0], between, given_phi, diffuses)
        return changes, noise, between


def _cut_into_segments(samples: Samples, tested: Flags, cuts: Ints) -> Segments:
    """Return the segments of the tested tracks, with a new one starting at each of `cuts`."""
    bounds = samples.batch.bounds
    starts = np.concatenate([bounds[:-1][tested], cuts])
    stops = np.concatenate([cuts, bounds[1:][tested]])
    starts.sort()
    stops.sort()
    return Segments(samples.track_of(starts), starts, stops)


def _share_tested(score: Doubles, samples: Samples, shortest: int) -> Doubles:
    """Return each track's share of times with a score, of those that it would have without gaps.

    `score` is (window, sample), and the smallest window needs `shortest` samples.
    """
    unscored = np.isnan(score[0])
    possible = np.maximum(samples.lengths - (shortest - 1), 0)
    if len(unscored) - np.count_nonzero(unscored) == possible.sum():
        # The smallest window alone scored every time: 1, or 0 for a track that is too short.
        return np.minimum(possible, 1.0)
    scored = np.flatnonzero(~np.isnan(score).all(axis=0))
    return np.diff(np.searchsorted(scored, samples.batch.bounds)) / np.maximum(possible, 1)
