"""Fits the shape of the noise on an adaptive grid, with one shape in each SIMD lane.

With the size of the noise at its best, twice the restricted log likelihood (Harville 1974) of a set
of changes and a shape (share s, persistence φ) is, but for a constant,

    ℓ = −dof·log(rss) − log_det.

All "likelihoods" here are this ℓ. `Scratch.grid` has a row for each name below, and three blocks of
lanes. The `COARSE` one spans all noise. The `FINE` one is moved and narrowed until it spans the
shapes that the data allow. `UNCHANGED` keeps the fine lanes of the track without any change.
"""

import math

import numpy as np

from linwalk_kernels.segment.filtering import TINY, LikelihoodTerms, motion_parameters, run_filter
from linwalk_kernels.segment.records import ChangeSet, Noise, Scratch, Track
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

LANES = 16  # in a block
COARSE = 0
FINE = LANES
UNCHANGED = 2 * LANES
SPARE = LANES - 1  # a block's last lane, which keeps the best shape of an earlier fit

PLACE, SHARE, PERSISTENCE, RSS, LOG_DET, N_ROWS = range(6)
"""A `PLACE` is the share on the scale on which the grid is even. It runs from 0, for the least
diffusion, to 1, for no position error."""

_LOUDEST_STEPS = TUNING.loudest_steps
_FAINTEST_STEPS = TUNING.faintest_steps
_CLAIMED_PERSISTENCE = TUNING.claimed_persistence
_MOST_PERSISTENCE = TUNING.most_persistence
_LEAST_OU_SHARE = TUNING.least_ou_share_of_series
_PERSISTENCE_PENALTY = TUNING.parameter_penalty
_NEARLY_BEST = TUNING.nearly_best
_ROUNDS = TUNING.rounds

# The coarse places and persistences for a series, and for a track.
_SERIES = [(1, k / 10) for k in range(10)] + [(0, k / 10) for k in range(4, 10)]
_TRACK = [(k / 7, 0) for k in range(8)] + [(k / 7, p) for p in (0.4, 0.8) for k in (7, 6, 5, 4)]
_COARSE_SHAPES = np.array([_SERIES, _TRACK], float)  # indexed by `Signal.anchors`
_COARSE_PLACE_STRIDE = 1 / 7

# The fine lanes are three lines of five places, a line for each persistence.
_LINE = 5
_WIDEST_PLACE_STRIDE = 1 / 4  # at these two, the lanes span the whole family
_WIDEST_PHI_STRIDE = _MOST_PERSISTENCE / 4
_LEAST_LOG_WEIGHT = -700.0  # its exponential is still a normal number


@helper
def dof_of(track: Track, n_changes: int) -> float:
    """Return the residual degrees of freedom: all values, less each axis's start and trends."""
    return track.n_axes * (len(track.times) - 1.0 - track.signal.anchors - n_changes)


@helper
def load_block(grid: OutDoubles2D, row: int, block: int) -> Vector:
    """Return the `LANES` values in one row of a grid, from the lane `block` on."""
    return load(grid, row * grid.shape[1] + block, zeros(np.float64, LANES))


@helper
def noise_in_lane(grid: OutDoubles2D, at: int) -> Noise:
    """Return the shape of noise that one lane of the grid holds."""
    return Noise(grid[SHARE, at], grid[PERSISTENCE, at])


@routine
def _set_lane(track: Track, grid: OutDoubles2D, at: int, place: float, persistence: float) -> None:
    """Put in one lane the shape of noise that is nearest to this place and persistence.

    For a series the share is linear in the place. For a track, places are even in the logarithm of
    the steps' variance over the error's, but for either end, where the smaller of the two comes
    down to zero.
    """
    place = min(max(place, 0.0), 1.0)
    most_persistence = _MOST_PERSISTENCE
    share = _LEAST_OU_SHARE + (1 - _LEAST_OU_SHARE) * place
    if not track.signal.is_series:
        duration = max(track.times[-1] - track.times[0], 1.0)
        faintest = _FAINTEST_STEPS / (len(track.times) * duration)
        ratio = faintest * (_LOUDEST_STEPS / faintest) ** place
        steps = ratio - faintest
        share = min(steps / (steps + 1 - ratio / _LOUDEST_STEPS), 1.0)
        # The less position error there is, the more persistence can be told from a path.
        most_persistence = _CLAIMED_PERSISTENCE + (_MOST_PERSISTENCE - _CLAIMED_PERSISTENCE) * share
    grid[PLACE, at] = place
    grid[SHARE, at] = share
    grid[PERSISTENCE, at] = min(max(persistence, 0.0), most_persistence)


