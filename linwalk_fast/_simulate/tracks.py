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
    """Simulate a track of straight pieces with noise.

    With `diffusion_coefficient` and `persistence`, the noise is the kind that `segment` fits.

    Parameters
    ----------
    length : int
        The number of samples. Their times are 1, 2, … `length`.
    directions : float or sequence of float, optional
        The direction of motion in radians, anticlockwise from the x axis: one value, or one for
        each segment.
    speeds : float or sequence of float, optional
        The distance moved per sample: one value, or one for each segment.
    sigma : float
        The standard deviation of the noise in each coordinate. For "lw", that is the position
        error.
    change_points : sequence of int
        The times of the changes, in increasing order. Each is the last sample of the segment before
        it.
    model : str or Model
        How the noise acts. With "lw", positions scatter independently about the path. With "rw",
        the noise adds up from step to step. With "crw", it also adds up, and each step continues in
        the direction that the one before really took. "expected" has no noise.
    n_tracks : int, optional
        The number of independent copies to simulate. By default there is one, and the result has no
        dimension `track`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default a fresh one is drawn, and kept in
        `attrs["seed"]`.
    drifts : array, optional
        Each segment's velocity, with the axes (segment, component), instead of `directions` and
        `speeds`. It allows any number of coordinates.
    start : float or sequence of float
        The position at time 0.
    diffusion_coefficient : float
        The diffusion coefficient D. From each sample to the next, it adds a random step with the
        variance 2D to each coordinate.
    persistence : float
        The correlation between one such random step and the next, from 0 to below 1.

    Returns
    -------
    xarray.DataArray
        The positions, with the dimensions (time, component) or (track, time, component). The
        coordinate `expected` is the path without noise, and `attrs` holds the model, the noise and
        the change points.

    See Also
    --------
    simulate_states : Tracks that switch between states at random.
    fit_walk : Take the arguments from a real track.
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
