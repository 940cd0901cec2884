"""`segment` for a batch: prepare each track, search it, and fit what was found."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.jobs import Batch
from linwalk_kernels.motion.law import LEAP
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.segmenting import noise_fit, prepare, report, roughness, search
from linwalk_kernels.segmenting.noise_fit import COARSE, LANES, SQUARES, VOLUME
from linwalk_kernels.segmenting.prepare import FEWEST_KEPT, Frame, Limits
from linwalk_kernels.segmenting.records import Knots, Noise, Path, Prices, Scratch, Track
from linwalk_kernels.segmenting.report import Output
from linwalk_kernels.segmenting.roughness import Raw
from linwalk_kernels.segmenting.rounding import STRAIGHT
from linwalk_kernels.segmenting.scan import LONG_GAP, ROW
from linwalk_kernels.segmenting.smooth import interval, smooth
from linwalk_kernels.vectors.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutDoubles,
    OutDoubles2D,
    OutInts,
    any_bool,
    any_int,
    kernel,
    routine,
)
from linwalk_kernels.vectors.references import by_reference

_END = 3  # samples at either end whose outliers only a fitted model can tell from a turn


class Settings(NamedTuple):
    white: bool
    margin: int  # the fewest samples in a segment
    resolution: float
    phase: float  # of the ripple in `rounding`
    limits: Limits
    spare_motion: bool  # whether samples in a swift move are safe from being taken for outliers


class Known(NamedTuple):
    """What is known of each sample beforehand. Either may be empty."""

    errors: OutDoubles  # as stated, in any unit
    pieces: OutInts  # a number that rises at jumps


class Workspace(NamedTuple):
    raw: Raw
    frame: Frame
    error: OutDoubles
    diffusion: OutDoubles
    axis_diffusion: OutDoubles
    leaps: OutDoubles
    knots: Knots
    trends: OutDoubles2D
    ends: OutDoubles
    path: Path
    scratch: Scratch


@routine
def _track_in(work: Workspace, pieces: OutInts, count: int, used: int) -> Track:
    raw, regular, jumps = work.raw, True, False
    for i in range(1, count if len(pieces) else 0):
        jump = pieces[raw.rows[i]] != pieces[raw.rows[i - 1]]
        work.leaps[i], jumps = LEAP * jump, jumps | jump
    for i in range(1, count):
        regular &= raw.times[i] - raw.times[i - 1] <= LONG_GAP
    return Track(
        raw.times[:count],
        raw.values,
        work.error,
        work.diffusion,
        work.axis_diffusion,
        work.leaps,
        jumps,
        used,
        regular,
        raw.moves,
    )


@routine
def _fit_null(
    track: Track, work: Workspace, white: bool, even_axes: bool, even_times: bool
) -> tuple[int, float]:
    """Lay the coarse grid, with diffusion that follows the error's shape and size or does not."""
    prepare.relative_diffusion(work.frame, track.dim, even_axes, work.axis_diffusion)
    for i in range(len(track.times)):
        work.diffusion[i] = 1.0 if even_times else work.error[i]
    lanes = work.scratch.lanes
    noise_fit.lay_coarse_grid(track, lanes, white)
    noise_fit.evaluate_null(track, work.knots, lanes, any_int(COARSE))
    verdict = noise_fit.judge(track, any_int(0), lanes, any_int(COARSE))
    return verdict.lane, verdict.likelihood


