"""Describes the segments that the kernels found, as velocities or means with standard errors.

A segment's *trend* is its velocity, also called its drift, or for a series its mean.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from linwalk_fast._core.geometry import heading_and_speed, norm
from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._detect.explain import Side, compare_drifts
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.path_speed import path_speeds
from linwalk_fast._segment.method import KernelRun, Method
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.segment import output

_Z = 1.95  # just under the 1.96 of a 95 % interval, so that the interval surely holds zero
_REST_LEVEL = 0.05


class FittedSegments(NamedTuple):
    """One chunk's segments, with the indices that tie the kernels' output to its samples."""

    samples: Samples
    clock: Clock
    run: KernelRun
    kept_rows: Ints  # the rows of the samples that were fitted
    n_kept: Ints  # (track,): their number
    track: Ints  # (segment,): the track that it belongs to
    before_change: Ints  # (change,): the segment that it ends
    first: Ints  # (segment,): its first and last row
    last: Ints
    ends: Doubles  # (segment,): the time of its change, or of its last sample, as a clock's number
    bases: Doubles  # (segment, axis, component): a trend of one on each axis, in the data's units

    @classmethod
    def from_run(cls, method: Method, samples: Samples, clock: Clock, run: KernelRun) -> Self:
        """Index the output of a run of the kernels over these samples."""
        out = run.out
        kept_rows = np.flatnonzero(out.kept)
        n_kept = np.diff(np.searchsorted(kept_rows, samples.batch.bounds))
        n_segments = np.where(samples.ok, out.n_changes + 1, 0)
        track = np.repeat(np.arange(samples.n_tracks), n_segments)
        before_change = np.flatnonzero(track[1:] == track[:-1])

        first = out.segments[:, output.FIRST_ROW].astype(np.int64)
        last = out.segments[:, output.LAST_ROW].astype(np.int64)
        ends = clock.numbers[last]
        ends[before_change] = out.segments[before_change, output.TIME]
        bases = run.axes.bases[track]
        if method.has_velocity:
            bases /= out.tracks[track, output.USUAL_STEP, None, None]
        return cls(
            samples, clock, run, kept_rows, n_kept, track, before_change, first, last, ends, bases
        )

    @property
    def standard_errors(self) -> Doubles:
        """The standard errors of the trends, as (segment, component).

        The axes are independent, so each adds its variance to every component that it is part of.
        """
        return np.sqrt(np.einsum("sa,sac->sc", self.run.out.trend_variances, self.bases**2))


def undo_cleaning(fit: FittedSegments) -> None:
    """Adjust the segments' origins and the fitted path, in place, for what the damage step did.

    A track whose first samples were set aside gets its origin at the first that was fitted. Jumps
    that were taken off the samples are put back.
    """
    samples = fit.samples
    out = fit.run.out
    if "set_aside" not in samples.per_sample:
        return
    times = fit.clock.numbers
    opening = np.flatnonzero(np.diff(fit.track, prepend=-1))  # each track's first segment
    track_starts = times[samples.batch.bounds[fit.track[opening]]]
    delay = times[fit.first[opening]] - track_starts
    out.origins[opening] += out.trends[opening] * delay[:, None]

    if "offset" not in samples.per_sample:
        return
    out.origins[:] += samples.per_sample["offset"][fit.first]
    if len(out.fitted):
        # The jumps were only measured roughly, so each piece is centred on its samples again.
        shifts = _mean_residuals_between_jumps(fit)
        out.fitted[:] += samples.per_sample["offset"]
        out.fitted[:] += shifts


def _mean_residuals_between_jumps(fit: FittedSegments) -> Doubles:
    """Return for each sample the mean residual of its piece, from one jump to the next.

    The result is (sample, component), and zero throughout a track without a jump.
    """
    samples = fit.samples
    out = fit.run.out
    follows_jump = samples.per_sample["jump"]
    begins_piece = follows_jump.copy()
    begins_piece[samples.batch.bounds[:-1][samples.lengths > 0]] = True
    residuals = np.where(out.kept[:, None] > 0, samples.batch.values - out.fitted, np.nan)
    means = pd.DataFrame(residuals).groupby(np.cumsum(begins_piece)).transform("mean").fillna(0)

    tracks_with_jumps = samples.track_of(np.flatnonzero(follows_jump))
    has_jump = np.isin(np.arange(samples.n_tracks), tracks_with_jumps)
    return means.to_numpy() * np.repeat(has_jump, samples.lengths)[:, None]


def could_be_at_rest(fit: FittedSegments) -> Flags:
    """Return whether a χ² test at 5 % accepts that each segment's velocity is zero."""
    out = fit.run.out
    axes = fit.run.axes
    on_axes = np.einsum("sac,sc->sa", axes.vectors[fit.track], out.trends)
    variances = out.trend_variances * norm(fit.bases) ** 2
    rounding = (1e-9 * norm(out.trends)[:, None]) ** 2 + 1e-300  # for an axis without noise
    with np.errstate(over="ignore"):
        chi_square = np.sum(on_axes**2 / (variances + rounding), axis=1)

    dofs = range(1, fit.samples.batch.dim + 1)
    limit_by_dof = np.array([0, *(chi_square_point(_REST_LEVEL, dof) for dof in dofs)])
    return chi_square <= limit_by_dof[axes.n_noisy[fit.track]]


