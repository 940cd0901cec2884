"""The likelihood of a set of changes under many shapes of noise at once, one in each lane.

`Scratch.grid` has a row for each name below, and three blocks of lanes. The `COARSE` one spans all
noise. The `FINE` one is moved and narrowed until it spans the shapes that the data allow.
`UNCHANGED` keeps the fine lanes of the track without any change.
"""

import math

import numpy as np

from linwalk_kernels.segment.passes import TINY, Fit, forward, law_of
from linwalk_kernels.segment.records import Knots, Noise, Scratch, Track
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, any_int, helper, routine
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    exp_minus,
    greatest_lane,
    lane,
    load,
    log,
    maximum,
    store,
    sum_of,
    zeros,
)

LANES = 16
COARSE = 0
FINE = LANES
UNCHANGED = 2 * LANES
PLACE, SHARE, PERSISTENCE, SQUARES, VOLUME, ROWS = range(6)
"""A `PLACE` runs from 0, for the least wandering, to 1, for no error."""

_LOUDEST = TUNING.loudest_steps
_FAINTEST = TUNING.faintest_steps
_CLAIMED = TUNING.claimed_persistence
_MOST = TUNING.most_persistence
_LEAST_WANDER = TUNING.least_wander_of_series
_PERSISTENCE_PRICE = TUNING.parameter_price
_NEARLY = TUNING.nearly_best
_ROUNDS = TUNING.rounds

# Places and persistences for a series, and for a track. The last lane is for the fit of no change.
_SERIES = [(1, k / 10) for k in range(10)] + [(0, k / 10) for k in range(4, 10)]
_TRACK = [(k / 7, 0) for k in range(8)] + [(k / 7, p) for p in (0.4, 0.8) for k in (7, 6, 5, 4)]
_COARSE_SHAPES = np.array([_SERIES, _TRACK], float)
SPARE = LANES - 1


@helper
def freedom(track: Track, changes: int) -> float:
    return track.dim * (len(track.times) - 1.0 - track.signal.anchors - changes)


@helper
def block(grid: OutDoubles2D, row: int, lanes: int) -> Vector:
    return load(grid, row * grid.shape[1] + lanes, zeros(np.float64, LANES))


@helper
def noise_in(grid: OutDoubles2D, at: int) -> Noise:
    return Noise(grid[SHARE, at], grid[PERSISTENCE, at])


@routine
def set_lane(track: Track, grid: OutDoubles2D, at: int, place: float, persistence: float) -> None:
    """Take the nearest noise in the family.

    Places are even in the logarithm of the steps' variance over the error's, but for either end,
    where the smaller of the two comes down to zero.
    """
    place = min(max(place, 0.0), 1.0)
    most = _MOST
    share = _LEAST_WANDER + (1 - _LEAST_WANDER) * place
    if not track.signal.tethered:
        faintest = _FAINTEST / (len(track.times) * max(track.times[-1] - track.times[0], 1.0))
        ratio = faintest * (_LOUDEST / faintest) ** place
        share = min((ratio - faintest) / (ratio - faintest + 1 - ratio / _LOUDEST), 1.0)
        most = _CLAIMED + (_MOST - _CLAIMED) * share
    grid[PLACE, at] = place
    grid[SHARE, at] = share
    grid[PERSISTENCE, at] = min(max(persistence, 0.0), most)


@helper
def lay_coarse_grid(track: Track, grid: OutDoubles2D) -> None:
    shapes = _COARSE_SHAPES[track.signal.anchors]
    for k in range(LANES):
        set_lane(track, grid, COARSE + k, shapes[k, 0], shapes[k, 1])


@helper
def copy_lane(grid: OutDoubles2D, source: int, target: int) -> None:
    for row in range(ROWS):
        grid[row, target] = grid[row, source]


@routine
def copy_block(grid: OutDoubles2D, source: int, target: int) -> None:
    for k in range(LANES):
        copy_lane(grid, source + k, target + k)


@helper
def twin_of(track: Track, axis: int) -> int:
    """Two axes with the same diffusion share the variances, which are most of the work."""
    alike = axis + 1 < track.dim and track.axis_diffusion[axis] == track.axis_diffusion[axis + 1]
    return axis + alike


