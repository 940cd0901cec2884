"""The way into the kernels of `segment`: prepare each track, search it, and fit what was found."""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.jobs import Batch
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.segment import noise_grid, output, search
from linwalk_kernels.segment.dither import EXACT_LINE
from linwalk_kernels.segment.edits import move_changes, range_around
from linwalk_kernels.segment.filtering import ROW_SIZE, smooth
from linwalk_kernels.segment.intervals import change_interval
from linwalk_kernels.segment.loading import Loaded, load_times, load_values
from linwalk_kernels.segment.noise_grid import (
    COARSE,
    FINE,
    LANES,
    N_ROWS,
    PERSISTENCE,
    RSS,
    SHARE,
    SPARE,
    block_likelihoods,
    dof_of,
)
from linwalk_kernels.segment.noise_levels import fit_noise_levels
from linwalk_kernels.segment.output import SegmentOutput
from linwalk_kernels.segment.prepare import SampleFacts, TrackWorkspace, build_track, prepare_track
from linwalk_kernels.segment.records import (
    ChangeSet,
    Noise,
    Penalties,
    Scratch,
    SearchPath,
    Settings,
    Track,
)
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutDoubles,
    OutDoubles2D,
    OutInts,
    any_bool,
    any_int,
    helper,
    kernel,
    routine,
)
from linwalk_kernels.simd.lanes import lane, sum_of
from linwalk_kernels.simd.references import by_reference

_VARIANCE_INFLATION = TUNING.variance_inflation
_STUDENT_WIDENING = 2.5  # at 95 %, Student's t² is about 1 + 2.5/dof times the normal's z²
_MOVES_WITHOUT_DITHER = 3  # rounds in which the changes settle on the true values
_ON_SAMPLE = 1e-7  # usual steps; a time this near a sample's differs only by rounding


class Whitening(NamedTuple):
    """How to put each track on axes on which its position errors are independent and equal."""

    n_axes: OutInts  # (track,): how many axes hold any noise; they come first
    to_axes: OutDoubles2D  # (track and axis, component): from the data to the axes
    bases: OutDoubles2D  # the same shape, and the way back: each axis as a vector of the data's
    isotropic_diffusion: OutDoubles2D  # (track, axis); see `prepare_track`
    dither_sizes: OutDoubles2D  # (track, component); see `dither_size`


@routine
def _try_shapes(
    track: Track, shapes: Doubles2D, n_changes: int, work: TrackWorkspace, out: OutDoubles
) -> None:
    """Fill `out` with twice the restricted log likelihood of each row of `Noise` in `shapes`.

    The changes are those that were found. A batch's shared noise is fitted from these numbers.
    """
    grid = work.scratch.grid
    for first in range(0, len(shapes), LANES):
        for k in range(LANES):
            grid[SHARE, FINE + k] = shapes[first + k, 0]
            grid[PERSISTENCE, FINE + k] = shapes[first + k, 1]
        noise_grid.evaluate(track, work.changes, n_changes, any_int(FINE), work.scratch)
        likelihoods = block_likelihoods(track, n_changes, grid, FINE)
        for k in range(LANES):
            out[first + k] = lane(likelihoods, k)


@routine
def _fill_trend_variances(
    track: Track, n_changes: int, work: TrackWorkspace, out: OutDoubles2D
) -> None:
    """Fill `out` (segment, axis) with the variance of each segment's velocity or level.

    It is the mean over the fine lanes of noise, weighted by their likelihood. Each segment is
    fitted alone, which allows for the doubt about where it ends.
    """
    grid = work.scratch.grid
    changes = work.changes
    weights = noise_grid.likelihood_weights(block_likelihoods(track, n_changes, grid, FINE))
    noise_variances = noise_grid.load_block(grid, RSS, FINE) / dof_of(track, n_changes)
    for k in range(n_changes + 1):
        start, stop = range_around(track, changes, n_changes, k, k - 1)
        axis = any_int(0)
        while axis < track.n_axes:
            terms = noise_grid.filter_block(
                track, any_int(FINE), axis, changes, any_int(0), start, stop, work.scratch
            )
            mean = sum_of(weights * noise_variances / terms.trend_precision)
            twin = noise_grid.twin_of(track, axis)
            out[k, axis] = _VARIANCE_INFLATION * mean
            out[k, twin] = out[k, axis]
            axis = twin + 1


