"""One chunk of tracks through the kernels, and their output as named variables."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast._result.places import Course, labelled_rows, spans_in_time
from linwalk_fast._segment.method import Method, known_of
from linwalk_fast._segment.noise import Shapes, describe_noise
from linwalk_fast._segment.pieces import Pieces, could_be_at_rest, means, undo_cleaning, velocities
from linwalk_fast._segment.suitability import faults_of
from linwalk_fast.models import norm
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.segment import report


@dataclass(frozen=True)
class Segmentation:
    method: Method
    keep_fitted: bool
    keep_samples: bool
    min_speed: float | None

    def __call__(self, chunk: Chunk) -> Findings:
        samples = chunk.samples
        clock = Clock(chunk.samples)
        present = chunk.given["present"]
        given = np.flatnonzero(samples.ok), present, chunk.given["prices"], known_of(samples)
        run = self.method.run(samples.batch, clock.numbers, *given, fitted=self.keep_fitted)
        out = run.out
        pieces = Pieces.of(self.method, samples, clock, run)
        outliers = self._outliers(pieces)
        tracks = {
            "_excess": np.where(samples.ok, out.tracks[:, report.EXCESS], np.nan),
            "n_outliers": np.bincount(outliers["outlier_track"], minlength=samples.count),
            **self._noise(pieces, chunk),
        }
        if self.method.has_velocity:
            undo_cleaning(pieces)
            changes, segments = velocities(pieces, tracks["position_error"])
        else:
            changes, segments = means(pieces)
        begins, ends = spans_in_time(samples, clock, pieces.owner, pieces.ends)
        rows = {
            "change": self._changes(pieces) | changes,
            "segment": {
                "segment_track": pieces.owner,
                "segment_start": clock.times[pieces.first],
                "segment_end": clock.times[pieces.last],
                **segments,
                "segment_sigma": out.segments[:, report.SIGMA],
                "segment_duration": ends - begins,
            },
            "outlier": outliers,
        }
        if self.method.has_velocity:
            self._place(pieces, (begins + ends) / 2, rows)
        for dim, arrays in rows.items():
            arrays[f"{dim}_track"] = arrays[f"{dim}_track"] + chunk.first_track
        return Findings(tracks, rows, {"fitted": out.fitted[None]}, frozenset(["cpu"]))

    def _place(self, pieces: Pieces, middles: Doubles, rows: dict[str, Arrays]) -> None:
        """Add each segment's state, and where all things lie on the smoothed track."""
        samples = pieces.samples
        clock = pieces.clock
        out = pieces.run.out
        used = pieces.used
        course = Course.of(samples, clock, used, out.smoothed.take(used, axis=0))
        paused = (
            could_be_at_rest(pieces)
            if self.min_speed is None
            else norm(out.trends) < self.min_speed
        )
        rows["segment"]["segment_state"] = np.where(paused, 0, 1)
        rows["segment"]["segment_centre"] = course.at(pieces.owner, middles)
        rows["change"]["change_position"] = course.at(
            pieces.owner[pieces.before], pieces.ends[pieces.before]
        )
        if self.keep_samples:
            shown = labelled_rows(samples)
            positions = out.smoothed + samples.along.get("offset", 0)
            aside = shown[out.kept[shown] == 0]
            positions[aside] = course.at(samples.track_of(aside), clock.numbers[aside])
            counts = np.diff(np.searchsorted(shown, samples.batch.bounds))
            rows["sample"] = {
                "sample_track": np.repeat(np.arange(samples.count), counts),
                "sample_time": clock.times[shown],
                "sample_position": positions.take(shown, axis=0),
            }

    def _changes(self, pieces: Pieces) -> Arrays:
        clock = pieces.clock
        track = pieces.owner[pieces.before]
        found = pieces.run.out.segments[pieces.before]
        times = [clock.at(track, found[:, k]) for k in (report.TIME, report.LOWER, report.UPPER)]
        if not self.method.has_velocity:  # a series changes after one of its samples
            times[0] = clock.times[pieces.last[pieces.before]]
            if clock.times.dtype.kind in "iu":
                times = [each.astype(clock.times.dtype) for each in times]
        return {
            "change_track": track,
            **dict(
                zip(("change_time", "change_time_lower", "change_time_upper"), times, strict=True)
            ),
            "change_score": found[:, report.SCORE],
        }

    def _outliers(self, pieces: Pieces) -> Arrays:
        samples = pieces.samples
        out = pieces.run.out
        numbers = pieces.clock.numbers
        observed = samples.along.get("observed", samples.batch.values)
        rows = np.flatnonzero((out.kept == 0) & ~np.isnan(observed[:, 0]))
        rows = rows[samples.ok[samples.track_of(rows)]]
        track = samples.track_of(rows)
        # Its segment is the last to start before it, or else its track's first.
        opening = np.searchsorted(pieces.owner, track)
        home = np.maximum(np.searchsorted(pieces.first, rows) - 1, opening)
        starts = np.where(
            home > opening, pieces.ends[home - 1], numbers[samples.batch.bounds[track]]
        )
        elapsed = (numbers[rows] - starts)[:, None] * self.method.has_velocity
        offsets = observed[rows] - out.positions[home] - out.trends[home] * elapsed
        if "offset" in samples.along:
            offsets -= samples.along["offset"][rows]
        return {
            "outlier_track": track,
            "outlier_time": pieces.clock.times[rows],
            "outlier_offset": norm(offsets),
        }

    def _noise(self, pieces: Pieces, chunk: Chunk) -> Arrays:
        run = pieces.run
        samples = pieces.samples
        present = chunk.given["present"]
        shapes = Shapes.of(self.method, run, pieces.kept)
        described = describe_noise(self.method, run, shapes)
        price = self.method.single_price(samples.batch.dim, present)
        threshold = chunk.given["prices"][:, 2] + price
        statistic = run.out.tracks[:, report.EXCESS] + price
        faults = faults_of(self.method, pieces, shapes, described, present, statistic, threshold)
        return {
            **{name: np.where(samples.ok, values, np.nan) for name, values in described.items()},
            "noise_suits": faults == "",
            "noise_fault": faults,
        }