@routine
def filter_lanes(
    track: Track,
    lanes: int,
    axis: int,
    knots: Knots,
    count: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> Fit:
    """A few lanes at a time, as the filter's state for all would not fit in the registers."""
    grid = scratch.grid
    parts = scratch.ends
    some = zeros(np.float64, WIDTH)
    for k in range(0, LANES, WIDTH):
        share = load(grid, SHARE * grid.shape[1] + lanes + k, some)
        persistence = load(grid, PERSISTENCE * grid.shape[1] + lanes + k, some)
        law = law_of(share, persistence, track.signal)
        twin = twin_of(track, axis)
        fit = forward(track, law, axis, twin, False, knots, count, start, stop, scratch)
        store(parts, k, fit.squares)
        store(parts, LANES + k, fit.volume)
        store(parts, 2 * LANES + k, fit.precision)
    whole = zeros(np.float64, LANES)
    return Fit(load(parts, 0, whole), load(parts, LANES, whole), load(parts, 2 * LANES, whole))


@routine
def evaluate(track: Track, knots: Knots, count: int, lanes: int, scratch: Scratch) -> None:
    grid = scratch.grid
    n = len(track.times)
    axis = any_int(0)
    squares = volume = zeros(np.float64, LANES)
    while axis < track.dim and not scratch.stop[0]:
        fit = filter_lanes(track, lanes, axis, knots, count, any_int(0), n, scratch)
        squares = squares + fit.squares
        volume = volume + fit.volume
        axis = twin_of(track, axis) + 1
    store(grid, SQUARES * grid.shape[1] + lanes, squares + TINY)
    store(grid, VOLUME * grid.shape[1] + lanes, volume)


@helper
def likelihood_of(squares: Vector, volume: Vector, freedom: float) -> Vector:
    """Twice the restricted log likelihood, with the noise's size at its best."""
    return 0.0 - freedom * log(squares) - volume


@helper
def likelihoods(track: Track, count: int, grid: OutDoubles2D, lanes: int) -> Vector:
    squares = block(grid, SQUARES, lanes)
    volume = block(grid, VOLUME, lanes)
    return likelihood_of(squares, volume, freedom(track, count))


@helper
def highest(values: Vector) -> float:
    return lane(values, greatest_lane(values))


@helper
def weights_of(likelihood: Vector) -> Vector:
    weights = exp_minus(0.0 - maximum((likelihood - highest(likelihood)) * 0.5, -700.0))
    return weights / sum_of(weights)


@routine
def least_wandering(track: Track, grid: OutDoubles2D, score: Vector) -> int:
    """Among the coarse lanes that score nearly as well as any."""
    best = 0
    least = np.inf
    for k in range(LANES):
        phi = grid[PERSISTENCE, k]
        wander = grid[SHARE, k] * (phi + track.signal.ramp) / (1 - phi)
        if lane(score, k) >= highest(score) - _NEARLY and wander < least:
            best = k
            least = wander
    return best


@helper
def _spans(stride: float, variance: float, widest: float) -> bool:
    """Lanes too far apart show a third of their `stride`, and ones too close 1.4 times it."""
    return variance > (0.5 * stride) ** 2 and (variance < (1.3 * stride) ** 2 or stride >= widest)


@helper
def _centred(centre: float, stride: float, top: float) -> float:
    """The nearest centre for which two strides to either side stay between zero and `top`."""
    return min(max(centre, 2 * stride), top - 2 * stride)


@routine
def _sharpen(places: OutDoubles, scores: OutDoubles) -> float:
    """In each row of fine lanes that is too wide for its peak, put the best lane on that peak.

    Else a narrow ridge would seem to end wherever a row misses it. Returns how far the last row's
    peak lies from the first's, if both are sharp.
    """
    first = peak = np.nan
    for row in range(0, SPARE, 5):
        best = row
        for k in range(row, row + 5):
            best = k if scores[k] > scores[best] else best
        k = min(max(best, row + 1), row + 3)
        peak = np.nan
        rise = (scores[k + 1] - scores[k - 1]) / 2
        bend = scores[k + 1] + scores[k - 1]
        bend = bend - 2 * scores[k]
        stride = places[k + 1] - places[k]
        if bend < -4 and stride > 0:  # a stride is over 1.4 deviations
            peak = min(max(places[k] + stride * min(max(-rise / bend, -3.0), 3.0), 0.0), 1.0)
            shift = (peak - places[k]) / stride
            places[best] = peak
            scores[best] = scores[k] + shift * (rise + shift * bend / 2)
        first = first if row else peak
    return peak - first


@routine
def narrow(track: Track, knots: Knots, count: int, scratch: Scratch) -> None:
    """From the evaluated coarse lanes, lay and evaluate the fine ones; the last is the best before.

    They lie at 0, ±1 and ±2 deviations of the place, for persistences at 0 and ±2 deviations along
    the ridge. The deviations are those that the likelihood gave the lanes before (after Naylor and
    Smith 1982), but a round narrows them at most threefold.
    """
    grid = scratch.grid
    lanes = any_int(COARSE)
    across = 1 / 7
    along = _MOST / 4
    ridge = 0.0
    place = 0.0
    phi = 0.0
    for _ in range(_ROUNDS):
        likelihood = likelihoods(track, count, grid, lanes)
        phis = block(grid, PERSISTENCE, lanes)
        spots = scratch.ends
        scores = scratch.ends[LANES:]
        store(spots, 0, block(grid, PLACE, lanes))
        store(scores, 0, likelihood)
        laid = ridge
        if lanes == FINE:
            climb = _sharpen(spots, scores)
            ridge = ridge if math.isnan(climb) else climb / (4 * along)
        places = load(spots, 0, phis)
        weights = weights_of(load(scores, 0, phis))
        mean_place = sum_of(weights * places)
        mean_phi = sum_of(weights * phis)
        off_place = places - mean_place
        off_phi = phis - mean_phi
        hidden = along * along / 9
        phi_variance = sum_of(weights * off_phi * off_phi) + hidden
        slope = (sum_of(weights * off_phi * off_place) + ridge * hidden) / phi_variance
        off_ridge = off_place - slope * off_phi
        place_variance = sum_of(weights * off_ridge * off_ridge) + across * across / 9
        shift = mean_phi - phi
        # Less persistence can be just as likely, as more error stands in for it: follow that far.
        moved = max(max(shift, -3 * shift) / along, abs(mean_place - place - laid * shift) / across)
        spanned = _spans(along, phi_variance, _MOST / 4) and _spans(across, place_variance, 1 / 4)
        if (lanes == FINE and spanned and moved < 1) or scratch.stop[0]:
            break
        # While the best lies at the edge, the lanes move on and do not narrow.
        onward = 1.0 if lanes == FINE and moved > 1.5 else 0.0
        along = min(max(math.sqrt(phi_variance), onward * along), _MOST / 4)
        across = min(max(math.sqrt(place_variance), onward * across), 1 / 4)
        place = mean_place
        phi = mean_phi
        ridge = slope
        copy_lane(grid, lanes + greatest_lane(likelihood), FINE + SPARE)
        for k in range(SPARE):
            own = _centred(phi, along, _MOST) + 2 * (k // 5 - 1) * along
            middle = _centred(place + ridge * (own - phi), across, 1.0)
            set_lane(track, grid, FINE + k, middle + (k % 5 - 2) * across, own)
        lanes = FINE
        evaluate(track, knots, count, lanes, scratch)


@routine
def likeliest(track: Track, count: int, grid: OutDoubles2D) -> int:
    """The lane to report, after `narrow`."""
    best = 0
    most = -np.inf
    for lanes in COARSE, FINE:
        likelihood = likelihoods(track, count, grid, lanes)
        for k in range(LANES):
            persists = grid[PERSISTENCE, lanes + k] > 0 and not track.signal.tethered
            own = lane(likelihood, k) - _PERSISTENCE_PRICE * persists
            if own > most:
                best = lanes + k
                most = own
    return best


@routine
def cautious_noise(track: Track, count: int, grid: OutDoubles2D) -> tuple[Noise, float]:
    """Shape and size, as means over the fine lanes, but with the steps one deviation larger.

    A change that is placed at its best takes up some of a faint diffusion, and so hides it.
    """
    weights = weights_of(likelihoods(track, count, grid, FINE))
    sizes = block(grid, SQUARES, FINE) / freedom(track, count)
    steps = sizes * block(grid, SHARE, FINE)
    mean = sum_of(weights * steps)
    error = sum_of(weights * (sizes - steps))
    persistence = sum_of(weights * steps * block(grid, PERSISTENCE, FINE)) / max(mean, TINY)
    mean += math.sqrt(sum_of(weights * (steps - mean) * (steps - mean)))
    return Noise(mean / (mean + error), persistence), mean + error


@routine
def fit_null(track: Track, knots: Knots, scratch: Scratch) -> None:
    """To the coarse lanes, evaluated without changes, add the best noise for that."""
    narrow(track, knots, any_int(0), scratch)
    best = greatest_lane(likelihoods(track, 0, scratch.grid, FINE))
    copy_lane(scratch.grid, FINE + best, COARSE + SPARE)
    copy_block(scratch.grid, any_int(FINE), any_int(UNCHANGED))