@routine
def _fill_change_times(
    track: Track,
    noise: Noise,
    n_changes: int,
    variance: float,
    work: TrackWorkspace,
    out: OutDoubles2D,
) -> None:
    """Write each change's time and its 95 % interval, in usual steps, to its segment's row."""
    changes = work.changes
    # The variance is itself estimated, which widens an interval as it does Student's t.
    widened = variance * (1 + _STUDENT_WIDENING / dof_of(track, n_changes))
    for k in range(n_changes):
        start, stop = range_around(track, changes, n_changes, k, k)
        lower, upper = change_interval(track, noise, changes, k, start, stop, widened, work.scratch)
        out[k, output.TIME] = track.times[changes.first[k]] - changes.lead[k]
        out[k, output.LOWER] = lower
        out[k, output.UPPER] = upper


@routine
def _search_and_fit(
    values: Doubles2D,
    track: Track,
    index: int,
    first_segment: int,
    penalties: Doubles2D,
    shapes: Doubles2D,
    whitening: Whitening,
    settings: Settings,
    work: TrackWorkspace,
    out: SegmentOutput,
) -> int:
    """Find and fit the changes of track `index`, and return their number.

    It writes that track's rows of `out`, with its segments from `first_segment` on, and leaves the
    smoother's fit in the scratch. All is still on the track's own axes and in usual steps. `values`
    are the track's as they were given.
    """
    changes = work.changes
    scratch = work.scratch
    grid = scratch.grid
    n_samples = len(track.times)
    dim = values.shape[1]
    row = out.tracks[index]

    terms = penalties[index]
    task = search.ChangeSearch(
        Penalties(terms[0], terms[1], terms[2], terms[3]),
        settings.fit_noise,
        settings.given_noise,
        changes,
        work.path,
        scratch,
    )
    n_changes, excess, noise = search.find_changes(track, by_reference(task))
    row[output.EXCESS] = excess
    if scratch.stop[0]:
        return 0

    chosen_lane = FINE
    if settings.fit_noise:
        chosen_lane = noise_grid.likeliest_lane(track, n_changes, grid)
    else:
        # All fine lanes get the given noise. The coarse ones show whether another would fit better.
        _try_shapes(track, shapes, n_changes, work, out.trials[index])
        noise_grid.lay_coarse_grid(track, grid)
        grid[SHARE, SPARE] = noise.share
        grid[PERSISTENCE, SPARE] = noise.persistence
        noise_grid.evaluate(track, changes, n_changes, any_int(COARSE), scratch)
        for k in range(FINE, FINE + LANES):
            noise_grid.copy_lane(grid, SPARE, k)
    searched_rss = grid[RSS, chosen_lane]
    cautious, variance = noise_grid.cautious_noise(track, n_changes, grid)
    _fill_trend_variances(track, n_changes, work, out.trend_variances[first_segment:])

    # Take any dither out again, and let the changes settle on the true values.
    dither_sizes = whitening.dither_sizes[index]
    dithered = False
    for c in range(dim):
        dithered |= dither_sizes[c] > EXACT_LINE and dither_sizes[c] != 0
    if dithered:
        to_axes = whitening.to_axes[index * dim : (index + 1) * dim]
        load_values(values, n_samples, dither_sizes, np.nan, to_axes, work.loaded)
        for _ in range(_MOVES_WITHOUT_DITHER):
            move_changes(track, noise, changes, n_changes, 0.0, 0.0, any_bool(True), scratch)
        for block in any_int(COARSE), any_int(FINE):
            noise_grid.evaluate(track, changes, n_changes, block, scratch)

    _fill_change_times(track, cautious, n_changes, variance, work, out.segments[first_segment:])
    for k in range(n_changes):
        gain_in_variances = changes.gain[k] / searched_rss * dof_of(track, n_changes)
        out.segments[first_segment + k, output.SCORE] = math.sqrt(max(gain_in_variances, 0.0))

    # The final fit, and what its residuals say of the noise.
    final_rss = smooth(track, noise, changes, n_changes, scratch)
    row[output.DITHER_SHARE] = 1 - final_rss / searched_rss
    unused_levels = work.diffusion_factors  # no longer needed, so it serves as scratch
    row[output.RESIDUAL_LEVEL_RATIO] = fit_noise_levels(
        n_samples, track.n_axes, settings, scratch, unused_levels
    )
    row[output.LANE] = chosen_lane
    row[output.ISOTROPIC] = work.axis_diffusion[0] != 1
    output.describe_innovations(scratch.innovations, n_samples, track.n_axes, scratch.rows, row)
    for k in range(N_ROWS):
        for at in range(2 * LANES):
            out.grids[index * N_ROWS + k, at] = grid[k, at]
    return n_changes


