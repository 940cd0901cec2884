"""The likelihood of a set of changes under many models of the noise at once, one in each lane.

`Scratch.lanes` has a row for each name below, and `COARSE` and `FINE` columns to choose from. The
coarse grid spans all noise and is laid once for a track. The fine one is moved about to refine it.

Sets of changes are compared by `score`: twice the log likelihood of all that a single straight line
leaves free, with the changes and the size of the noise at their best values. The noise for a given
set is chosen by the restricted likelihood, which also allows for what the changes have used up.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.segmenting import kalman
from linwalk_kernels.segmenting.records import Knots, Noise, Scratch, Track
from linwalk_kernels.vectors.compile import OutDoubles2D, any_int, helper, routine
from linwalk_kernels.vectors.lanes import fma, lane, load, reinterpret, store, zeros

LANES = 16
COARSE, FINE = 0, LANES
RATIO, PERSISTENCE, SQUARES, VOLUME, NULL_VOLUME, _SCORE, _LAW = range(7)
ROWS = _LAW + 4

NO_ERROR = 10.0
"""The highest ratio. Some error remains, so that two samples at one time may differ."""

MOST_PERSISTENCE, CALIBRATED_PERSISTENCE = 0.95, 0.83
_PERSISTENCE_PRICE = 2.5  # what a track must gain by it, so that it is not fitted to nothing
_NEARLY = 10.0
_ONE, _MANTISSA = 1023 << 52, (1 << 52) - 1

_TRACK_LANES = (
    *((NO_ERROR, phi) for phi in (0.0, 0.35, 0.65, 0.9)),
    *((-0.7, 0.7), (1.7, 0.65), (4.0, 0.85)),
)
_SERIES_LANES = (
    *((NO_ERROR, phi) for phi in (0.0, 0.12, 0.25, 0.38, 0.5, 0.62, 0.73, 0.82, 0.9, 0.95)),
    *((ratio, phi) for ratio in (0.0, 1.4) for phi in (0.6, 0.82, 0.93)),
)
_TRACK_TABLE, _SERIES_TABLE = np.array(_TRACK_LANES), np.array(_SERIES_LANES)
_LADDER = LANES - len(_TRACK_LANES) - 1


@helper
def white_noise(track: Track) -> Noise:
    """Diffusion so slight that it adds up to nothing over the whole track."""
    if not track.moves:
        return Noise(NO_ERROR, 0.0)
    return Noise(math.log(1e-3 / (len(track.times) * (track.times[-1] - track.times[0]))), 0.0)


@helper
def _lowest_rung(track: Track) -> float:
    return white_noise(track).ratio + 9.5


@helper
def freedom(track: Track, changes: int) -> float:
    return track.dim * (len(track.times) - 1.0 - track.moves - changes)


@routine
def set_lane(track: Track, lanes: OutDoubles2D, at: int, ratio: float, phi: float) -> None:
    """Put the nearest noise that is allowed into a lane."""
    phi = 0.0 if phi < 0.02 else min(phi, MOST_PERSISTENCE)
    lowest = white_noise(track).ratio if track.moves else 0.0
    if track.moves and phi > 0:
        # Faint but very persistent steps would look like any path of straight pieces, and hide it.
        lowest = math.log((0.02 + 3 * max(phi - 0.72, 0.0)) * (1 + phi) / (1 - phi))
    noise = Noise(min(max(ratio, lowest), NO_ERROR), phi)
    lanes[RATIO, at], lanes[PERSISTENCE, at] = noise
    law = kalman.variances(noise, track.moves)
    for k in range(4):
        lanes[_LAW + k, at] = law[k]


@helper
def lay_coarse_grid(track: Track, lanes: OutDoubles2D, white: bool) -> None:
    low = _lowest_rung(track)
    for k in range(LANES):
        if white or k == 0:
            ratio, phi = white_noise(track)
        elif not track.moves:
            ratio, phi = _SERIES_TABLE[k, 0], _SERIES_TABLE[k, 1]
        elif k <= _LADDER:
            ratio, phi = low + (2.0 - low) * (k - 1) / (_LADDER - 1), 0.0
        else:
            ratio, phi = _TRACK_TABLE[k - _LADDER - 1, 0], _TRACK_TABLE[k - _LADDER - 1, 1]
        set_lane(track, lanes, COARSE + k, ratio, phi)


@routine
def evaluate(
    track: Track, knots: Knots, count: int, start: int, stop: int, lanes: OutDoubles2D, grid: int
) -> None:
    """Filter a range with these changes: the sum of squares, and the log of the determinants."""
    times, moves, zero = track.times, track.moves, zeros(np.float64, LANES)
    row, stay = lanes.shape[1], 1.0 if moves else 0.0
    law = kalman.Law(
        load(lanes, _LAW * row + grid, zero),
        load(lanes, (_LAW + 1) * row + grid, zero),
        load(lanes, (_LAW + 2) * row + grid, zero),
        load(lanes, (_LAW + 3) * row + grid, zero),
    )
    squares, known = zero, 1.0
    step = kalman.step_over(law, known, moves)
    # Two axes with the same diffusion share the variances, which are most of the work.
    paired = True
    for axis in range(0, track.dim - 1, 2):
        paired &= track.axis_diffusion[axis] == track.axis_diffusion[axis + 1]
    for axis in range(0, track.dim, 1 + paired):
        size, twin = track.axis_diffusion[axis], paired and axis + 1 < track.dim
        error, wander = law.error * track.error[start], law.wander * (size * track.diffusion[start])
        state = kalman.begin(zero + track.values[start, axis], error, wander, moves)
        other = kalman.begin(zero + track.values[start, axis + twin], error, wander, moves)
        level, drift, trend = other.level, other.wander, other.trend
        # The determinant is kept as a mantissa and an exponent, which saves a logarithm a sample.
        product, exponent = error if moves else error + wander, zeros(np.int64, LANES)
        k, upcoming = 0, knots.first[0] if count else stop
        for i in range(start + 1, stop):
            gap = times[np.uintp(i)] - times[np.uintp(i - 1)]
            if kalman.differs(gap, known):
                step, known = kalman.step_over(law, gap, moves), gap
            span = whole_span = gap if moves else 1.0
            if i == upcoming:
                product *= state.precision
                state, span = kalman.change(state, span - knots.lead[k]), knots.lead[k]
                k += 1
                upcoming = knots.first[k] if k < count else stop
            state, update, spread = kalman.advance(
                state,
                step,
                span,
                zero + size * track.diffusion[np.uintp(i)],
                track.leaps[np.uintp(i)],
                zero + track.values[np.uintp(i), np.uintp(axis)],
                law.error * track.error[np.uintp(i)],
                stay,
            )
            squares = fma(update.innovation * update.weight, update.innovation, squares)
            if twin:
                level = fma(trend, whole_span, fma(step.carry, drift, level * stay))
                innovation = track.values[np.uintp(i), np.uintp(axis + 1)] - level
                level, trend = (
                    fma(update.to_level, innovation, level),
                    fma(update.to_trend, innovation, trend),
                )
                drift = fma(update.to_wander, innovation, step.keep * drift)
                squares = fma(innovation * update.weight, innovation, squares)
            bits = reinterpret(product * spread, np.int64)
            exponent += (bits >> 52) - 1023
            product = reinterpret((bits & _MANTISSA) | _ONE, np.float64)
        product *= state.precision
        for k in range(LANES):
            volume = (1 + twin) * (math.log(lane(product, k)) + lane(exponent, k) * math.log(2.0))
            lanes[VOLUME, grid + k] = lanes[VOLUME, grid + k] + volume if axis else volume
    store(lanes, SQUARES * row + grid, squares + 1e-280)


@helper
def evaluate_null(track: Track, knots: Knots, lanes: OutDoubles2D, grid: int) -> None:
    """The fit without changes, which must come before any `score` on this grid."""
    evaluate(track, knots, any_int(0), any_int(0), len(track.times), lanes, grid)
    for k in range(grid, grid + LANES):
        lanes[NULL_VOLUME, k] = lanes[VOLUME, k]


class Verdict(NamedTuple):
    score: float
    likelihood: float  # the best restricted one
    lane: int  # which has it
    whitest: int  # the lane with the least wandering that scores nearly as well as any


@routine
def judge(track: Track, count: int, lanes: OutDoubles2D, grid: int) -> Verdict:
    """Compare the lanes after `evaluate`."""
    best, likeliest, score = grid, -np.inf, -np.inf
    for k in range(grid, grid + LANES):
        size = math.log(lanes[SQUARES, k])
        lanes[_SCORE, k] = -freedom(track, 0) * size - lanes[NULL_VOLUME, k]
        restricted = -freedom(track, count) * size - lanes[VOLUME, k]
        restricted -= _PERSISTENCE_PRICE if lanes[PERSISTENCE, k] > 0 and track.moves else 0.0
        score = max(score, lanes[_SCORE, k])
        if restricted > likeliest:
            best, likeliest = k, restricted
    whitest = grid
    while whitest < best and not lanes[_SCORE, whitest] >= score - _NEARLY:
        whitest += 1
    return Verdict(score, likeliest, best, whitest)


@helper
def noise_in(lanes: OutDoubles2D, at: int) -> Noise:
    return Noise(lanes[RATIO, at], lanes[PERSISTENCE, at])


@helper
def informative_samples(track: Track, noise: Noise) -> float:
    """Those that bear on the ratio are the fewer, the slighter the diffusion is."""
    return len(track.times) * track.dim * min(math.exp(noise.ratio / 2), 1.0)


@routine
def refine(
    track: Track, knots: Knots, count: int, noise: Noise, white: bool, scratch: Scratch
) -> tuple[Noise, float]:
    """The best noise near that of a coarse lane, and its variance.

    Each round tries five ratios at three persistences around the best so far, and narrows.
    """
    lanes, n = scratch.lanes, len(track.times)
    stride = (2.0 - _lowest_rung(track)) / (3 * _LADDER) if track.moves else 0.5
    spread, variance = 0.15 if track.moves else 0.06, 0.0
    for _ in range(12):
        # Above this the error is too small to matter, and the likelihood is flat.
        centre = min(noise.ratio, 4.0 + 3 * noise.persistence) if stride > 0.3 else noise.ratio
        for k in range(LANES):
            ratio, phi = noise
            if k and not white:
                ratio, phi = centre + ((k - 1) % 5 - 2) * stride, phi + ((k - 1) // 5 - 1) * spread
                phi = phi if ratio > -2 or noise.persistence > 0 else 0.0
            set_lane(track, lanes, FINE + k, ratio, phi)
        evaluate(track, knots, count, any_int(0), n, lanes, any_int(FINE))
        best = judge(track, count, lanes, any_int(FINE)).lane
        noise, variance = noise_in(lanes, best), lanes[SQUARES, best] / freedom(track, count)
        if (
            white
            or stride * stride * informative_samples(track, noise) < 40
            or stride < 0.01
            or scratch.stop[0]
        ):
            break
        stride, spread = stride * 0.4, spread * 0.5
    return noise, variance


@routine
def fill_fine_grid(track: Track, noise: Noise, lanes: OutDoubles2D) -> None:
    set_lane(track, lanes, any_int(FINE), noise.ratio, noise.persistence)
    for row in range(ROWS):
        for at in range(FINE + 1, FINE + LANES):
            lanes[row, at] = lanes[row, FINE]


@routine
def variance_at(track: Track, knots: Knots, count: int, noise: Noise, lanes: OutDoubles2D) -> float:
    fill_fine_grid(track, noise, lanes)
    evaluate(track, knots, count, any_int(0), len(track.times), lanes, any_int(FINE))
    return lanes[SQUARES, FINE] / freedom(track, count)
