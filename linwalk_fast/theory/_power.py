"""How likely `segment`, or each choice of windows, is to find a given change in a track."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import ModelWarning, warn
from linwalk_fast._detect.detect import detect
from linwalk_fast._result.assembly import attrs_of, window_label, with_provenance
from linwalk_fast._segment.segment import segment
from linwalk_fast._simulate.tracks import simulate_track
from linwalk_fast.models import Model, parts_of, resolve
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Estimator


def power(
    length: int,
    window_sets: object = None,
    *,
    directions: ArrayLike | None = None,
    speeds: ArrayLike | None = None,
    sigma: float,
    change_points: ArrayLike | None = None,
    drifts: ArrayLike | None = None,
    model: str | Model = "lw",
    alpha: float = 0.05,
    tolerance: float | None = None,
    n_tracks: int = 1000,
    seed: checks.Seed = 0,
    backend: str = "auto",
    method: str | None = None,
    noise: str = "auto",
    diffusion_coefficient: float = 0.0,
    persistence: float = 0.0,
) -> xr.Dataset:
    """Simulate how often `detect` or `segment` would find a given change.

    Tracks with that change are made by `simulate_track`, and then analysed. Use it to choose
    windows, or to plan an experiment. Give your real tracks' `diffusion_coefficient` and
    `persistence`, since such noise hides gentle turns.

    Parameters
    ----------
    length : int
        The number of samples in each track.
    window_sets : list, optional
        The windows, or sets of windows, with which to run `detect`, such as `[20, 30, [30, 100]]`.
        All are tried on the same tracks. Without them, `segment` is run.
    directions : float or sequence of float, optional
        The direction of motion in radians, anticlockwise from the x axis: one value, or one for
        each segment.
    speeds : float or sequence of float, optional
        The distance moved per sample: one value, or one for each segment.
    sigma : float
        The standard deviation of the noise in each coordinate.
    change_points : sequence of int, optional
        The times of the true changes. By default there is one, in the middle.
    drifts : array, optional
        Each segment's velocity, with the axes (segment, component), instead of `directions` and
        `speeds`. It allows any number of coordinates.
    model : str or Model
        The test of `detect`, which also sets the kind of walk that is simulated: "lw", "rw" or
        "direction".
    alpha : float
        The probability that a track without a change gets one.
    tolerance : float, optional
        How many samples an estimate may lie from a true change to count as finding it. The default
        is a third of the window that found it, or for `segment` a third of the shorter segment
        beside the change.
    n_tracks : int
        The number of tracks to simulate.
    seed : int, numpy.random.Generator or None
        The seed of the tracks and of the threshold.
    backend : str
        Where `detect` computes: "cpu", "cuda" or "auto".
    method : {"detect", "segment"}, optional
        The method to run. It follows from whether there are `window_sets`, and must agree with
        that.
    noise : {"auto", "shared", "white"}
        How `segment` treats the noise: fitted to each track, fitted to all together, or taken to be
        independent.
    diffusion_coefficient : float
        The diffusion coefficient D. From each sample to the next, it adds a random step with the
        variance 2D to each coordinate.
    persistence : float
        The correlation between one such random step and the next, from 0 to below 1.

    Returns
    -------
    xarray.Dataset
        `power(window_set)` is the share of tracks in which any change was reported, and
        `power_error` is its standard error. `found(window_set, change)` is the share in which each
        true change was found. After `segment` there is no dimension `window_set`.

    See Also
    --------
    power_bound : The power for event rates, from a formula.
    """
    resolved = resolve(model)
    seed = checks.seed(seed)
    if parts_of(resolved).data.kind != "tracks":
        raise ValueError("power is for the models of tracks. For event rates, see power_bound.")
    default = "segment" if window_sets is None else "detect"
    if checks.one_of("method", method or default, ("segment", "detect")) != default:
        raise ValueError('method="detect" needs window_sets, and method="segment" takes none.')
    n_simulated = checks.whole("n_tracks", n_tracks, 1)
    if change_points is None:
        change_points = [checks.whole("length", length, 2) // 2]
    tracks = simulate_track(
        length,
        directions=directions,
        speeds=speeds,
        drifts=drifts,
        sigma=sigma,
        change_points=change_points,
        model="lw" if parts_of(resolved).statistic.fit is Estimator.SLOPE else "rw",
        n_tracks=n_simulated,
        seed=seed,
        diffusion_coefficient=diffusion_coefficient,
        persistence=persistence,
    )
    reach = None if tolerance is None else checks.positive("tolerance", tolerance)
    dim = tracks.sizes["component"]
    truth = tracks.attrs["change_points"]
    if default == "segment":
        return _power_of_segment(tracks, reach, noise=noise, alpha=alpha, seed=seed)
    if diffusion_coefficient:
        warn(
            "detect takes diffusion for changes, so much of this power is false alarms. Leave "
            "out window_sets to run segment, which allows for diffusion.",
            ModelWarning,
        )
    sets = [
        parts_of(resolved).windows.for_length(each, length, dim)
        for each in checks.several("window_sets", window_sets)
    ]
    rejected = []
    found = []
    used = set()
    for windows in sets:
        result = detect(
            tracks, windows, model=resolved, alpha=alpha, seed=seed, backend=backend, explain=False
        )
        allowed = reach or result["change_window"].values / 3
        rejected.append(float(result["rejected"].mean()))
        found.append(_shares_found(result, truth, allowed, n_simulated))
        used.add(result.attrs["backend"])
    return xr.Dataset(
        {
            "power": ("window_set", rejected),
            "power_error": ("window_set", [math.sqrt(p * (1 - p) / n_simulated) for p in rejected]),
            "found": (("window_set", "change"), found),
        },
        {"window_set": [window_label(windows) for windows in sets], "change": truth},
        attrs_of(resolved, ",".join(sorted(used)), alpha=alpha, seed=seed, n_tracks=n_simulated),
    )


def _shares_found(
    result: xr.Dataset, truth: Ints, allowed: float | Doubles, n_tracks: int
) -> list[float]:
    """Return for each true change the share of tracks with an estimate within `allowed` of it."""
    distance = np.abs(result["change_time"].values - truth[:, None])  # (true change, estimate)
    track = result["change_track"].values
    return [len(np.unique(track[close])) / n_tracks for close in distance <= allowed]


def _power_of_segment(tracks: xr.DataArray, reach: float | None, **options: Any) -> xr.Dataset:
    """Run `segment` on simulated tracks, and return how often it rejects and finds each change.

    An estimate counts within `reach` samples, or by default a third of the shorter segment.
    """
    n_simulated = tracks.sizes["track"]
    truth = tracks.attrs["change_points"]
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # of a few, by chance
        result = segment(tracks, clean=False, keep_process=False, progress=False, **options)
    lengths = np.diff([0, *truth, tracks.sizes["time"]])
    allowed = reach or np.minimum(lengths[:-1], lengths[1:])[:, None] / 3
    found = _shares_found(result, truth, allowed, n_simulated)
    share = float(result["rejected"].mean())
    return xr.Dataset(
        {
            "power": share,
            "power_error": math.sqrt(share * (1 - share) / n_simulated),
            "found": ("change", found),
        },
        {"change": truth},
        with_provenance("cpu", method="segment", n_tracks=n_simulated, **options),
    )