@helper
def _to_data_time(
    times: Doubles, rows: OutInts, track: Track, usual_step: float, time: float
) -> float:
    """Convert a time in the track's usual steps to the data's own `times`.

    It counts back from the next sample, found by bisection, so that a time that lies on a sample
    becomes exactly that sample's. `rows` are the kept samples' places in `times`.
    """
    low = 0
    high = len(track.times) - 1
    while low < high:
        middle = (low + high) >> 1
        if track.times[middle] < time - _ON_SAMPLE:
            low = middle + 1
        else:
            high = middle
    steps_back = track.times[low] - time
    time_back = steps_back * usual_step if abs(steps_back) > _ON_SAMPLE else 0.0
    return times[rows[low]] - time_back


@kernel
def _segment_each_track(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    chosen: Ints,
    penalties: Doubles2D,
    shapes: Doubles2D,
    facts: SampleFacts,
    whitening: Whitening,
    settings: Settings,
    work: TrackWorkspace,
    out: SegmentOutput,
) -> int:
    """Load, search and fit each `chosen` track, and write its fit to `out` in the data's units.

    Returns the number of segments that were written.
    """
    work = by_reference(work)
    whitening = by_reference(whitening)
    out = by_reference(out)
    settings = by_reference(settings)
    loaded = work.loaded
    scratch = work.scratch
    dim = values.shape[1]
    ramp = settings.signal.ramp
    has_velocity = ramp > 0
    n_written = any_int(0)
    for index in chosen:
        start = bounds[index]
        stop = bounds[index + 1]
        own_times = times[start:stop]
        own_values = values[start:stop]
        own_facts = SampleFacts(facts.stated_errors[start:stop], facts.pieces[start:stop])
        n_axes = whitening.n_axes[index]
        to_axes = whitening.to_axes[index * dim : (index + 1) * dim]
        bases = whitening.bases[index * dim :]

        n_present, usual_step = load_times(own_times, own_values, settings.usual_step, ramp, loaded)
        dither_sizes = whitening.dither_sizes[index]
        load_values(own_values, n_present, dither_sizes, settings.dither_phase, to_axes, loaded)
        n_kept, level_ratio = prepare_track(
            work, own_facts, n_present, n_axes, whitening.isotropic_diffusion[index], settings
        )
        out.tracks[index, output.LEVEL_RATIO] = level_ratio
        out.tracks[index, output.USUAL_STEP] = usual_step
        track = by_reference(build_track(work, own_facts, n_kept, n_axes, settings))
        n_changes = 0
        if n_axes:  # else the track is exactly straight
            n_changes = _search_and_fit(
                own_values,
                track,
                index,
                n_written,
                penalties,
                shapes,
                whitening,
                settings,
                work,
                out,
            )
        if scratch.stop[0]:
            break

        # A smoothed position is the sample less its estimated position error.
        for i in range(n_kept):
            out.kept[start + loaded.rows[i]] = 1
            for c in range(dim):
                position = own_values[loaded.rows[i], c]
                for axis in range(n_axes):
                    position -= scratch.errors[i, axis] * bases[axis, c]
                out.smoothed[start + loaded.rows[i], c] = position

        # Bring the changes and the trends back to the data's times and axes.
        segments = out.segments[n_written : n_written + n_changes + 1]
        for k in range(n_changes):
            for column in range(output.TIME, output.UPPER + 1):
                time = segments[k, column]
                segments[k, column] = _to_data_time(own_times, loaded.rows, track, usual_step, time)
        for k in range(n_changes + 1):
            first, after = range_around(track, work.changes, n_changes, k, k - 1)
            segments[k, output.FIRST_ROW] = start + loaded.rows[first]
            segments[k, output.LAST_ROW] = start + loaded.rows[after - 1]
            for c in range(dim):
                # A series counts from its first sample, which may have been set aside.
                trend = loaded.slope[c] if has_velocity else own_values[loaded.rows[0], c]
                for axis in range(n_axes):
                    trend += scratch.trends[k, axis] * bases[axis, c]
                out.trends[n_written + k, c] = trend / usual_step if has_velocity else trend
        output.trace_path(
            own_times,
            own_values,
            out.kept[start:stop],
            loaded.rows,
            work.error_factors,
            has_velocity,
            segments,
            out.trends[n_written:],
            out.origins[n_written:],
            out.fitted[start:stop],
        )
        out.n_changes[index] = n_changes
        n_written = n_written + n_changes + 1
    return n_written


