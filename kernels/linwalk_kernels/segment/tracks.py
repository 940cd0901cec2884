"""`segment` for a batch: prepare each track, search it, and fit what was found."""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.jobs import Batch
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.segment import noise as fitting
from linwalk_kernels.segment import report, search
from linwalk_kernels.segment.intervals import interval
from linwalk_kernels.segment.knots import move, neighbours
from linwalk_kernels.segment.levels import fit_levels
from linwalk_kernels.segment.loading import Loaded, load_times, load_values
from linwalk_kernels.segment.noise import COARSE, FINE, LANES, PERSISTENCE, SHARE, SQUARES
from linwalk_kernels.segment.passes import ROW, smooth
from linwalk_kernels.segment.prepare import Known, Workspace, prepare, track_in
from linwalk_kernels.segment.records import Knots, Noise, Path, Prices, Scratch, Settings, Track
from linwalk_kernels.segment.report import Output
from linwalk_kernels.segment.rounding import STRAIGHT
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

_CAUTION = TUNING.caution


class Frames(NamedTuple):
    """For each track, the axes on which its errors are independent and equal."""

    used: OutInts  # how many hold any noise; they come first
    to_axes: OutDoubles2D  # (track and axis, component)
    bases: OutDoubles2D  # the same: each axis as a vector of the data's
    evenness: OutDoubles2D  # (track, axis); see `prepare`
    ripples: OutDoubles2D  # (track, component); see `ripple_size`


@routine
def _try_shapes(
    track: Track, shapes: Doubles2D, count: int, work: Workspace, out: OutDoubles
) -> None:
    grid = work.scratch.grid
    for first in range(0, len(shapes), LANES):
        for k in range(LANES):
            grid[SHARE, FINE + k] = shapes[first + k, 0]
            grid[PERSISTENCE, FINE + k] = shapes[first + k, 1]
        fitting.evaluate(track, work.knots, count, any_int(FINE), work.scratch)
        for k in range(LANES):
            out[first + k] = lane(fitting.likelihoods(track, count, grid, FINE), k)


@routine
def _trend_variances(track: Track, count: int, work: Workspace, out: OutDoubles2D) -> None:
    """The mean over the shapes of noise that the data allow.

    Each segment is fitted alone, which allows for the doubt about where it ends.
    """
    grid = work.scratch.grid
    knots = work.knots
    weights = fitting.weights_of(fitting.likelihoods(track, count, grid, FINE))
    sizes = fitting.block(grid, SQUARES, FINE) / fitting.freedom(track, count)
    for k in range(count + 1):
        (start, stop) = neighbours(track, knots, count, k, k - 1)
        axis = any_int(0)
        while axis < track.dim:
            fit = fitting.filter_lanes(
                track, any_int(FINE), axis, knots, any_int(0), start, stop, work.scratch
            )
            mean = _CAUTION * sum_of(weights * sizes / fit.precision)
            out[k, axis] = out[k, fitting.twin_of(track, axis)] = mean
            axis = fitting.twin_of(track, axis) + 1


@routine
def _time_changes(
    track: Track, noise: Noise, count: int, variance: float, work: Workspace, out: OutDoubles2D
) -> None:
    knots = work.knots
    # The variance is itself estimated, which widens an interval as it does Student's t.
    widened = variance * (1 + 2.5 / fitting.freedom(track, count))
    for k in range(count):
        start, stop = neighbours(track, knots, count, k, k)
        bounds = interval(track, noise, knots, k, start, stop, widened, work.scratch)
        out[k, report.LOWER], out[k, report.UPPER] = bounds
        out[k, report.TIME] = track.times[knots.first[k]] - knots.lead[k]


