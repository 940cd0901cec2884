"""Tracks of straight pieces with noise: the linear and random walks of Plomer et al."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._segment.calibration import draw_noise
from linwalk_fast._simulate.arguments import (
    as_data_array,
    batch_size,
    change_samples,
    per_segment,
    segment_of_samples,
)
from linwalk_fast.models import Model
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.records import Noise


def simulate_track(
    length: int,
    *,
    directions: ArrayLike | None = None,
    speeds: ArrayLike | None = None,
    sigma: float,
    change_points: ArrayLike = (),
    model: str | Model = "lw",
    n_tracks: int | None = None,
    seed: checks.Seed = None,
    drifts: ArrayLike | None = None,
    start: ArrayLike = 0.0,
    diffusion_coefficient: float = 0.0,
    persistence: float = 0.0,
) -> xr.DataArray:
    """Simulate positions at times 1 … `length`, as (time, component) or (track, time, component).

    `directions` (radians) and `speeds` hold one value, or one for each segment. In other dimensions
    than two, give `drifts` of shape (segment, component) instead. The path turns at each of
    `change_points`, and is at `start` at time 0.

    `model` is "lw" (noise about the path), "rw" (noise that adds up), "crw" (each step continues
    the last one's actual heading) or "expected" (no noise). The noise-free path is the coordinate
    `expected`; the other arguments are in `attrs`.

    A `diffusion_coefficient` D adds a random step of variance 2D to each coordinate in each sample,
    which is correlated with the one before by `persistence`. That is the noise that `segment` fits.
    """
    length = checks.whole("length", length, 1)
    seed = checks.seed(seed)
    walk = checks.one_of("model", getattr(model, "name", model), ("lw", "rw", "crw", "expected"))
    points = change_samples(change_points, length)
    vectors, headings = _drifts(directions, speeds, drifts, len(points) + 1)
    sigma = float(per_segment("sigma", sigma, 1, least=0)[0])
    dim = vectors.shape[1]
    origin = checks.finite_array("start", start)
    if origin.shape not in ((), (dim,)):
        raise ValueError(f"start must be one number, or {dim} of them.")
    if walk == "crw" and dim != 2:
        raise ValueError('model="crw" turns in the plane, so it needs two dimensions.')
    count = batch_size(n_tracks, length * dim)

    segment = segment_of_samples(points, length)
    expected = _piecewise_linear_path(origin, vectors, points, segment)
    diffusion = float(per_segment("diffusion_coefficient", diffusion_coefficient, 1, least=0)[0])
    if not 0 <= checks.finite("persistence", persistence) < 1 or (persistence and not diffusion):
        raise ValueError(
            "persistence must lie from 0 to below 1, and needs a diffusion_coefficient."
        )
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((count, length, dim))
    noise *= 0 if walk == "expected" else sigma
    if walk == "crw":
        steps = _correlated_steps(np.hypot(*vectors.T)[segment], headings[segment], noise)
        values = origin + np.cumsum(steps, axis=1)
    else:
        if walk == "rw":
            np.cumsum(noise, axis=1, out=noise)
        values = np.add(expected, noise, out=noise)
    diffusion_attrs = {}
    if diffusion and walk != "expected":
        shape = Noise(1.0, float(persistence))
        values += np.sqrt(2 * diffusion) * draw_noise(rng, (count, length, dim), shape, True)
        diffusion_attrs = {"diffusion_coefficient": diffusion, "persistence": shape.persistence}
    return as_data_array(
        values,
        expected,
        n_tracks,
        "position",
        model=walk,
        sigma=sigma,
        change_points=points,
        seed=seed,
        **diffusion_attrs,
    )


def _piecewise_linear_path(
    origin: Doubles, drifts: Doubles, points: Ints, segment: Ints
) -> Doubles:
    """Return the positions at times 1, 2, … of a path that is at `origin` at time 0.

    It has a drift for each segment, and turns at `points`. `segment` is that of each sample.
    """
    edges = np.append(0, points)
    displacements = np.diff(edges)[:, None] * drifts[:-1]
    corners = np.cumsum(np.vstack([np.zeros(drifts.shape[1]), displacements]), axis=0)
    # Products, as a running sum would drift off the line.
    since_corner = np.arange(1, len(segment) + 1) - edges[segment]
    return origin + corners[segment] + since_corner[:, None] * drifts[segment]


def _drifts(
    directions: object, speeds: object, drifts: object, segments: int
) -> tuple[Doubles, Doubles]:
    """Return each segment's drift and heading, from either directions and speeds or `drifts`."""
    if drifts is None and directions is not None and speeds is not None:
        angles = per_segment("directions", directions, segments)
        lengths = per_segment("speeds", speeds, segments, 0)
        return lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), angles
    if drifts is None or directions is not None or speeds is not None:
        raise ValueError("Give either directions and speeds, or drifts.")
    vectors = np.atleast_2d(checks.finite_array("drifts", drifts))
    if vectors.ndim != 2 or len(vectors) not in (1, segments) or not vectors.size:
        raise ValueError(
            f"drifts must have shape ({segments} segments, components); got {vectors.shape}."
        )
    vectors = np.broadcast_to(vectors, (segments, vectors.shape[1]))
    return vectors, np.arctan2(vectors[:, -1], vectors[:, 0])


def _correlated_steps(speeds: Doubles, headings: Doubles, noise: Doubles) -> Doubles:
    """Return the steps of correlated random walks in the plane, as (track, time, 2).

    Each step aims along the one before, turned by any change in the nominal heading, and then has
    its `noise` added. Steps are held as complex numbers.
    """
    steps = noise[..., 0] + 1j * noise[..., 1]
    actual = np.zeros(len(steps))
    for t, turn in enumerate(np.diff(headings, prepend=0)):
        steps[:, t] += speeds[t] * np.exp(1j * (actual + turn))
        actual = np.where(steps[:, t] == 0, actual + turn, np.angle(steps[:, t]))
    return np.stack([steps.real, steps.imag], axis=-1)
