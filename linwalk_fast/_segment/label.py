"""Runs the kernels of `segment` on one chunk of tracks, and names their output as variables."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.samples import Arrays, Labels
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunk_tables import ChunkTables, reported_rows, time_spans
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast._result.places import TrackInterpolator
from linwalk_fast._segment import trends
from linwalk_fast._segment.method import Method, sample_facts
from linwalk_fast._segment.noise_estimates import NoiseGrid, describe_noise
from linwalk_fast._segment.suitability import find_faults
from linwalk_fast._segment.trends import FittedSegments
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment import output
from linwalk_kernels.segment.records import Penalties

STATE_KINDS = np.array(["paused", "moving"])
_FIRST_MARGIN = Penalties._fields.index("first_margin")


@dataclass(frozen=True)
class Segmentation:
    """The analysis that `segment` applies to each chunk. A cluster's workers get it pickled."""

    method: Method
    keep_fitted: bool  # whether to return the fitted path at every sample
    keep_samples: bool  # whether tracks get a table of their smoothed samples
    min_speed: float | None  # below which a segment is paused; None to test for rest instead

    def __call__(self, chunk: Chunk) -> Findings:
        """Search a chunk's tracks, which come with their "penalties" and "n_present"."""
        samples = chunk.samples
        clock = Clock(samples)
        run = self.method.run(
            samples.batch,
            clock.numbers,
            np.flatnonzero(samples.ok),
            chunk.given["n_present"],
            chunk.given["penalties"],
            sample_facts(samples),
            keep_fitted=self.keep_fitted,
        )
        fit = FittedSegments.from_run(self.method, samples, clock, run)
        # Before `undo_cleaning` moves the segments' origins.
        outlier_rows, outlier_distances = self._outliers(fit)
        noise = self._noise_variables(fit, chunk)

        of_changes: Arrays = {"change_score": run.out.segments[fit.before_change, output.SCORE]}
        if self.method.has_velocity:
            trends.undo_cleaning(fit)
            sizes, of_segments = trends.describe_velocities(fit, noise["position_error"])
        else:
            sizes, of_segments = trends.describe_means(fit)
        of_changes |= sizes
        spans = time_spans(samples, clock, fit.track, fit.ends)
        of_segments["segment_sigma"] = run.out.segments[:, output.SIGMA]
        of_segments["segment_duration"] = spans.durations

        change_track = fit.track[fit.before_change]
        smoothed = None
        if self.method.has_velocity:
            positions = run.out.smoothed.take(fit.kept_rows, axis=0)
            smoothed = TrackInterpolator.through(samples, clock, fit.kept_rows, positions)
            of_segments["segment_state"] = self._paused_or_moving(fit)
            of_segments["segment_centre"] = smoothed.at(fit.track, spans.middles)
            of_changes["change_position"] = smoothed.at(change_track, fit.ends[fit.before_change])

        tables = ChunkTables(chunk, clock)
        time, lower, upper = self._change_times(fit)
        tables.add_changes(change_track, time, lower, upper, of_changes)
        tables.add_segments(fit.track, fit.first, fit.last, of_segments)
        tables.add_gaps_and_bouts(spans, fit.kept_rows)
        tables.add_outliers(outlier_rows, outlier_distances)
        if smoothed is not None and self.keep_samples:
            rows = reported_rows(samples)
            observed = samples.per_sample.get("observed", samples.batch.values)
            of_samples = {
                "sample_position": _sample_positions(fit, smoothed, rows),
                "sample_observed": observed.take(rows, axis=0),
            }
            tables.add_samples(rows, of_samples)
        excess = np.where(samples.ok, run.out.tracks[:, output.EXCESS], np.nan)
        return tables.findings({"_excess": excess, **noise}, {"fitted": run.out.fitted[None]})

    def _paused_or_moving(self, fit: FittedSegments) -> Ints:
        """Return each segment's state, as an index into `STATE_KINDS`."""
        if self.min_speed is None:
            paused = trends.could_be_at_rest(fit)
        else:
            paused = norm(fit.run.out.trends) < self.min_speed
        return np.where(paused, 0, 1)

    def _change_times(self, fit: FittedSegments) -> tuple[Labels, Labels, Labels]:
        """Return each change's time and the ends of its interval, as the data gives times."""
        clock = fit.clock
        track = fit.track[fit.before_change]
        changes = fit.run.out.segments[fit.before_change]
        time = clock.at(track, changes[:, output.TIME])
        lower = clock.at(track, changes[:, output.LOWER])
        upper = clock.at(track, changes[:, output.UPPER])
        if not self.method.has_velocity:  # a series changes after one of its samples
            time = clock.times[fit.last[fit.before_change]]
            if time.dtype.kind in "iu":
                lower = lower.astype(time.dtype)
                upper = upper.astype(time.dtype)
        return time, lower, upper

    def _outliers(self, fit: FittedSegments) -> tuple[Ints, Doubles]:
        """Return the rows whose positions were left out, and their distances from the fit."""
        samples = fit.samples
        out = fit.run.out
        times = fit.clock.numbers
        observed = samples.per_sample.get("observed", samples.batch.values)
        rows = np.flatnonzero((out.kept == 0) & ~np.isnan(observed[:, 0]))
        rows = rows[samples.ok[samples.track_of(rows)]]
        track = samples.track_of(rows)

        # Its segment is the last to start before it, or else its track's first.
        first_of_track = np.searchsorted(fit.track, track)
        segment = np.maximum(np.searchsorted(fit.first, rows) - 1, first_of_track)
        track_start = times[samples.batch.bounds[track]]
        segment_start = np.where(segment > first_of_track, fit.ends[segment - 1], track_start)

        residuals = observed[rows] - out.origins[segment]
        if self.method.has_velocity:
            residuals -= out.trends[segment] * (times[rows] - segment_start)[:, None]
        if "offset" in samples.per_sample:
            residuals -= samples.per_sample["offset"][rows]
        return rows, norm(residuals)

    def _noise_variables(self, fit: FittedSegments, chunk: Chunk) -> Arrays:
        """Return each track's fitted noise with its intervals, and whether it suits the model."""
        run = fit.run
        samples = fit.samples
        n_present = chunk.given["n_present"]
        grid = NoiseGrid.from_run(self.method, run, fit.n_kept)
        estimates = describe_noise(self.method, run, grid)

        penalty = self.method.single_penalty(samples.batch.dim, n_present)
        threshold = chunk.given["penalties"][:, _FIRST_MARGIN] + penalty
        statistic = run.out.tracks[:, output.EXCESS] + penalty
        faults = find_faults(self.method, fit, grid, estimates, n_present, statistic, threshold)
        return {
            **{name: np.where(samples.ok, values, np.nan) for name, values in estimates.items()},
            "noise_suits": faults == "",
            "noise_fault": faults,
        }


def _sample_positions(fit: FittedSegments, smoothed: TrackInterpolator, rows: Ints) -> Doubles:
    """Return the smoothed position at each of these rows, with any jumps put back.

    A sample that was set aside lies on the line between its neighbours.
    """
    samples = fit.samples
    out = fit.run.out
    positions = out.smoothed + samples.per_sample.get("offset", 0)
    aside = rows[out.kept[rows] == 0]
    positions[aside] = smoothed.at(samples.track_of(aside), fit.clock.numbers[aside])
    return positions.take(rows, axis=0)