@routine
def _analyse(
    values: Doubles2D,
    track: Track,
    index: int,
    written: int,
    prices: Doubles2D,
    shapes: Doubles2D,
    frames: Frames,
    settings: Settings,
    work: Workspace,
    out: Output,
) -> int:
    """Find and fit the changes, on the track's own axes and in its own unit of time."""
    knots = work.knots
    scratch = work.scratch
    grid = work.scratch.grid
    n = len(track.times)
    row = out.tracks[index]
    dim = values.shape[1]
    ripples = frames.ripples[index]
    own = Prices(prices[index, 0], prices[index, 1], prices[index, 2], prices[index, 3])
    task = search.Search(own, settings.fitted, settings.given, knots, work.path, scratch)
    count, row[report.EXCESS], noise = search.find_changes(track, by_reference(task))
    if scratch.stop[0]:
        return 0
    chosen = FINE
    if settings.fitted:
        chosen = fitting.likeliest(track, count, grid)
    else:
        _try_shapes(track, shapes, count, work, out.trials[index])
        fitting.lay_coarse_grid(track, grid)
        grid[SHARE, fitting.SPARE], grid[PERSISTENCE, fitting.SPARE] = noise
        fitting.evaluate(track, knots, count, any_int(COARSE), scratch)
        for k in range(FINE, FINE + LANES):
            fitting.copy_lane(grid, fitting.SPARE, k)
    searched = grid[SQUARES, chosen]
    rippled = False
    cautious, variance = fitting.cautious_noise(track, count, grid)
    _trend_variances(track, count, work, out.variances[written:])
    for c in range(dim):
        rippled |= STRAIGHT < ripples[c] != 0
    if rippled:
        to_axes = frames.to_axes[index * dim : (index + 1) * dim]
        load_values(values, n, ripples, np.nan, to_axes, work.loaded)
        for _ in range(3):
            move(track, noise, knots, count, 0.0, 0.0, any_bool(True), scratch)
        for lanes in any_int(COARSE), any_int(FINE):
            fitting.evaluate(track, knots, count, lanes, scratch)
    _time_changes(track, cautious, count, variance, work, out.segments[written:])
    for k in range(count):
        gain = knots.gain[k] / searched * fitting.freedom(track, count)
        out.segments[written + k, report.SCORE] = math.sqrt(max(gain, 0.0))
    row[report.RIPPLE_SHARE] = 1 - smooth(track, noise, knots, count, scratch) / searched
    row[report.UNFITTED_LEVELS] = fit_levels(n, track.dim, settings, scratch, work.diffusion)
    row[report.LANE] = chosen
    row[report.EVEN] = work.axis_diffusion[0] != 1
    report.describe_innovations(scratch.innovations, n, track.dim, scratch.rows, row)
    for k in range(fitting.ROWS):
        for at in range(2 * LANES):
            out.grids[index * fitting.ROWS + k, at] = grid[k, at]
    return count


@helper
def _data_time(times: Doubles, rows: OutInts, track: Track, unit: float, time: float) -> float:
    """A time that lies on a sample becomes exactly that sample's."""
    low = 0
    high = len(track.times) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if track.times[middle] < time - 1e-7 else (low, middle)
    ahead = track.times[low] - time
    return times[rows[low]] - (ahead * unit if abs(ahead) > 1e-7 else 0.0)


@kernel
def _segment(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    chosen: Ints,
    prices: Doubles2D,
    shapes: Doubles2D,
    known: Known,
    frames: Frames,
    settings: Settings,
    work: Workspace,
    out: Output,
) -> int:
    work = by_reference(work)
    frames = by_reference(frames)
    out = by_reference(out)
    settings = by_reference(settings)
    dim = values.shape[1]
    written = any_int(0)
    loaded = work.loaded
    scratch = work.scratch
    ramp = settings.signal.ramp
    for index in chosen:
        start = bounds[index]
        stop = bounds[index + 1]
        axes = frames.used[index]
        own_times = times[start:stop]
        own = values[start:stop]
        row = out.tracks[index]
        n, unit = load_times(own_times, own, settings.unit, ramp, loaded)
        to_axes = frames.to_axes[index * dim : (index + 1) * dim]
        bases = frames.bases[index * dim :]
        load_values(own, n, frames.ripples[index], settings.phase, to_axes, loaded)
        along = Known(known.errors[start:stop], known.pieces[start:stop])
        n, row[report.LEVELS] = prepare(work, along, n, axes, frames.evenness[index], settings)
        track = by_reference(track_in(work, along, n, axes, settings))
        count = 0
        if axes:
            count = _analyse(
                own, track, index, written, prices, shapes, frames, settings, work, out
            )
        if scratch.stop[0]:
            break
        segments = out.segments[written : written + count + 1]
        row[report.UNIT] = unit
        for i in range(n):
            out.kept[start + loaded.rows[i]] = 1
            for c in range(dim):
                position = own[loaded.rows[i], c]
                for a in range(axes):
                    position -= scratch.errors[i, a] * bases[a, c]
                out.smoothed[start + loaded.rows[i], c] = position
        for k in range(count + 1):
            for column in range(report.TIME, report.UPPER + 1 if k < count else 0):
                segments[k, column] = _data_time(
                    own_times, loaded.rows, track, unit, segments[k, column]
                )
            first, after = neighbours(track, work.knots, count, k, k - 1)
            segments[k, report.FIRST_ROW] = start + loaded.rows[first]
            segments[k, report.LAST_ROW] = start + loaded.rows[after - 1]
            for c in range(dim):
                # A series counts from its first sample, which may have been set aside.
                trend = loaded.slope[c] if ramp else own[loaded.rows[0], c]
                for a in range(axes):
                    trend += scratch.trends[k, a] * bases[a, c]
                out.trends[written + k, c] = trend / unit if ramp else trend
        report.trace_path(
            own_times,
            own,
            out.kept[start:stop],
            loaded.rows,
            work.error,
            ramp > 0,
            segments,
            out.trends[written:],
            out.positions[written:],
            out.fitted[start:stop],
        )
        out.changes[index] = count
        written = written + count + 1
    return written