@helper
def lay_coarse_grid(track: Track, grid: OutDoubles2D) -> None:
    """Fill the coarse lanes with shapes that span the whole family of noise."""
    shapes = _COARSE_SHAPES[track.signal.anchors]
    for k in range(LANES):
        _set_lane(track, grid, COARSE + k, shapes[k, 0], shapes[k, 1])


@helper
def copy_lane(grid: OutDoubles2D, source: int, target: int) -> None:
    """Copy one lane's shape of noise, with its rss and log determinant."""
    for row in range(N_ROWS):
        grid[row, target] = grid[row, source]


@routine
def copy_block(grid: OutDoubles2D, source: int, target: int) -> None:
    """Copy a whole block of lanes, such as `FINE` to `UNCHANGED`."""
    for k in range(LANES):
        copy_lane(grid, source + k, target + k)


@helper
def twin_of(track: Track, axis: int) -> int:
    """Return the next axis if it has the same diffusion as this one, and otherwise this one.

    Such twins are filtered together, as they share the covariances, which are most of the work.
    """
    has_next = axis + 1 < track.n_axes
    if has_next and track.axis_diffusion[axis] == track.axis_diffusion[axis + 1]:
        return axis + 1
    return axis


@routine
def filter_block(
    track: Track,
    block: int,
    axis: int,
    changes: ChangeSet,
    n_changes: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> LikelihoodTerms:
    """Filter an axis and its twin over samples start … stop − 1, under each shape in a block.

    It takes a few lanes at a time, as the filter's variables for all would not fit in registers.
    """
    grid = scratch.grid
    gathered = scratch.ends
    some_lanes = zeros(np.float64, WIDTH)
    for k in range(0, LANES, WIDTH):
        share = load(grid, SHARE * grid.shape[1] + block + k, some_lanes)
        persistence = load(grid, PERSISTENCE * grid.shape[1] + block + k, some_lanes)
        motion = motion_parameters(share, persistence, track.signal)
        twin = twin_of(track, axis)
        part = run_filter(
            track, motion, axis, twin, False, changes, n_changes, start, stop, scratch
        )
        store(gathered, k, part.rss)
        store(gathered, LANES + k, part.log_det)
        store(gathered, 2 * LANES + k, part.trend_precision)
    all_lanes = zeros(np.float64, LANES)
    return LikelihoodTerms(
        load(gathered, 0, all_lanes),
        load(gathered, LANES, all_lanes),
        load(gathered, 2 * LANES, all_lanes),
    )


@routine
def evaluate(
    track: Track, changes: ChangeSet, n_changes: int, block: int, scratch: Scratch
) -> None:
    """Fill a block's `RSS` and `LOG_DET` rows, by filtering the whole track with these changes."""
    grid = scratch.grid
    n_samples = len(track.times)
    rss = zeros(np.float64, LANES)
    log_det = rss
    axis = any_int(0)
    while axis < track.n_axes and not scratch.stop[0]:
        terms = filter_block(track, block, axis, changes, n_changes, any_int(0), n_samples, scratch)
        rss = rss + terms.rss
        log_det = log_det + terms.log_det
        axis = twin_of(track, axis) + 1
    store(grid, RSS * grid.shape[1] + block, rss + TINY)
    store(grid, LOG_DET * grid.shape[1] + block, log_det)


@helper
def likelihood_of(rss: Vector, log_det: Vector, dof: float) -> Vector:
    """Return twice the restricted log likelihood, with the noise's size at its best."""
    return 0.0 - dof * log(rss) - log_det


@helper
def block_likelihoods(track: Track, n_changes: int, grid: OutDoubles2D, block: int) -> Vector:
    """Return twice the restricted log likelihood of each shape in a block that was evaluated."""
    rss = load_block(grid, RSS, block)
    log_det = load_block(grid, LOG_DET, block)
    return likelihood_of(rss, log_det, dof_of(track, n_changes))


@helper
def highest(values: Vector) -> float:
    """Return the greatest value in any lane."""
    return lane(values, greatest_lane(values))


@helper
def likelihood_weights(likelihood: Vector) -> Vector:
    """Return weights that sum to one and follow exp(ℓ/2), where ℓ is twice the log likelihood."""
    log_weights = maximum((likelihood - highest(likelihood)) * 0.5, _LEAST_LOG_WEIGHT)
    weights = exp_minus(0.0 - log_weights)
    return weights / sum_of(weights)


@routine
def least_diffusive_lane(track: Track, grid: OutDoubles2D, score: Vector) -> int:
    """Return the coarse lane with the least slow noise, of those that score nearly as well as any.

    The search goes on with this one, as noise that takes up real changes would have them dropped.
    """
    best = 0
    least = np.inf
    for k in range(LANES):
        phi = grid[PERSISTENCE, k]
        # For a track this is s·(1 + φ)/(1 − φ), the variance per step over long times.
        slow_noise = grid[SHARE, k] * (phi + track.signal.ramp) / (1 - phi)
        if lane(score, k) >= highest(score) - _NEARLY_BEST and slow_noise < least:
            best = k
            least = slow_noise
    return best


@helper
def _stride_suits(stride: float, variance: float, widest: float) -> bool:
    """Return whether lanes `stride` apart resolve a likelihood in which they found this variance.

    Lanes too far apart show a deviation of a third of their stride, and ones too close 1.4 times
    it. The latter is accepted if the stride is already the `widest`.
    """
    fine_enough = variance > (0.5 * stride) ** 2
    return fine_enough and (variance < (1.3 * stride) ** 2 or stride >= widest)


@helper
def _clamp_centre(centre: float, stride: float, top: float) -> float:
    """Return the nearest centre from which two strides either way stay between zero and `top`."""
    return min(max(centre, 2 * stride), top - 2 * stride)


@routine
def _move_to_peaks(places: OutDoubles, scores: OutDoubles) -> float:
    """In each line of fine lanes that is too wide for its peak, put the best lane on that peak.

    The peak is that of a parabola through three lanes; `places` and `scores` (lane,) are changed in
    place. Without this, a narrow ridge of the likelihood would seem to end wherever a line misses
    it. Returns the last line's peak less the first's, or NaN unless both are sharp.
    """
    first_peak = np.nan
    peak = np.nan
    for line in range(0, SPARE, _LINE):
        best = line
        for k in range(line, line + _LINE):
            if scores[k] > scores[best]:
                best = k
        k = min(max(best, line + 1), line + _LINE - 2)

        # At z strides from lane k, the parabola is scores[k] + slope·z + curvature·z²/2.
        slope = (scores[k + 1] - scores[k - 1]) / 2
        curvature = scores[k + 1] + scores[k - 1] - 2 * scores[k]
        stride = places[k + 1] - places[k]
        peak = np.nan
        if curvature < -4 and stride > 0:  # a stride is over 1.4 deviations
            z = min(max(-slope / curvature, -3.0), 3.0)
            peak = min(max(places[k] + stride * z, 0.0), 1.0)
            z = (peak - places[k]) / stride
            places[best] = peak
            scores[best] = scores[k] + z * (slope + z * curvature / 2)
        if line == 0:
            first_peak = peak
    return peak - first_peak


@routine
def refine_grid(track: Track, changes: ChangeSet, n_changes: int, scratch: Scratch) -> None:
    """Lay and evaluate the fine lanes, round by round, until they span the likely shapes of noise.

    The coarse lanes must be evaluated. Each round takes the mean and covariance of the place and
    the persistence φ over the last lanes, weighted by their likelihood (after Naylor and Smith
    1982). New lanes lie at 0, ±1 and ±2 deviations of the place, for φ at 0 and ±2 deviations
    along the ridge of the likelihood. A round narrows them at most threefold. The spare lane keeps
    the best shape of the round before.
    """
    grid = scratch.grid
    block = any_int(COARSE)
    place_stride = _COARSE_PLACE_STRIDE
    phi_stride = _WIDEST_PHI_STRIDE
    ridge_slope = 0.0  # by how much the best place rises with φ
    centre_place = 0.0
    centre_phi = 0.0
    for _ in range(_ROUNDS):
        # Weigh the present lanes, on copies that `_move_to_peaks` may change.
        likelihood = block_likelihoods(track, n_changes, grid, block)
        phis = load_block(grid, PERSISTENCE, block)
        place_buffer = scratch.ends
        score_buffer = scratch.ends[LANES:]
        store(place_buffer, 0, load_block(grid, PLACE, block))
        store(score_buffer, 0, likelihood)
        laid_slope = ridge_slope
        if block == FINE:
            climb = _move_to_peaks(place_buffer, score_buffer)
            if not math.isnan(climb):
                ridge_slope = climb / (4 * phi_stride)
        places = load(place_buffer, 0, phis)
        weights = likelihood_weights(load(score_buffer, 0, phis))

        # Regress the place on φ. A third of a stride is the deviation that lanes cannot resolve.
        mean_place = sum_of(weights * places)
        mean_phi = sum_of(weights * phis)
        off_place = places - mean_place
        off_phi = phis - mean_phi
        unresolved = phi_stride * phi_stride / 9
        phi_variance = sum_of(weights * off_phi * off_phi) + unresolved
        covariance = sum_of(weights * off_phi * off_place) + ridge_slope * unresolved
        slope = covariance / phi_variance
        off_ridge = off_place - slope * off_phi
        place_variance = sum_of(weights * off_ridge * off_ridge) + place_stride * place_stride / 9

        # Stop once the mean is within a stride of the centre, and the strides suit the variances.
        # Less persistence can be just as likely, as more error stands in for it: follow that far.
        phi_shift = mean_phi - centre_phi
        place_shift = mean_place - centre_place - laid_slope * phi_shift
        phi_strides_moved = max(phi_shift, -3 * phi_shift) / phi_stride
        strides_moved = max(phi_strides_moved, abs(place_shift) / place_stride)
        phi_suits = _stride_suits(phi_stride, phi_variance, _WIDEST_PHI_STRIDE)
        place_suits = _stride_suits(place_stride, place_variance, _WIDEST_PLACE_STRIDE)
        if (block == FINE and phi_suits and place_suits and strides_moved < 1) or scratch.stop[0]:
            break

        # While the best lies at the edge, the lanes move on and do not narrow.
        least_ratio = 1.0 if block == FINE and strides_moved > 1.5 else 0.0
        phi_stride = max(math.sqrt(phi_variance), least_ratio * phi_stride)
        phi_stride = min(phi_stride, _WIDEST_PHI_STRIDE)
        place_stride = max(math.sqrt(place_variance), least_ratio * place_stride)
        place_stride = min(place_stride, _WIDEST_PLACE_STRIDE)
        centre_place = mean_place
        centre_phi = mean_phi
        ridge_slope = slope

        copy_lane(grid, block + greatest_lane(likelihood), FINE + SPARE)
        middle_phi = _clamp_centre(centre_phi, phi_stride, _MOST_PERSISTENCE)
        for k in range(SPARE):
            phi = middle_phi + 2 * (k // _LINE - 1) * phi_stride
            on_ridge = centre_place + ridge_slope * (phi - centre_phi)
            place = _clamp_centre(on_ridge, place_stride, 1.0) + (k % _LINE - 2) * place_stride
            _set_lane(track, grid, FINE + k, place, phi)
        block = FINE
        evaluate(track, changes, n_changes, block, scratch)


@routine
def likeliest_lane(track: Track, n_changes: int, grid: OutDoubles2D) -> int:
    """Return the coarse or fine lane whose noise is to be reported, after `refine_grid`.

    It is the likeliest, once a track's persistence has paid Akaike's penalty for a parameter.
    """
    best = 0
    best_score = -np.inf
    for block in COARSE, FINE:
        likelihood = block_likelihoods(track, n_changes, grid, block)
        for k in range(LANES):
            score = lane(likelihood, k)
            if grid[PERSISTENCE, block + k] > 0 and not track.signal.is_series:
                score -= _PERSISTENCE_PENALTY
            if score > best_score:
                best = block + k
                best_score = score
    return best


@routine
def cautious_noise(track: Track, n_changes: int, grid: OutDoubles2D) -> tuple[Noise, float]:
    """Return the shape and variance of the noise under which the changes' intervals are found.

    They are means over the fine lanes, weighted by likelihood, but with the steps' variance one
    deviation larger: a change that is placed at its best takes up some of a faint diffusion, and
    so hides it.
    """
    weights = likelihood_weights(block_likelihoods(track, n_changes, grid, FINE))
    variances = load_block(grid, RSS, FINE) / dof_of(track, n_changes)
    step_variances = variances * load_block(grid, SHARE, FINE)
    mean_step = sum_of(weights * step_variances)
    mean_error = sum_of(weights * (variances - step_variances))
    phis = load_block(grid, PERSISTENCE, FINE)
    persistence = sum_of(weights * step_variances * phis) / max(mean_step, TINY)

    off_mean = step_variances - mean_step
    large_step = mean_step + math.sqrt(sum_of(weights * off_mean * off_mean))
    variance = large_step + mean_error
    return Noise(large_step / variance, persistence), variance


@routine
def refine_without_changes(track: Track, changes: ChangeSet, scratch: Scratch) -> None:
    """Fit the noise of the track without any change, and keep that fit for the search.

    The coarse lanes must be evaluated without changes. Their spare lane gets the best shape, so
    that every set of changes is tried in it, and the `UNCHANGED` block gets the fine lanes.
    """
    refine_grid(track, changes, any_int(0), scratch)
    best = greatest_lane(block_likelihoods(track, 0, scratch.grid, FINE))
    copy_lane(scratch.grid, FINE + best, COARSE + SPARE)
    copy_block(scratch.grid, any_int(FINE), any_int(UNCHANGED))
