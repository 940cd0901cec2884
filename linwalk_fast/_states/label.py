"""Applies a model of states to one chunk of tracks, and names what it finds as variables.

The forward–backward algorithm gives each sample's probabilities. Decoding makes one segmentation of
them, and for the motion model the Kalman smoother gives the positions along that.

Two kinds of index occur. A *row* counts all of the chunk's samples. A *step* counts only those that
the kernels saw, and `PreparedSteps.rows` turns it into a row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import heading_and_speed, norm, turning_angle
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.chunk_tables import ChunkTables, reported_rows, time_spans
from linwalk_fast._result.chunks import Chunk, Findings
from linwalk_fast._result.gaps import observed_steps, steps_across_gaps
from linwalk_fast._result.path_speed import path_speeds
from linwalk_fast._result.places import TrackInterpolator
from linwalk_fast._states.either import Model, position_errors, posterior_of
from linwalk_fast._states.long_steps import without_gap_speeds
from linwalk_fast._states.model import DIRECTED
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.steps import PreparedSteps, prepare_steps
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states import decoding
from linwalk_kernels.states.records import Posterior, StatePath, Steps


class _Decoded(NamedTuple):
    """One chunk's samples, and all that the kernels found for its steps."""

    samples: Samples
    clock: Clock
    prepared: PreparedSteps
    posterior: Posterior
    path: StatePath
    smoothed: Doubles  # (step, component): positions in the data's units, less any jumps


class _DecodedSegments(NamedTuple):
    """The segments of a decoded chunk, with an entry for each in every array."""

    track: Ints
    state: Ints
    start: Ints  # its first step
    stop: Ints  # one after its last step
    anchor: Ints  # where its motion sets out: the last sample before it, or its track's first
    origin: Doubles  # (segment, component): the smoothed position there, with any jumps put back
    drift: Doubles  # (segment, component): the mean velocity from there to its last sample