@routine
def _prepare(
    values: Doubles2D, known: Known, count: int, settings: Settings, work: Workspace
) -> tuple[int, int]:
    """The samples kept, and the axes with noise. The coarse grid gets the fit without changes."""
    raw, frame, scratch, white = work.raw, work.frame, work.scratch, settings.white
    prepare.centre(values, raw, count, frame, settings.resolution, settings.phase)
    stated = len(known.errors) > 0
    prepare.plain_axes(raw, count, frame, white or stated)
    noisy = unequal = varies = False
    for c in range(raw.dim):
        noisy |= frame.deviations[c] > 0
    mean = 0.0
    for i in range(count if stated else 0):
        mean += known.errors[raw.rows[i]] ** 2 / count
    for i in range(count):
        work.error[i] = known.errors[raw.rows[i]] ** 2 / mean if stated else 1.0
    if noisy and not white and not stated:
        count, unequal, varies = prepare.fit_error(
            raw, count, frame, settings.limits, settings.spare_motion, work.error, scratch
        )
    track = by_reference(
        _track_in(work, known.pieces, count, prepare.turn_to_axes(raw, count, frame))
    )
    if not track.dim:
        return count, track.dim

    # An unequal error may be the microscope's alone, or the diffusion may share its shape.
    choices, best, likeliest, lane = (
        1 + (unequal and raw.moves) + 2 * (varies and raw.moves),
        0,
        -np.inf,
        0,
    )
    for choice in range(choices - 1, -1, -1):
        if choice & (choices - 1) == choice:
            lane, likelihood = _fit_null(
                track, work, white, choice & 1 > 0, choice & 2 > 0 or stated
            )
            if likelihood >= likeliest:
                best, likeliest = choice, likelihood
    if best:
        lane = _fit_null(track, work, white, best & 1 > 0, best & 2 > 0 or stated)[0]
    if white:
        return count, track.dim

    noise, none = noise_fit.noise_in(scratch.lanes, lane), any_int(0)
    smooth(track, noise, work.knots, none, white, work.trends, raw.distances, work.ends, scratch)
    variance = scratch.lanes[SQUARES, lane] / noise_fit.freedom(track, 0)
    for start in 0, count - _END - 1:
        worst, size = -1, settings.limits.far * track.dim * variance
        for i in range(start, start + _END + 1):
            if scratch.sizes[i] > size:
                worst, size = i, scratch.sizes[i]
        if 0 <= worst < _END or worst >= count - _END:
            raw.rows[worst] = ~raw.rows[worst]
    left = roughness.set_aside(raw, count, work.error, FEWEST_KEPT)
    if left < count:
        track = by_reference(_track_in(work, known.pieces, left, track.dim))
        _fit_null(track, work, white, best & 1 > 0, best & 2 > 0 or stated)
    return left, track.dim


@routine
def _diffusion_gain(track: Track, count: int, work: Workspace) -> float:
    lanes, grid = work.scratch.lanes, any_int(COARSE)
    noise_fit.lay_coarse_grid(track, lanes, any_bool(False))
    noise_fit.evaluate(track, work.knots, count, any_int(0), len(track.times), lanes, grid)
    white = -noise_fit.freedom(track, count) * np.log(lanes[SQUARES, grid]) - lanes[VOLUME, grid]
    return noise_fit.judge(track, count, lanes, grid).likelihood - white