def describe_velocities(fit: FittedSegments, position_errors: Doubles) -> tuple[Arrays, Arrays]:
    """Return the variables of tracks' changes (kind, angle, …) and of their segments (speed, …).

    `position_errors` (track,) are the fitted standard deviations.
    """
    samples = fit.samples
    out = fit.run.out
    drifts = out.trends
    standard_errors = fit.standard_errors

    def variance_along(segments: Ints | slice, directions: Doubles) -> Doubles:
        """Return each drift's variance in a direction; for a zero vector, its mean variance."""
        lengths = norm(directions)
        parts = np.einsum("sac,sc->sa", fit.bases[segments], directions)
        parts /= np.where(lengths > 0, lengths, 1)[:, None]
        in_direction = np.einsum("sa,sa->s", out.trend_variances[segments], parts**2)
        return np.where(lengths > 0, in_direction, np.mean(standard_errors[segments] ** 2, axis=1))

    speed_variances = variance_along(slice(None), drifts)

    def side_of_change(own: Ints, other: Ints) -> Side:
        """Return these segments' drifts, with their variances along and across themselves.

        Across is the direction in which a drift would turn towards that of the `other` segment.
        """
        drift = drifts[own]
        towards = drifts[other]
        across = towards * norm(drift)[:, None] ** 2
        across -= drift * np.einsum("sc,sc->s", drift, towards)[:, None]
        return Side(drift, speed_variances[own], variance_along(own, across))

    before = fit.before_change
    after = before + 1
    dof = np.maximum(samples.batch.dim * (fit.n_kept - 2 - out.n_changes), 1)
    of_changes = compare_drifts(
        side_of_change(before, after), side_of_change(after, before), dof[fit.track[before]], 1.0
    )

    # Noise on any axis adds to a speed. So where rest cannot be ruled out, the standard error is
    # at least so large that the speed's interval reaches zero.
    to_reach_zero = np.where(could_be_at_rest(fit), norm(drifts) / _Z, 0.0)
    own_errors = position_errors[fit.track]
    of_segments = {
        **heading_and_speed(drifts, samples.axes),
        "segment_speed_error": np.maximum(np.sqrt(speed_variances), to_reach_zero),
        "segment_drift": drifts,
        "segment_drift_error": standard_errors,
        "segment_origin": out.origins,
        "segment_path_speed": path_speeds(
            samples, fit.clock, fit.kept_rows, fit.first, fit.last, drifts, own_errors
        ),
    }
    return of_changes, of_segments


def describe_means(fit: FittedSegments) -> tuple[Arrays, Arrays]:
    """Return the variables of series' changes (their size) and of their segments (their mean)."""

    def squeezed(values: Doubles) -> Doubles:
        """Drop the dimension of the components if there is only one."""
        return values[:, 0] if values.shape[1] == 1 else values

    means = fit.run.out.trends
    standard_errors = fit.standard_errors
    before = fit.before_change
    after = before + 1
    of_changes = {
        "change_size": squeezed(means[after] - means[before]),
        "change_size_error": squeezed(np.hypot(standard_errors[before], standard_errors[after])),
    }
    of_segments = {"segment_mean": squeezed(means), "segment_mean_error": squeezed(standard_errors)}
    return of_changes, of_segments