@dataclass(frozen=True)
class Labelling:
    """The analysis that `states` applies to each chunk. A cluster's workers get it pickled."""

    model: Model
    scaling: Scaling
    pixel_sizes: Doubles  # (component,): the quantisation step of the data, or zero
    position_errors: Doubles  # (state,): standard deviations, in the data's units
    min_length: int  # the fewest samples in a bout
    seed: int  # of the dither
    keep_samples: bool  # whether to give the table of samples

    def __call__(self, chunk: Chunk) -> Findings:
        """Label a chunk's tracks. Each also gets its "_time_in_states", for the states' shares."""
        decoded = self._decode(chunk)
        segments = _find_segments(decoded)
        tables = ChunkTables(chunk, decoded.clock)
        self._add_changes(tables, decoded, segments)
        self._add_segments(tables, decoded, segments)
        _add_outliers_and_samples(tables, decoded, self.keep_samples)
        return tables.findings({"_time_in_states": self._time_in_states(decoded)})

    def _decode(self, chunk: Chunk) -> _Decoded:
        """Run the kernels: the posterior, one segmentation from it, and the smoothed positions."""
        samples = chunk.samples
        clock = Clock(samples)
        prepared = prepare_steps(
            samples, clock, self.scaling, self.pixel_sizes, self.seed, int(chunk.given["number"][0])
        )
        spans_gap = steps_across_gaps(samples, prepared.rows)
        steps = without_gap_speeds(self.model, prepared.steps, spans_gap)
        n_steps = len(prepared.rows)
        posterior = posterior_of(self.model, steps, self.model.chain)

        path = StatePath.empty(n_steps)
        bounds = np.append(np.flatnonzero(steps.first), n_steps)
        decoding.decode(posterior, bounds, self.model.turn_rates, self.min_length, path)
        _merge_instants(path, steps, self.model.turn_rates)
        smoothed = prepared.positions - position_errors(self.model, steps, path)
        return _Decoded(samples, clock, prepared, posterior, path, self.scaling.to_data(smoothed))

    def _add_changes(
        self, tables: ChunkTables, decoded: _Decoded, segments: _DecodedSegments
    ) -> None:
        """Add the table of changes. A change's time is that of the last sample before it."""
        after = np.flatnonzero(decoded.path.begins[segments.start])
        before = after - 1
        probability = np.empty(len(after))
        lower, upper = np.empty((2, len(after)), np.int64)
        decoding.weigh_changes(
            decoded.posterior,
            decoded.path,
            self.model.turn_rates,
            segments.start[before],
            segments.start[after],
            segments.stop[after],
            probability,
            lower,
            upper,
        )

        directed = (self.model.reported_kinds == DIRECTED)[segments.state]
        angle = turning_angle(segments.drift[before], segments.drift[after])
        times = decoded.clock.times
        rows = decoded.prepared.rows
        tables.add_changes(
            segments.track[after],
            time=times[rows[segments.anchor[after]]],
            lower=times[rows[lower - 1]],
            upper=times[rows[upper - 1]],
            variables={
                "change_probability": probability,
                "change_from": segments.state[before],
                "change_to": segments.state[after],
                "change_angle": np.where(directed[before] & directed[after], angle, np.nan),
                "change_position": segments.origin[after],
            },
        )

    def _add_segments(
        self, tables: ChunkTables, decoded: _Decoded, segments: _DecodedSegments
    ) -> None:
        """Add the table of segments, with their velocities and places, and the gaps and bouts."""
        samples = decoded.samples
        clock = decoded.clock
        rows = decoded.prepared.rows
        anchor_rows = rows[segments.anchor]
        last_rows = rows[segments.stop - 1]
        # After a change a segment starts with the next row, even if that sample was left out.
        first_rows = np.where(decoded.path.begins[segments.start], anchor_rows + 1, anchor_rows)

        spans = time_spans(samples, clock, segments.track, clock.numbers[last_rows])
        smoothed = TrackInterpolator.through(samples, clock, rows, decoded.smoothed)
        errors = self.position_errors[segments.state]
        variables = {
            "segment_state": segments.state,
            "segment_duration": spans.durations,
            **heading_and_speed(segments.drift, samples.axes),
            "segment_path_speed": path_speeds(
                samples, clock, rows, anchor_rows, last_rows, segments.drift, errors
            ),
            "segment_drift": segments.drift,
            "segment_origin": segments.origin,
            "segment_centre": smoothed.at(segments.track, spans.middles),
        }
        tables.add_segments(segments.track, first_rows, last_rows, variables)
        tables.add_gaps_and_bouts(spans, rows)

    def _time_in_states(self, decoded: _Decoded) -> Doubles:
        """Return how long each track is expected to have been observed in each state."""
        samples = decoded.samples
        steps = decoded.prepared.steps
        times = np.zeros((samples.n_tracks, self.model.n_states))
        if len(steps.dt):
            observed = observed_steps(samples, decoded.clock, decoded.prepared.rows)
            of_steps = decoded.posterior.states * observed[:, None]
            track_starts = np.flatnonzero(steps.first)
            times[samples.ok] = np.add.reduceat(of_steps, track_starts)
        return times


def _merge_instants(path: StatePath, steps: Steps, turn_rates: Doubles) -> None:
    """Join each segment without duration to the one before, or at a track's start to the next.

    Such a segment holds only samples of one time, and so has no velocity.
    """
    if steps.dt.all():
        return
    starts = np.flatnonzero(steps.first | path.begins)
    lasts = np.add.reduceat(steps.dt * (steps.first == 0), starts) > 0
    track = np.cumsum(steps.first[starts], dtype=np.int64)
    lasting = np.flatnonzero(lasts)
    if lasts.all() or not len(lasting):
        return
    n_up_to = np.cumsum(lasts)
    before = lasting[np.maximum(n_up_to - 1, 0)]
    after = lasting[np.minimum(n_up_to, len(lasting) - 1)]
    host = np.where(track[before] == track, before, after)
    host = np.where(track[host] == track, host, np.arange(len(starts)))

    states = path.states[starts[host]]
    path.states[:] = states.repeat(np.diff(starts, append=len(steps.dt)))
    # Two segments of one state that now meet are one, unless that state can turn.
    is_change = (np.diff(states, prepend=0) != 0) | (turn_rates[states] > 0)
    path.begins[starts] = (np.diff(host, prepend=0) != 0) & is_change & (steps.first[starts] == 0)