@routine
def _analyse(
    values: Doubles2D,
    track: Track,
    unit: float,
    prices: Prices,
    settings: Settings,
    work: Workspace,
    row: OutDoubles,
    segments: OutDoubles2D,
    variances: OutDoubles2D,
) -> int:
    """Find and fit the changes. Leaves the trends in `work`, and times in the track's own unit."""
    knots, scratch, frame, raw = work.knots, work.scratch, work.frame, work.raw
    n, margin = len(track.times), settings.margin
    count, row[report.EXCESS], noise, variance, row[report.SMOOTH] = search.find_changes(
        track, prices, margin, settings.white, knots, work.path, scratch
    )
    if scratch.stop[0]:
        return 0
    if settings.white:
        row[report.DIFFUSION_GAIN] = _diffusion_gain(track, count, work)
    measured, staircase = variance, False
    for c in range(raw.dim):
        staircase |= STRAIGHT < frame.ripples[c] < 0
        if STRAIGHT < frame.ripples[c] != 0:
            row[report.RIPPLED] = 1
    if row[report.RIPPLED]:
        prepare.load_values(values, raw, n, frame, 0.0, any_bool(False))
        prepare.turn_to_axes(raw, n, frame)
        for _ in range(3):
            search.move(track, noise, knots, count, margin, 0.0, any_bool(True), np.inf, scratch)
        measured = noise_fit.variance_at(track, knots, count, noise, scratch.lanes)
        row[report.RIPPLED] += measured < 0.8 * variance or staircase
    report.describe_noise(track, noise, measured, unit, frame, row)
    if noise.ratio <= noise_fit.white_noise(track).ratio and track.moves:
        row[report.STEP_VARIANCE] = 0

    # The diffusion is an estimate, and too little narrows the intervals more than too much widens.
    doubt = 5 / np.sqrt(noise_fit.informative_samples(track, noise)) if track.moves else 0.0
    wanders = noise.ratio > noise_fit.white_noise(track).ratio
    cautious = Noise(noise.ratio + min(doubt, 1.0) * wanders, noise.persistence)
    for k in range(count):
        start, stop = search.neighbours(track, knots, count, k, k)
        first, lead = knots.first[k], knots.lead[k]
        # The variance is itself estimated, which widens an interval as it does Student's t.
        widened = variance * (1 + 2.5 / noise_fit.freedom(track, count))
        lower, upper = interval(track, cautious, start, first, lead, stop, widened, scratch)
        segments[k, report.TIME] = (
            track.times[first] - lead if track.moves else track.times[first - 1]
        )
        segments[k, report.LOWER], segments[k, report.UPPER] = lower, upper
        segments[k, report.SCORE] = np.sqrt(max(knots.gain[k], 0.0) / variance)
    for apart in True, False:
        smooth(track, noise, knots, count, apart, work.trends, raw.distances, work.ends, scratch)
        for k in range(count + 1 if apart else 0):
            for a in range(track.dim):
                variances[k, a] = work.trends[k, a] * variance
    report.describe_innovations(raw.distances, n, track.dim, row)
    return count


@kernel
def _segment(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    chosen: Ints,
    prices: Doubles2D,
    known: Known,
    settings: Settings,
    work: Workspace,
    out: Output,
) -> int:
    work = by_reference(work)
    raw, frame, dim, written = work.raw, work.frame, work.raw.dim, 0
    for index in chosen:
        start, stop = bounds[index], bounds[index + 1]
        own_times, own_values, kept = times[start:stop], values[start:stop], out.kept[start:stop]
        present, unit = prepare.load_times(own_times, own_values, raw, work.scratch)
        zero_time = own_times[raw.rows[0]]
        own = Known(known.errors[start:stop], known.pieces[start:stop])
        left, axes = _prepare(own_values, own, present, settings, work)
        track = by_reference(_track_in(work, own.pieces, left, axes))
        count, cost = 0, prices[index]
        segments, variances = out.segments[written:], out.variances[written:]
        if track.dim:
            own_prices = Prices(cost[0], cost[1], cost[2], cost[3], cost[4])
            count = _analyse(
                own_values,
                track,
                unit,
                own_prices,
                settings,
                work,
                out.tracks[index],
                segments,
                variances,
            )
        if work.scratch.stop[0]:
            break
        for i in range(len(track.times)):
            kept[raw.rows[i]] = 1
        for k in range(count):
            for column in report.TIME, report.LOWER, report.UPPER:
                segments[k, column] = _data_time(
                    own_times, raw, track, zero_time, unit, segments[k, column]
                )
        for k in range(count + 1):
            first, after = search.neighbours(track, work.knots, count, k, k - 1)
            segments[k, report.FIRST_ROW] = start + raw.rows[first]
            segments[k, report.LAST_ROW] = start + raw.rows[after - 1]
        for c in range(dim):
            for a in range(track.dim):
                along = frame.vectors[a, c] * frame.deviations[a]
                out.bases[index * dim + a, c] = along / unit if raw.moves else along
            for k in range(count + 1):
                trend = frame.slope[c] / unit if raw.moves else frame.origin[c]
                for a in range(track.dim):
                    trend += work.trends[k, a] * out.bases[index * dim + a, c]
                out.trends[written + k, c] = trend
        report.trace_path(
            own_times,
            own_values,
            kept,
            raw.rows,
            work.error,
            raw.moves,
            segments[: count + 1],
            out.trends[written:],
            out.positions[written:],
            out.fitted[start:stop],
        )
        out.changes[index], written = count, written + count + 1
    return written


