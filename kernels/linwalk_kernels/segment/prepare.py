"""From loaded samples to a `Track`: without outliers, and with the sizes of its noise."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman.law import LEAP
from linwalk_kernels.segment import noise as fitting
from linwalk_kernels.segment.levels import fit_levels
from linwalk_kernels.segment.loading import Loaded
from linwalk_kernels.segment.noise import COARSE
from linwalk_kernels.segment.outliers import mark_ends, mark_outliers
from linwalk_kernels.segment.passes import SAME_GAP, smooth
from linwalk_kernels.segment.records import Knots, Path, Scratch, Settings, Track
from linwalk_kernels.simd.compile import OutBytes, OutDoubles, OutInts, any_bool, any_int, routine
from linwalk_kernels.simd.lanes import greatest_lane
from linwalk_kernels.simd.references import by_reference

FEWEST_KEPT = 8


class Known(NamedTuple):
    """What is known of each sample beforehand. Either may be empty."""

    errors: OutDoubles  # as stated, in any unit
    pieces: OutInts  # a number that rises at jumps


class Workspace(NamedTuple):
    loaded: Loaded
    outlying: OutBytes
    error: OutDoubles
    diffusion: OutDoubles
    axis_diffusion: OutDoubles
    leaps: OutDoubles
    oddities: OutInts
    knots: Knots
    path: Path
    scratch: Scratch


@routine
def track_in(work: Workspace, known: Known, count: int, axes: int, settings: Settings) -> Track:
    rows = work.loaded.rows
    times = work.loaded.times
    odd = 0
    for i in range(count):
        before = max(i - 1, 0)
        jump = len(known.pieces) > 0 and known.pieces[rows[i]] != known.pieces[rows[before]]
        uneven = abs(times[i] - times[before] - 1) > SAME_GAP
        odd += jump or uneven or work.error[i] != 1
        work.leaps[i] = LEAP * jump
        work.oddities[i] = odd
    return Track(
        work.loaded.times[:count],
        work.loaded.values,
        work.error,
        work.diffusion,
        work.axis_diffusion,
        work.leaps,
        work.oddities,
        axes,
        settings.margin,
        settings.signal,
    )


@routine
def _set_aside(work: Workspace, count: int) -> int:
    """Close up over the outliers, and clear their marks. Returns how many samples remain."""
    loaded = work.loaded
    kept = 0
    for i in range(count):
        if not work.outlying[i] or kept + count - i <= FEWEST_KEPT:
            loaded.rows[kept], loaded.times[kept] = loaded.rows[i], loaded.times[i]
            work.error[kept] = work.error[i]
            for c in range(loaded.values.shape[1] if kept < i else 0):
                loaded.values[kept, c] = loaded.values[i, c]
            kept += 1
        work.outlying[i] = 0
    return kept


@routine
def _fit_null(track: Track, work: Workspace, evenness: OutDoubles, even: bool) -> tuple[int, float]:
    """The best coarse lane and its likelihood, if diffusion is `even` or follows the error."""
    for a in range(len(evenness)):
        work.axis_diffusion[a] = evenness[a] if even else 1.0
    for i in range(len(track.times)):
        work.diffusion[i] = 1.0 if even else work.error[i]
    grid = work.scratch.grid
    none = any_int(0)
    fitting.lay_coarse_grid(track, grid)
    fitting.evaluate(track, work.knots, none, any_int(COARSE), work.scratch)
    likelihood = fitting.likelihoods(track, none, grid, COARSE)
    return greatest_lane(likelihood), fitting.highest(likelihood)


@routine
def prepare(
    work: Workspace, known: Known, count: int, axes: int, evenness: OutDoubles, settings: Settings
) -> tuple[int, float]:
    """The samples kept, and how much the noise's size varies. Evaluates the fit without changes.

    `evenness` is each axis's diffusion, if that is the same in all of the data's directions.
    """
    loaded = work.loaded
    scratch = work.scratch
    stated = len(known.errors) > 0
    mean = 0.0
    for i in range(count if stated else 0):
        mean += known.errors[loaded.rows[i]] ** 2 / count
    for i in range(count):
        work.error[i] = known.errors[loaded.rows[i]] ** 2 / mean if stated else 1.0
        work.diffusion[i] = 1.0
    if not settings.robust or not axes:
        return count, 1.0
    if not stated:
        mark_outliers(loaded, count, settings, scratch.sizes, work.outlying)
        count = _set_aside(work, count)
    track = by_reference(track_in(work, known, count, axes, settings))
    noise = settings.given
    if settings.fitted:
        noise = fitting.noise_in(
            scratch.grid, _fit_null(track, work, evenness, any_bool(stated))[0]
        )
    variance = smooth(track, noise, work.knots, any_int(0), scratch) / fitting.freedom(track, 0)
    limit = settings.far * settings.median * variance
    mark_ends(count, settings.margin, limit, scratch.sizes, work.outlying)
    varies = 1.0
    if settings.fitted and not stated:
        varies = fit_levels(count, axes, settings, scratch, work.error)
    left = _set_aside(work, count)
    unequal = False
    for a in range(axes):
        unequal |= evenness[a] != 1
    if settings.fitted and (left < count or varies > 1 or unequal):
        track = by_reference(track_in(work, known, left, axes, settings))
        even = -np.inf
        if (varies > 1 or unequal) and not settings.signal.tethered:
            even = _fit_null(track, work, evenness, any_bool(True))[1]
        if _fit_null(track, work, evenness, any_bool(stated))[1] < even:
            _fit_null(track, work, evenness, any_bool(True))
    return left, varies
