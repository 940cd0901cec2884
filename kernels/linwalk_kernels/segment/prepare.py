"""Turns loaded samples into a `Track`: without outliers, and with the local sizes of its noise."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman.motion import JUMP_VARIANCE
from linwalk_kernels.segment import noise_grid
from linwalk_kernels.segment.filtering import SAME_STEP, smooth
from linwalk_kernels.segment.loading import Loaded
from linwalk_kernels.segment.noise_grid import COARSE
from linwalk_kernels.segment.noise_levels import fit_noise_levels
from linwalk_kernels.segment.outliers import mark_outliers, mark_outliers_at_ends
from linwalk_kernels.segment.records import ChangeSet, Scratch, SearchPath, Settings, Track
from linwalk_kernels.simd.compile import OutBytes, OutDoubles, OutInts, any_bool, any_int, routine
from linwalk_kernels.simd.lanes import greatest_lane
from linwalk_kernels.simd.references import by_reference

FEWEST_KEPT = 8
"""Outliers are no longer set aside once only this many samples would remain."""


class SampleFacts(NamedTuple):
    """What is known of each sample before the search. Either array may be empty."""

    stated_errors: OutDoubles  # the standard deviation of its position error, in any unit
    pieces: OutInts  # a number that rises at each jump that was found as damage


class TrackWorkspace(NamedTuple):
    """All the memory for one track at a time. Fields named as in `Track` hold those arrays."""

    loaded: Loaded
    outlying: OutBytes  # (sample,): marks of outliers, all clear between uses
    error_factors: OutDoubles
    diffusion_factors: OutDoubles
    axis_diffusion: OutDoubles
    jump_variances: OutDoubles
    n_irregular: OutInts
    changes: ChangeSet
    path: SearchPath
    scratch: Scratch


@routine
def build_track(
    work: TrackWorkspace, facts: SampleFacts, n_samples: int, n_axes: int, settings: Settings
) -> Track:
    """Return the loaded samples as a `Track`, after marking their jumps and irregular steps."""
    rows = work.loaded.rows
    times = work.loaded.times
    has_jumps = len(facts.pieces) > 0
    n_irregular = 0
    for i in range(n_samples):
        before = max(i - 1, 0)
        jumps = has_jumps and facts.pieces[rows[i]] != facts.pieces[rows[before]]
        uneven = abs(times[i] - times[before] - 1) > SAME_STEP
        if jumps or uneven or work.error_factors[i] != 1:
            n_irregular += 1
        work.jump_variances[i] = JUMP_VARIANCE if jumps else 0.0
        work.n_irregular[i] = n_irregular
    return Track(
        times[:n_samples],
        work.loaded.values,
        work.error_factors,
        work.diffusion_factors,
        work.axis_diffusion,
        work.jump_variances,
        work.n_irregular,
        n_axes,
        settings.min_length,
        settings.signal,
    )


@routine
def _remove_outliers(work: TrackWorkspace, n_samples: int) -> int:
    """Close up the loaded samples over the marked ones, clear the marks, and count what remains."""
    loaded = work.loaded
    n_kept = 0
    for i in range(n_samples):
        none_to_spare = n_kept + n_samples - i <= FEWEST_KEPT
        if not work.outlying[i] or none_to_spare:
            if n_kept < i:
                loaded.rows[n_kept] = loaded.rows[i]
                loaded.times[n_kept] = loaded.times[i]
                work.error_factors[n_kept] = work.error_factors[i]
                for c in range(loaded.values.shape[1]):
                    loaded.values[n_kept, c] = loaded.values[i, c]
            n_kept += 1
        work.outlying[i] = 0
    return n_kept


@routine
def _evaluate_without_changes(
    track: Track, work: TrackWorkspace, isotropic_diffusion: OutDoubles, uniform: bool
) -> tuple[int, float]:
    """Evaluate the coarse grid of noise without changes; return its best lane and likelihood.

    It first writes into `work` how the track's diffusion varies, which later evaluations go on
    using. If `uniform`, it is the same at all times and in all of the data's directions: on the
    track's rescaled axes that is `isotropic_diffusion` (axis,), which is only read. Otherwise it
    follows the position error, which the rescaling has made equal on all axes: hence the factor 1.
    """
    for axis in range(len(isotropic_diffusion)):
        work.axis_diffusion[axis] = isotropic_diffusion[axis] if uniform else 1.0
    for i in range(len(track.times)):
        work.diffusion_factors[i] = 1.0 if uniform else work.error_factors[i]
    grid = work.scratch.grid
    no_changes = any_int(0)
    noise_grid.lay_coarse_grid(track, grid)
    noise_grid.evaluate(track, work.changes, no_changes, any_int(COARSE), work.scratch)
    likelihood = noise_grid.block_likelihoods(track, no_changes, grid, COARSE)
    return greatest_lane(likelihood), noise_grid.highest(likelihood)


@routine
def prepare_track(
    work: TrackWorkspace,
    facts: SampleFacts,
    n_samples: int,
    n_axes: int,
    isotropic_diffusion: OutDoubles,
    settings: Settings,
) -> tuple[int, float]:
    """Remove a loaded track's outliers, and set the factors on its error and diffusion.

    Returns the number of samples kept, and the noise's highest variance along the track over its
    lowest. If the noise is fitted, the coarse lanes are left evaluated without changes.
    `isotropic_diffusion` is each axis's diffusion, if that is alike in all the data's directions.
    """
    loaded = work.loaded
    scratch = work.scratch

    # Stated position errors become factors on the variance, with a mean of one.
    errors_stated = len(facts.stated_errors) > 0
    for i in range(n_samples):
        work.error_factors[i] = 1.0
        work.diffusion_factors[i] = 1.0
    if errors_stated:
        mean_variance = 0.0
        for i in range(n_samples):
            mean_variance += facts.stated_errors[loaded.rows[i]] ** 2 / n_samples
        for i in range(n_samples):
            work.error_factors[i] = facts.stated_errors[loaded.rows[i]] ** 2 / mean_variance
    if not settings.robust or not n_axes:
        return n_samples, 1.0
    if not errors_stated:
        mark_outliers(loaded, n_samples, settings, scratch.sizes, work.outlying)
        n_samples = _remove_outliers(work, n_samples)

    # The residuals of a fit without changes show outliers at the ends, and the noise's local size.
    # Stated errors say nothing of the diffusion, so with them it is uniform.
    uniform = any_bool(errors_stated)
    track = by_reference(build_track(work, facts, n_samples, n_axes, settings))
    noise = settings.given_noise
    if settings.fit_noise:
        lane = _evaluate_without_changes(track, work, isotropic_diffusion, uniform)[0]
        noise = noise_grid.noise_in_lane(scratch.grid, lane)
    rss = smooth(track, noise, work.changes, any_int(0), scratch)
    variance = rss / noise_grid.dof_of(track, 0)
    limit = settings.far_ratio * settings.chi2_median * variance
    mark_outliers_at_ends(n_samples, settings.min_length, limit, scratch.sizes, work.outlying)
    level_ratio = 1.0
    if settings.fit_noise and not errors_stated:
        level_ratio = fit_noise_levels(n_samples, n_axes, settings, scratch, work.error_factors)
    n_kept = _remove_outliers(work, n_samples)

    # Evaluate again if anything changed. Where the error differs over time or between the axes,
    # the diffusion follows it or is uniform, whichever is likelier.
    error_differs = level_ratio > 1
    for axis in range(n_axes):
        error_differs |= isotropic_diffusion[axis] != 1
    if settings.fit_noise and (n_kept < n_samples or error_differs):
        track = by_reference(build_track(work, facts, n_kept, n_axes, settings))
        always = any_bool(True)
        if_uniform = -np.inf
        if error_differs and not settings.signal.is_series:
            if_uniform = _evaluate_without_changes(track, work, isotropic_diffusion, always)[1]
        by_default = _evaluate_without_changes(track, work, isotropic_diffusion, uniform)[1]
        if by_default < if_uniform:
            _evaluate_without_changes(track, work, isotropic_diffusion, always)
    return n_kept, level_ratio