def _jump_offsets(samples: Samples, rows: Ints) -> Doubles | float:
    """Return what the damage step took off these rows for their tracks' jumps; zero if nothing."""
    return samples.per_sample["offset"][rows] if "offset" in samples.per_sample else 0.0


def _find_segments(decoded: _Decoded) -> _DecodedSegments:
    """Cut the decoded path into segments, and measure each one's mean velocity."""
    samples, clock, prepared, _, path, smoothed = decoded
    rows = prepared.rows
    start = np.flatnonzero(prepared.steps.first | path.begins)
    stop = np.append(start[1:], len(rows))[: len(start)]  # the slice is for a chunk without any
    anchor = np.where(path.begins[start], start - 1, start)

    duration = clock.numbers[rows[stop - 1]] - clock.numbers[rows[anchor]]
    drift = smoothed[stop - 1] - smoothed[anchor]
    drift /= np.where(duration > 0, duration, np.nan)[:, None]
    return _DecodedSegments(
        track=samples.track_of(rows[start]),
        state=path.states[start].astype(np.int64),
        start=start,
        stop=stop,
        anchor=anchor,
        origin=smoothed[anchor] + _jump_offsets(samples, rows[anchor]),
        drift=drift,
    )


def _add_outliers_and_samples(tables: ChunkTables, decoded: _Decoded, keep_samples: bool) -> None:
    """Add the table of the samples that were set aside, and that of all samples.

    A sample that was set aside lies on the line between its neighbours. It has the state of the
    step across it, or of the nearest one.
    """
    samples, clock, prepared, posterior, path, smoothed = decoded
    used = prepared.rows
    rows = reported_rows(samples)
    aside = prepared.spikes
    if "set_aside" in samples.per_sample:  # the damage step left out some more
        aside = np.setdiff1d(rows, used, assume_unique=True)

    # The steps on either side of each, within its own track.
    insert_at = np.searchsorted(used, aside)
    track = samples.track_of(aside)
    bounds = np.searchsorted(used, samples.batch.bounds)
    before = np.maximum(insert_at - 1, bounds[track])
    after = np.minimum(insert_at, bounds[track + 1] - 1)

    early = clock.numbers[used[before]]
    late = clock.numbers[used[after]]
    share = (clock.numbers[aside] - early) / np.where(late > early, late - early, np.inf)
    interpolated = smoothed[before] + share[:, None] * (smoothed[after] - smoothed[before])
    interpolated += _jump_offsets(samples, aside)

    observed = samples.per_sample.get("observed", samples.batch.values)
    distances = norm(observed[aside] - interpolated)
    has_distance = ~np.isnan(distances)
    tables.add_outliers(aside[has_distance], distances[has_distance])
    if not keep_samples:
        return

    def merged(of_used: np.ndarray, of_aside: np.ndarray) -> np.ndarray:
        """Merge the values of the used samples and of those set aside, in the order of the rows."""
        return np.insert(of_used, insert_at, of_aside, axis=0) if len(aside) else of_used

    variables = {
        "sample_state": merged(path.states, path.states[after]).astype(np.int64),
        "sample_probability": merged(posterior.states, posterior.states[after]).clip(0, 1),
        "sample_position": merged(smoothed + _jump_offsets(samples, used), interpolated),
        "sample_observed": observed.take(rows, axis=0),
    }
    tables.add_samples(rows, variables)
