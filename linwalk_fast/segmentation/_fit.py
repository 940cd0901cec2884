"""One chunk of tracks through the kernel, and its output as named variables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linwalk_fast._batch.chunks import Chunk, Findings
from linwalk_fast._batch.clock import Clock
from linwalk_fast._batch.paths import path_speeds
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.detection._explain import Side, compare_drifts
from linwalk_fast.models import heading_and_speed, norm
from linwalk_fast.segmentation._calibration import Method
from linwalk_fast.segmentation._noise import describe_noise
from linwalk_kernels.jobs import Doubles, Ints
from linwalk_kernels.segmenting import report
from linwalk_kernels.segmenting.report import Output
from linwalk_kernels.segmenting.tracks import Known, Settings, segment_tracks


@dataclass(frozen=True)
class Segmentation:
    method: Method
    settings: Settings
    keep_fitted: bool

    def __call__(self, chunk: Chunk) -> Findings:
        samples, moves, dim = chunk.samples, self.method.moves, chunk.samples.batch.dim
        clock, tested = Clock(samples), samples.ok
        out = segment_tracks(
            samples.batch,
            clock.numbers,
            np.flatnonzero(tested),
            chunk.given["prices"],
            Known(np.array(samples.along.get("error", ()), np.float64), samples.pieces()),
            self.settings,
            moves=moves,
            fitted=self.keep_fitted,
        )
        owner = np.repeat(np.arange(samples.count), np.where(tested, out.changes + 1, 0))
        before = np.flatnonzero(owner[1:] == owner[:-1])
        first, last = out.segments[:, [report.FIRST_ROW, report.LAST_ROW]].astype(np.int64).T
        # Each axis adds its own variance to every component that it has a part in.
        bases = out.bases.reshape(samples.count, dim, dim)
        errors = np.sqrt(np.einsum("sa,sac->sc", out.variances, (bases**2)[owner]))

        observed = samples.along.get("observed", samples.batch.values)
        set_aside = np.flatnonzero((out.kept == 0) & ~np.isnan(observed[:, 0]))
        set_aside = set_aside[tested[samples.track_of(set_aside)]]
        outlying = samples.track_of(set_aside)
        n_outliers = np.bincount(outlying, minlength=samples.count)
        own = outlying[~np.isnan(samples.batch.values[set_aside, 0])]  # not those of bursts
        kept = chunk.given["present"] - np.bincount(own, minlength=samples.count)

        times = [
            clock.at(owner[before], out.segments[before, k])
            for k in (report.TIME, report.LOWER, report.UPPER)
        ]
        if not moves and clock.times.dtype.kind in "iu":
            times = [each.astype(clock.times.dtype) for each in times]
        changes = {
            "change_track": owner[before] + chunk.first_track,
            "change_time": times[0] if moves else clock.times[last[before]],
            "change_time_lower": times[1],
            "change_time_upper": times[2],
            "change_score": out.segments[before, report.SCORE],
        }
        segments = {
            "segment_track": owner + chunk.first_track,
            "segment_start": clock.times[first],
            "segment_end": clock.times[last],
        }
        if moves:
            freedom = np.maximum(dim * (kept - 2 - out.changes), 1)[owner[before]]
            described = _velocities(out, samples, bases[owner], before, freedom, errors)
        else:
            described = _means(out, before, errors)
        changes |= described[0]
        segments |= described[1] | {"segment_sigma": out.segments[:, report.SIGMA]}

        # The segment of an outlier is the last to start before it, or else its track's first.
        home = np.maximum(np.searchsorted(first, set_aside) - 1, np.searchsorted(owner, outlying))
        starts = np.where(
            np.isin(home - 1, before),
            out.segments[home - 1, report.TIME],
            clock.numbers[samples.batch.bounds[outlying]],
        )
        elapsed = (clock.numbers[set_aside] - starts)[:, None] if moves else 0
        offsets = observed[set_aside] - out.positions[home] - out.trends[home] * elapsed
        if "offset" in samples.along:
            offsets -= samples.along["offset"][set_aside]
        outliers = {
            "outlier_track": outlying + chunk.first_track,
            "outlier_time": clock.times[set_aside],
            "outlier_offset": norm(offsets),
        }
        tracks = {
            "_excess": np.where(tested, out.tracks[:, report.EXCESS], np.nan),
            "n_outliers": n_outliers,
            **describe_noise(self.method, out.tracks, kept, chunk.given["present"] - kept, tested),
        }
        if moves:
            errors = tracks["position_error"][owner]
            used = np.flatnonzero(out.kept)
            segments["segment_path_speed"] = path_speeds(
                samples, clock, used, first, last, out.trends, errors
            )
        if moves and "set_aside" in samples.along:
            _undo_cleaning(samples, clock, out, owner, first)
        rows = {"change": changes, "segment": segments, "outlier": outliers}
        return Findings(tracks, rows, {"fitted": out.fitted[None]}, frozenset(["cpu"]))


def _undo_cleaning(samples: Samples, clock: Clock, out: Output, owner: Ints, first: Ints) -> None:
    """Start each path at its first sound sample, and put its jumps back, in place."""
    opening = np.flatnonzero(np.diff(owner, prepend=-1))
    lead = clock.numbers[first[opening]] - clock.numbers[samples.batch.bounds[owner[opening]]]
    out.positions[opening] += out.trends[opening] * lead[:, None]
    if "offset" not in samples.along:
        return
    out.positions[:] += samples.along["offset"][first]
    if len(out.fitted):
        # The jumps were only measured roughly, so each piece is centred on its samples again.
        starts = samples.along["jump"].copy()
        starts[samples.batch.bounds[:-1][samples.lengths > 0]] = True
        residuals = np.where(out.kept[:, None] > 0, samples.batch.values - out.fitted, np.nan)
        means = pd.DataFrame(residuals).groupby(np.cumsum(starts)).transform("mean").fillna(0)
        jumped = np.repeat(
            np.bincount(
                samples.track_of(np.flatnonzero(samples.along["jump"])), minlength=samples.count
            )
            > 0,
            samples.lengths,
        )
        out.fitted[:] += samples.along["offset"] + means.to_numpy() * jumped[:, None]


def _velocities(
    out: Output, samples: Samples, bases: Doubles, before: Ints, freedom: Doubles, errors: Doubles
) -> tuple[Arrays, Arrays]:
    def variance_along(rows: Ints | slice, vectors: Doubles) -> Doubles:
        lengths = norm(vectors)
        parts = (
            np.einsum("sac,sc->sa", bases[rows], vectors)
            / np.where(lengths > 0, lengths, 1)[:, None]
        )
        mean = np.mean(errors[rows] ** 2, axis=1)
        return np.where(lengths > 0, np.einsum("sa,sa->s", out.variances[rows], parts**2), mean)

    along = variance_along(slice(None), out.trends)

    def side(own: Ints, other: Ints) -> Side:
        drift, towards = out.trends[own], out.trends[other]
        across = (
            towards * np.einsum("sc,sc->s", drift, drift)[:, None]
            - drift * np.einsum("sc,sc->s", drift, towards)[:, None]
        )
        return Side(drift, along[own], variance_along(own, across))

    changes = compare_drifts(side(before, before + 1), side(before + 1, before), freedom, 1.0)
    return changes, {
        **heading_and_speed(out.trends, samples),
        "segment_speed_error": np.sqrt(along),
        "segment_drift": out.trends,
        "segment_drift_error": errors,
        "segment_origin": out.positions,
    }


def _means(out: Output, before: Ints, errors: Doubles) -> tuple[Arrays, Arrays]:
    def plain(values: Doubles) -> Doubles:
        return values[:, 0] if values.shape[1] == 1 else values

    changes = {
        "change_size": plain(out.trends[before + 1] - out.trends[before]),
        "change_size_error": plain(np.hypot(errors[before], errors[before + 1])),
    }
    return changes, {"segment_mean": plain(out.trends), "segment_mean_error": plain(errors)}