def workspace_bytes(longest: int, dim: int) -> int:
    return 8 * longest * (9 * (dim + dim % 2) + 17)


def workspace(longest: int, dim: int, margin: int) -> Workspace:
    width = dim + dim % 2
    most = longest // margin + 2
    path = search.PATH_ROOM * (longest // max(margin, TUNING.spacing) + 2) + most
    sets = search.MOST_SETS + 1
    return Workspace(
        loaded=Loaded.empty(longest, dim),
        outlying=np.zeros(longest, np.uint8),
        error=np.empty(longest),
        diffusion=np.empty(longest),
        axis_diffusion=np.ones(width),
        leaps=np.empty(longest),
        oddities=np.empty(longest, np.int64),
        knots=Knots(np.empty(most, np.int64), np.empty(most), np.empty(most)),
        path=Path(
            np.empty(path, np.int64),
            np.empty(path),
            np.empty(sets, np.int64),
            np.empty((sets, LANES)),
            np.empty((sets, LANES)),
            np.empty(sets),
        ),
        scratch=Scratch(
            rows=np.empty(longest * width * ROW // 2),
            ends=np.empty(max(most * ROW, 3 * LANES)),
            gains=np.empty(longest + 1),
            sizes=np.empty(longest),
            trends=np.empty((most, width)),
            errors=np.empty((longest, width)),
            innovations=np.empty((longest, width)),
            grid=np.ones((fitting.ROWS, 3 * LANES)),
            stop=stop_flag(),
        ),
    )


def segment_tracks(
    batch: Batch,
    times: Doubles,
    chosen: Ints,
    prices: Doubles2D,
    known: Known,
    frames: Frames,
    settings: Settings,
    *,
    shapes: Doubles2D,
    fitted: bool,
) -> Output:
    """Segment the `chosen` tracks, each with its row of `Prices`.

    Their times must not descend, and each needs `FEWEST_KEPT` samples at distinct times. If the
    noise is given, `shapes` are rows of `Noise` to try beside it, in whole blocks of lanes.
    """
    (size, dim) = batch.values.shape
    tracks = len(batch.bounds) - 1
    longest = int(np.diff(batch.bounds)[chosen].max(initial=1))
    most = size // settings.margin + tracks
    trends, positions, variances = np.zeros((3, most, dim))
    out = Output(
        tracks=np.zeros((tracks, report.TRACK_COLUMNS)),
        changes=np.zeros(tracks, np.int64),
        grids=np.ones((tracks * fitting.ROWS, 2 * LANES)),
        trials=np.zeros((tracks, len(shapes))),
        segments=np.zeros((most, report.SEGMENT_COLUMNS)),
        trends=trends,
        positions=positions,
        variances=variances,
        fitted=np.full((size if fitted else 0, dim), np.nan),
        smoothed=np.full((size, dim), np.nan),
        kept=np.zeros(size, np.uint8),
    )
    out.tracks[:, report.EXCESS] = -np.inf
    given = prices, shapes, known, frames, settings, workspace(longest, dim, settings.margin)
    rows = _segment(times, batch.values, batch.bounds, chosen, *given, out)
    raise_if_stopped()
    return out._replace(
        segments=out.segments[:rows].copy(),
        trends=out.trends[:rows].copy(),
        positions=out.positions[:rows].copy(),
        variances=out.variances[:rows].copy(),
    )
