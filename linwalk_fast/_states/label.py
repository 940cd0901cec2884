"""One chunk of tracks under a model: their states, segments and changes as named variables."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast._result.path_speed import path_speeds
from linwalk_fast._result.places import Course, labelled_rows, spans_in_time
from linwalk_fast._states.frame import Frame
from linwalk_fast._states.model import DIRECTED, StateModel
from linwalk_fast._states.steps import Prepared, observed_times, prepare
from linwalk_fast.models import heading_and_speed, norm, turning_angle
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states import bouts, passes
from linwalk_kernels.states.backward import Posterior
from linwalk_kernels.states.given_segments import Segments


@dataclass(frozen=True)
class Labelling:
    model: StateModel
    frame: Frame
    grain: Doubles
    errors: Doubles  # each state's, in the data's units
    min_length: int
    seed: int

    def __call__(self, chunk: Chunk) -> Findings:
        samples = chunk.samples
        clock = Clock(chunk.samples)
        data = prepare(samples, clock, self.frame, self.grain, self.seed, chunk.first_track)
        steps = data.steps
        rows = data.rows
        laws = self.model.laws()
        posterior = passes.posterior(steps, laws, self.model.chain)
        segments = Segments(*np.zeros((2, len(rows)), np.uint8))
        bounds = np.append(np.flatnonzero(steps.first), len(rows))
        bouts.label(posterior, bounds, self.model.turn_rates, self.min_length, segments)
        smoothed = data.positions - passes.sample_errors(steps, laws, segments)
        smoothed = self.frame.to_data(smoothed)

        found = self._segments(samples, clock, data, posterior, segments, smoothed)
        found |= _samples(samples, clock, data, posterior, segments, smoothed)
        outliers = np.bincount(found["outlier"]["outlier_track"], minlength=samples.count)
        for dim, arrays in found.items():
            arrays[f"{dim}_track"] += chunk.first_track
        tracks = {
            "n_outliers": outliers,
            "_times": np.zeros((samples.count, self.model.count)),
        }
        if len(rows):
            weighted = posterior.states * observed_times(steps)[:, None]
            tracks["_times"][samples.ok] = np.add.reduceat(weighted, bounds[:-1]) * self.frame.step
        return Findings(tracks, found, backends=frozenset(["cpu"]))

    def _segments(
        self,
        samples: Samples,
        clock: Clock,
        data: Prepared,
        posterior: Posterior,
        segments: Segments,
        smoothed: Doubles,
    ) -> dict[str, Arrays]:
        rows = data.rows
        starts = np.flatnonzero(data.steps.first | segments.begins)
        stops = np.append(starts[1:], len(rows))[: len(starts)]
        states = segments.states[starts]
        later = np.flatnonzero(segments.begins[starts])
        owner = samples.track_of(rows[starts])
        shared = starts - segments.begins[starts]
        duration = clock.numbers[rows[stops - 1]] - clock.numbers[rows[shared]]
        origins = smoothed[shared] + _offsets(samples, rows[shared])
        drift = smoothed[stops - 1] - smoothed[shared]
        drift /= np.where(duration > 0, duration, np.nan)[:, None]

        probability = np.empty(len(later))
        (lower, upper) = np.empty((2, len(later)), np.int64)
        places = starts[later - 1], starts[later], stops[later]
        rates = self.model.turn_rates
        bouts.weigh_changes(posterior, segments, rates, *places, probability, lower, upper)
        ends = (rows[shared], rows[stops - 1])
        errors = self.errors[states]
        begins, finishes = spans_in_time(samples, clock, owner, clock.numbers[rows[stops - 1]])
        centres = Course.of(samples, clock, rows, smoothed).at(owner, (begins + finishes) / 2)
        directed = (self.model.names == DIRECTED)[states]
        angle = turning_angle(drift[later - 1], drift[later])
        changes = {
            "change_track": owner[later],
            "change_time": clock.times[rows[shared[later]]],
            "change_time_lower": clock.times[rows[lower - 1]],
            "change_time_upper": clock.times[rows[upper - 1]],
            "change_probability": probability,
            "change_from": states[later - 1].astype(np.int64),
            "change_to": states[later].astype(np.int64),
            "change_angle": np.where(directed[later - 1] & directed[later], angle, np.nan),
            "change_position": origins[later],
        }
        return {
            "change": changes,
            "segment": {
                "segment_track": owner,
                "segment_start": clock.times[rows[shared] + segments.begins[starts]],
                "segment_end": clock.times[rows[stops - 1]],
                "segment_state": states.astype(np.int64),
                "segment_duration": finishes - begins,
                **heading_and_speed(drift, samples),
                "segment_path_speed": path_speeds(samples, clock, rows, *ends, drift, errors),
                "segment_drift": drift,
                "segment_origin": origins,
                "segment_centre": centres,
            },
        }


def _offsets(samples: Samples, rows: Ints) -> Doubles | float:
    return samples.along["offset"][rows] if "offset" in samples.along else 0.0


def _samples(
    samples: Samples,
    clock: Clock,
    data: Prepared,
    posterior: Posterior,
    segments: Segments,
    smoothed: Doubles,
) -> dict[str, Arrays]:
    """A sample that was set aside has the state of the step across it, or of the nearest one."""
    used = data.rows
    aside = data.spikes
    rows = labelled_rows(samples)
    if "set_aside" in samples.along:
        aside = np.setdiff1d(rows, used, assume_unique=True)
    places = np.searchsorted(used, aside)
    track = samples.track_of(aside)
    bounds = np.searchsorted(used, samples.batch.bounds)
    before = np.maximum(places - 1, bounds[track])
    after = np.minimum(places, bounds[track + 1] - 1)
    early = clock.numbers[used[before]]
    late = clock.numbers[used[after]]
    share = (clock.numbers[aside] - early) / np.where(late > early, late - early, np.inf)
    between = smoothed[before] + share[:, None] * (smoothed[after] - smoothed[before])
    between += _offsets(samples, aside)
    offsets = norm(samples.along.get("observed", samples.batch.values)[aside] - between)
    outliers = np.flatnonzero(~np.isnan(offsets))

    def with_those(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.insert(values, places, own, axis=0) if len(aside) else values

    counts = np.diff(np.searchsorted(rows, samples.batch.bounds))
    return {
        "outlier": {
            "outlier_track": track[outliers],
            "outlier_time": clock.times[aside[outliers]],
            "outlier_offset": offsets[outliers],
        },
        "sample": {
            "sample_track": np.repeat(np.arange(samples.count), counts),
            "sample_time": clock.times[rows],
            "sample_state": with_those(segments.states, segments.states[after]).astype(np.int64),
            "sample_probability": with_those(posterior.states, posterior.states[after]),
            "sample_position": with_those(smoothed + _offsets(samples, used), between),
        },
    }