def workspace_bytes(longest: int, dim: int) -> int:
    """Return about how much memory one thread needs for a track of `longest` samples."""
    width = dim + dim % 2
    doubles_per_sample = 9 * width + 17
    return 8 * longest * doubles_per_sample


def allocate_workspace(longest: int, dim: int, min_length: int) -> TrackWorkspace:
    """Allocate the memory in which tracks of up to `longest` samples are searched in turn."""
    width = dim + dim % 2  # axes are filtered in pairs
    most_changes = longest // min_length + 2
    first_set_size = longest // max(min_length, TUNING.first_spacing) + 2
    path_size = search.PATH_ROOM * first_set_size + most_changes
    n_sets = search.MOST_SETS + 1
    return TrackWorkspace(
        loaded=Loaded.empty(longest, dim),
        outlying=np.zeros(longest, np.uint8),
        error_factors=np.empty(longest),
        diffusion_factors=np.empty(longest),
        axis_diffusion=np.ones(width),
        jump_variances=np.empty(longest),
        n_irregular=np.empty(longest, np.int64),
        changes=ChangeSet(
            first=np.empty(most_changes, np.int64),
            lead=np.empty(most_changes),
            gain=np.empty(most_changes),
        ),
        path=SearchPath(
            first=np.empty(path_size, np.int64),
            lead=np.empty(path_size),
            bounds=np.empty(n_sets, np.int64),
            rss=np.empty((n_sets, LANES)),
            log_dets=np.empty((n_sets, LANES)),
            likelihoods=np.empty(n_sets),
        ),
        scratch=Scratch(
            rows=np.empty(longest * width * ROW_SIZE // 2),
            ends=np.empty(max(most_changes * ROW_SIZE, 3 * LANES)),
            gains=np.empty(longest + 1),
            sizes=np.empty(longest),
            trends=np.empty((most_changes, width)),
            errors=np.empty((longest, width)),
            innovations=np.empty((longest, width)),
            grid=np.ones((N_ROWS, 3 * LANES)),
            stop=stop_flag(),
        ),
    )


def segment_tracks(
    batch: Batch,
    times: Doubles,
    chosen: Ints,
    penalties: Doubles2D,
    facts: SampleFacts,
    whitening: Whitening,
    settings: Settings,
    *,
    shapes: Doubles2D,
    keep_fitted: bool,
) -> SegmentOutput:
    """Find and fit the changes of the `chosen` tracks, each with its row of `Penalties`.

    Their times must not descend, and each needs `FEWEST_KEPT` samples at distinct times. If the
    noise is given, `shapes` are rows of `Noise` to try beside it, in whole blocks of lanes.
    """
    n_samples, dim = batch.values.shape
    n_tracks = len(batch.bounds) - 1
    longest = int(np.diff(batch.bounds)[chosen].max(initial=1))
    most_segments = n_samples // settings.min_length + n_tracks
    trends, origins, trend_variances = np.zeros((3, most_segments, dim))
    out = SegmentOutput(
        tracks=np.zeros((n_tracks, output.TRACK_COLUMNS)),
        n_changes=np.zeros(n_tracks, np.int64),
        grids=np.ones((n_tracks * N_ROWS, 2 * LANES)),
        trials=np.zeros((n_tracks, len(shapes))),
        segments=np.zeros((most_segments, output.SEGMENT_COLUMNS)),
        trends=trends,
        origins=origins,
        trend_variances=trend_variances,
        fitted=np.full((n_samples if keep_fitted else 0, dim), np.nan),
        smoothed=np.full((n_samples, dim), np.nan),
        kept=np.zeros(n_samples, np.uint8),
    )
    out.tracks[:, output.EXCESS] = -np.inf

    work = allocate_workspace(longest, dim, settings.min_length)
    values = batch.values
    bounds = batch.bounds
    n_segments = _segment_each_track(
        times, values, bounds, chosen, penalties, shapes, facts, whitening, settings, work, out
    )
    raise_if_stopped()
    # Copies let go of the room that was not needed.
    return out._replace(
        segments=out.segments[:n_segments].copy(),
        trends=out.trends[:n_segments].copy(),
        origins=out.origins[:n_segments].copy(),
        trend_variances=out.trend_variances[:n_segments].copy(),
    )
