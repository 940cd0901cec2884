"""The walk that fits a track, to simulate others like it (Fig. 8 of Plomer et al.)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._input.time import in_seconds, median_time_step
from linwalk_fast._result.kinds import check_is_result
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_fast._simulate.tracks import simulate_track
from linwalk_fast.models import from_attrs, parts_of
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.detect.range_fits import fit_ranges
from linwalk_kernels.jobs import Batch, Estimator

_MOST_BLOCK_SAMPLES = 10**7  # more blocks would not change their median


@dataclass(frozen=True, eq=False)
class FittedWalk:
    """The model of one track, as `fit_walk` returns it.

    Time is counted in samples, as in `simulate_track`. The parameters are also its attributes.

    Parameters
    ----------
    model : str
        "lw" if positions scatter about the path, or "rw" if the noise adds up.
    length : int
        The number of samples.
    change_points : tuple of int
        The last sample before each change, counted from 1.
    drifts : numpy.ndarray
        Each segment's velocity per sample, with the axes (segment, component).
    sigma : float
        The standard deviation of the noise in each coordinate.
    start : numpy.ndarray
        The position at time 0, one step before the first sample.
    diffusion_coefficient : float
        The diffusion coefficient D. From each sample to the next, it adds a random step with the
        variance 2D to each coordinate.
    persistence : float
        The correlation between one such random step and the next, from 0 to below 1.
    """

    model: str
    length: int
    change_points: tuple[int, ...]
    drifts: Doubles
    sigma: float
    start: Doubles
    diffusion_coefficient: float = 0.0
    persistence: float = 0.0

    def simulate(self, n_tracks: int | None = None, *, seed: checks.Seed = None) -> xr.DataArray:
        """Simulate tracks with the same path and the same kind of noise.

        Parameters
        ----------
        n_tracks : int, optional
            The number of independent copies to simulate. By default there is one, and the result
            has no dimension `track`.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. By default a fresh one is drawn, and kept in
            `attrs["seed"]`.

        Returns
        -------
        xarray.DataArray
            The positions, as from `simulate_track`.
        """
        return simulate_track(
            self.length,
            drifts=self.drifts,
            sigma=self.sigma,
            change_points=self.change_points,
            start=self.start,
            model=self.model,
            n_tracks=n_tracks,
            seed=seed,
            diffusion_coefficient=self.diffusion_coefficient,
            persistence=self.persistence,
        )


def _walk_from_segment(result: xr.Dataset) -> FittedWalk:
    """Return the linear walk that a result of `segment` fitted, on a grid of its usual step."""
    clock = next((name for name in ("sample_time", "time") if name in result.variables), None)
    if (
        "segment_drift" not in result
        or "track" in result.dims
        or not clock
        or not result.sizes["segment"]
    ):
        raise ValueError(
            "fit_walk needs a result of segment for one track that was tested, without "
            "keep_process=False or keep_samples=False. Take one track from a batch with "
            "select_track."
        )

    first_time = result[clock].values[0]
    times = in_seconds(result[clock].values - first_time)
    changes = in_seconds(result["change_time"].values - first_time)
    step = median_time_step(np.diff(np.unique(times)))
    length = round(times[-1] / step) + 1
    drifts = result["segment_drift"].values * step
    # Of changes that round to one sample, the last leads on.
    change_samples = np.clip(np.round(changes / step) + 1, 1, length - 1)
    points, last = np.unique(change_samples[::-1], return_index=True)
    diffusion = float(result["diffusion_coefficient"]) * step
    return FittedWalk(
        "lw",
        length,
        tuple(points.astype(int).tolist()),
        drifts[[0, *(len(changes) - last)]],
        float(result["position_error"]),
        result["segment_origin"].values[0] - drifts[0],
        diffusion,
        float(result["persistence"]) * (1.0 if diffusion > 0 else 0.0),
    )


def fit_walk(result: xr.Dataset) -> FittedWalk:
    """Turn the result for one track into a model from which similar tracks can be simulated.

    After `segment`, the model has the noise that was fitted, and one sample stands for the track's
    usual time step. After `detect`, a velocity is fitted between each two changes. The variance of
    the noise is then the median of its estimates in pairs of the smallest windows that hold no
    change, so a missed change hardly affects it.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `segment` or `detect` for one track. That of `detect` must have kept its
        process, and that of `segment` its process or its samples.

    Returns
    -------
    FittedWalk
        The model, whose method `simulate` gives the tracks.

    See Also
    --------
    simulate_states : Simulate tracks like those of a result of `states`.
    """
    check_is_result("fit_walk", result)
    result = restrict_to_own_tracks(result)
    if result.sizes.get("track") == 1:  # as from a file with one track
        result = restrict_to_own_tracks(result.isel(track=0))
    if result.attrs.get("method") == "segment":
        return _walk_from_segment(result)
    if result.attrs.get("method") == "states":
        raise ValueError("For tracks like those of a result of states, use simulate_states.")
    return _walk_from_detect(result)


def _walk_from_detect(result: xr.Dataset) -> FittedWalk:
    """Return the walk that fits the track in a result of `detect`, between its changes."""
    model = from_attrs(result.attrs)
    if parts_of(model).data.kind != "tracks" or "observed" not in result or "track" in result.dims:
        raise ValueError(
            "fit_walk needs a result of detect for one track, with its process kept. Take one "
            "track from a batch with select_track."
        )
    fit = parts_of(model).statistic.fit
    observed = result["observed"].values
    first, last = np.flatnonzero(~np.isnan(observed[:, 0]))[[0, -1]]
    values = np.ascontiguousarray(observed[first : last + 1])
    batch = Batch(values, np.array([0, len(values)]))
    points = np.searchsorted(result["time"].values, result["change_time"].values) + 1 - first
    starts = np.append(0, points - fit.lag)
    stops = np.append(points, len(values))
    segments = fit_ranges(batch, fit, starts, stops)

    # σ² from double windows within the segments.
    span = 2 * int(result["window"][0]) + fit.lag
    stride = len(values) * span // _MOST_BLOCK_SAMPLES + 1
    blocks = np.concatenate([np.arange(a, b - span + 1, stride) for a, b in pairwise([0, *stops])])
    variances = fit_ranges(batch, fit, blocks, blocks + span).variance(fit)
    if np.isnan(variances).all():  # changes lie closer than a double window
        variances = segments.variance(fit)

    drifts = np.nan_to_num(segments.centre)

    # Where the first segment's line stands at time 0, by each of its samples.
    along = values[: stops[0]] - np.arange(1, stops[0] + 1)[:, None] * drifts[0]
    lines = fit is Estimator.SLOPE
    return FittedWalk(
        "lw" if lines else "rw",
        len(values),
        tuple(points.tolist()),
        drifts,
        float(np.sqrt(np.nanmedian(variances))),
        np.nanmean(along, axis=0) if lines else along[0],
    )
