"""One chunk of tracks under a model: their states, segments and changes as named variables."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._batch.chunks import Chunk, Findings
from linwalk_fast._batch.clock import Clock
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models import heading_and_speed, norm, turning_angle
from linwalk_fast.switching._frame import Frame
from linwalk_fast.switching._model import DIRECTED, StateModel
from linwalk_fast.switching._steps import Prepared, observed_times, prepare
from linwalk_kernels.jobs import Doubles, Ints
from linwalk_kernels.switching import bouts, passes
from linwalk_kernels.switching.backward import Posterior
from linwalk_kernels.switching.given_segments import Segments


@dataclass(frozen=True)
class Labelling:
    model: StateModel
    frame: Frame
    grain: Doubles
    min_length: int
    seed: int

    def __call__(self, chunk: Chunk) -> Findings:
        samples, clock = chunk.samples, Clock(chunk.samples)
        data = prepare(samples, clock, self.frame, self.grain, self.seed, chunk.first_track)
        steps, rows, laws = data.steps, data.rows, self.model.laws()
        posterior = passes.posterior(steps, laws, self.model.chain)
        segments = Segments(*np.zeros((2, len(rows)), np.uint8))
        bounds = np.append(np.flatnonzero(steps.first), len(rows))
        bouts.label(posterior, bounds, self.model.turn_rates, self.min_length, segments)
        smoothed = data.positions - passes.sample_errors(steps, laws, segments)
        smoothed = self.frame.to_data(smoothed)

        found = self._segments(samples, clock, data, posterior, segments, smoothed)
        found |= _samples(samples, clock, data, posterior, segments, smoothed)
        for dim, arrays in found.items():
            arrays[f"{dim}_track"] += chunk.first_track
        tracks = {
            "n_outliers": np.bincount(samples.track_of(data.spikes), minlength=samples.count),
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
        stops, states = np.append(starts[1:], len(rows))[: len(starts)], segments.states[starts]
        later = np.flatnonzero(segments.begins[starts])
        owner, shared = samples.track_of(rows[starts]), starts - segments.begins[starts]
        duration = clock.numbers[rows[stops - 1]] - clock.numbers[rows[shared]]
        drift = smoothed[stops - 1] - smoothed[shared]
        drift /= np.where(duration > 0, duration, np.nan)[:, None]

        probability, (lower, upper) = np.empty(len(later)), np.empty((2, len(later)), np.int64)
        places = starts[later - 1], starts[later], stops[later]
        rates = self.model.turn_rates
        bouts.weigh_changes(posterior, segments, rates, *places, probability, lower, upper)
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
            "change_position": smoothed[shared[later]],
        }
        return {
            "change": changes,
            "segment": {
                "segment_track": owner,
                "segment_start": clock.times[rows[shared] + segments.begins[starts]],
                "segment_end": clock.times[rows[stops - 1]],
                "segment_state": states.astype(np.int64),
                "segment_duration": duration,
                **heading_and_speed(drift, samples),
                "segment_drift": drift,
                "segment_origin": smoothed[shared],
            },
        }


def _samples(
    samples: Samples,
    clock: Clock,
    data: Prepared,
    posterior: Posterior,
    segments: Segments,
    smoothed: Doubles,
) -> dict[str, Arrays]:
    """An outlier lies within the step to the next sample that was used, and has that's state."""
    rows, spikes = data.rows, data.spikes
    after = np.searchsorted(rows, spikes)
    early, late = clock.numbers[rows[after - 1]], clock.numbers[rows[after]]
    share = (clock.numbers[spikes] - early) / np.where(late > early, late - early, np.inf)
    between = smoothed[after - 1] + share[:, None] * (smoothed[after] - smoothed[after - 1])

    def with_spikes(values: np.ndarray, own: np.ndarray | Ints) -> np.ndarray:
        return np.insert(values, after, own, axis=0) if len(spikes) else values

    rows = with_spikes(rows, spikes)
    counts = np.diff(np.searchsorted(rows, samples.batch.bounds))
    return {
        "outlier": {
            "outlier_track": samples.track_of(spikes),
            "outlier_time": clock.times[spikes],
            "outlier_offset": norm(samples.batch.values[spikes] - between),
        },
        "sample": {
            "sample_track": np.repeat(np.arange(samples.count), counts),
            "sample_time": clock.times[rows],
            "sample_state": with_spikes(segments.states, segments.states[after]).astype(np.int64),
            "sample_probability": with_spikes(posterior.states, posterior.states[after]),
            "sample_position": with_spikes(smoothed, between),
        },
    }