@routine
def _data_time(
    times: Doubles, raw: Raw, track: Track, zero: float, unit: float, time: float
) -> float:
    """A time that lies on a sample becomes exactly that sample's."""
    low, high = 0, len(track.times) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if track.times[middle] < time - 1e-7 else (low, middle)
    return times[raw.rows[low]] if abs(track.times[low] - time) <= 1e-7 else zero + time * unit


def workspace_bytes(longest: int, dim: int) -> int:
    return 8 * longest * (7 * (dim + dim % 2) + 17)


def _workspace(longest: int, dim: int, moves: bool, margin: int) -> Workspace:
    width, most = dim + dim % 2, longest // margin + 2
    path = search.PATH_ROOM * (longest // max(margin, search.SPACING) + 2) + most

    def samples() -> OutDoubles:
        return np.empty(longest + 1)

    def square() -> OutDoubles2D:
        return np.zeros((dim, dim))

    rows, points = np.empty(longest, np.int64), np.zeros((2, longest, width))
    sets = search.MOST_SETS + 1
    return Workspace(
        Raw(samples(), points[0], rows, points[1], dim, moves),
        Frame(
            np.zeros(dim), np.zeros(dim), np.zeros(dim), square(), np.zeros(dim), square(), square()
        ),
        samples(),
        samples(),
        np.ones(width),
        np.zeros(longest + 1),
        Knots(np.empty(most, np.int64), np.empty(most), np.empty(most)),
        np.empty((most, width)),
        np.empty(most * ROW),
        Path(
            np.empty(path, np.int64), np.empty(path), np.empty(sets, np.int64), *np.empty((3, sets))
        ),
        Scratch(
            np.empty(longest * width * ROW // 2),
            samples(),
            samples(),
            samples(),
            np.zeros((noise_fit.ROWS, 2 * LANES)),
            stop_flag(),
        ),
    )


def segment_tracks(
    batch: Batch,
    times: Doubles,
    chosen: Ints,
    prices: Doubles2D,
    known: Known,
    settings: Settings,
    *,
    moves: bool,
    fitted: bool,
) -> Output:
    """Segment the `chosen` tracks, each with its row of `Prices`.

    Their times must not descend, and each needs `FEWEST_KEPT` samples at distinct times.
    """
    (size, dim), tracks = batch.values.shape, len(batch.bounds) - 1
    longest = int(np.diff(batch.bounds)[chosen].max(initial=1))
    most = size // settings.margin + tracks
    trends, positions, variances = np.zeros((3, most, dim))
    out = Output(
        np.zeros((tracks, report.TRACK_COLUMNS)),
        np.zeros(tracks, np.int64),
        np.zeros((tracks * dim, dim)),
        np.zeros((most, report.SEGMENT_COLUMNS)),
        trends,
        positions,
        variances,
        np.full((size if fitted else 0, dim), np.nan),
        np.zeros(size, np.uint8),
    )
    out.tracks[:, report.EXCESS] = -np.inf
    work = _workspace(longest, dim, moves, settings.margin)
    rows = _segment(times, batch.values, batch.bounds, chosen, prices, known, settings, work, out)
    raise_if_stopped()
    return out._replace(
        segments=out.segments[:rows].copy(),
        trends=out.trends[:rows].copy(),
        positions=out.positions[:rows].copy(),
        variances=out.variances[:rows].copy(),
    )
