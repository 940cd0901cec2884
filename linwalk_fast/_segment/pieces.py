"""The segments that the kernels found, as velocities or means with their errors."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._detect.explain import Side, compare_drifts
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.path_speed import path_speeds
from linwalk_fast._segment.method import Method, Run
from linwalk_fast.models import heading_and_speed, norm
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.segment import report

_Z = 1.95  # just under the 1.96 of a 95 % interval


class Pieces(NamedTuple):
    samples: Samples
    clock: Clock
    run: Run
    used: Ints  # the rows that were fitted
    kept: Ints  # their number in each track
    owner: Ints  # each segment's track
    before: Ints  # the segments that a change ends
    first: Ints  # each segment's rows
    last: Ints
    ends: Doubles  # its change, or its last sample
    bases: Doubles  # (segment, axis, component): what a trend of one on each axis means

    @classmethod
    def of(cls, method: Method, samples: Samples, clock: Clock, run: Run) -> Self:
        out = run.out
        used = np.flatnonzero(run.out.kept)
        owner = np.repeat(np.arange(samples.count), np.where(samples.ok, out.changes + 1, 0))
        before = np.flatnonzero(owner[1:] == owner[:-1])
        first, last = out.segments[:, [report.FIRST_ROW, report.LAST_ROW]].astype(np.int64).T
        ends = clock.numbers[last]
        ends[before] = out.segments[before, report.TIME]
        bases = run.axes.bases[owner]
        if method.has_velocity:
            bases /= out.tracks[owner, report.UNIT, None, None]
        kept = np.diff(np.searchsorted(used, samples.batch.bounds))
        return cls(samples, clock, run, used, kept, owner, before, first, last, ends, bases)

    @property
    def errors(self) -> Doubles:
        """Each axis adds its own variance to every component that it has a part in."""
        return np.sqrt(np.einsum("sa,sac->sc", self.run.out.variances, self.bases**2))


def undo_cleaning(pieces: Pieces) -> None:
    """Start each path at its first sound sample, and put its jumps back, in place."""
    samples = pieces.samples
    out = pieces.run.out
    numbers = pieces.clock.numbers
    if "set_aside" not in samples.along:
        return
    opening = np.flatnonzero(np.diff(pieces.owner, prepend=-1))
    lead = numbers[pieces.first[opening]] - numbers[samples.batch.bounds[pieces.owner[opening]]]
    out.positions[opening] += out.trends[opening] * lead[:, None]
    if "offset" not in samples.along:
        return
    out.positions[:] += samples.along["offset"][pieces.first]
    if len(out.fitted):
        # The jumps were only measured roughly, so each piece is centred on its samples again.
        starts = samples.along["jump"].copy()
        starts[samples.batch.bounds[:-1][samples.lengths > 0]] = True
        residuals = np.where(out.kept[:, None] > 0, samples.batch.values - out.fitted, np.nan)
        means = pd.DataFrame(residuals).groupby(np.cumsum(starts)).transform("mean").fillna(0)
        jumped = np.isin(
            np.arange(samples.count), samples.track_of(np.flatnonzero(samples.along["jump"]))
        )
        out.fitted[:] += samples.along["offset"]
        out.fitted[:] += means.to_numpy() * np.repeat(jumped, samples.lengths)[:, None]


def could_be_at_rest(pieces: Pieces) -> Flags:
    """Whether a segment's velocity is within its 95 % region about zero."""
    out = pieces.run.out
    axes = pieces.run.axes
    dim = pieces.samples.batch.dim
    along = np.einsum("sac,sc->sa", axes.vectors[pieces.owner], out.trends)
    variances = out.variances * norm(pieces.bases) ** 2
    rounding = (1e-9 * norm(out.trends)[:, None]) ** 2 + 1e-300  # for an axis without noise
    limits = np.array([0, *(chi_square_point(0.05, d) for d in range(1, dim + 1))])
    with np.errstate(over="ignore"):
        return np.sum(along**2 / (variances + rounding), axis=1) <= limits[axes.used[pieces.owner]]


def velocities(pieces: Pieces, position_errors: Doubles) -> tuple[Arrays, Arrays]:
    out = pieces.run.out
    before = pieces.before
    errors = pieces.errors

    def variance_along(rows: Ints | slice, vectors: Doubles) -> Doubles:
        lengths = norm(vectors)
        parts = np.einsum("sac,sc->sa", pieces.bases[rows], vectors)
        parts /= np.where(lengths > 0, lengths, 1)[:, None]
        mean = np.mean(errors[rows] ** 2, axis=1)
        return np.where(lengths > 0, np.einsum("sa,sa->s", out.variances[rows], parts**2), mean)

    def side(own: Ints, other: Ints) -> Side:
        drift = out.trends[own]
        towards = out.trends[other]
        across = towards * norm(drift)[:, None] ** 2
        across -= drift * np.einsum("sc,sc->s", drift, towards)[:, None]
        return Side(drift, along[own], variance_along(own, across))

    along = variance_along(slice(None), out.trends)
    samples = pieces.samples
    freedom = np.maximum(samples.batch.dim * (pieces.kept - 2 - out.changes), 1)
    sides = side(before, before + 1), side(before + 1, before)
    # Noise on any axis adds to a speed. So where rest cannot be ruled out, the error reaches it.
    reach = norm(out.trends) / _Z * could_be_at_rest(pieces)
    ranges = pieces.used, pieces.first, pieces.last
    return compare_drifts(*sides, freedom[pieces.owner[before]], 1.0), {
        **heading_and_speed(out.trends, samples),
        "segment_speed_error": np.maximum(np.sqrt(along), reach),
        "segment_drift": out.trends,
        "segment_drift_error": errors,
        "segment_origin": out.positions,
        "segment_path_speed": path_speeds(
            samples, pieces.clock, *ranges, out.trends, position_errors[pieces.owner]
        ),
    }


def means(pieces: Pieces) -> tuple[Arrays, Arrays]:
    def plain(values: Doubles) -> Doubles:
        return values[:, 0] if values.shape[1] == 1 else values

    levels = pieces.run.out.trends
    before = pieces.before
    errors = pieces.errors
    changes = {
        "change_size": plain(levels[before + 1] - levels[before]),
        "change_size_error": plain(np.hypot(errors[before], errors[before + 1])),
    }
    return changes, {"segment_mean": plain(levels), "segment_mean_error": plain(errors)}
