"""Tracks that switch between states of motion, drawn from the hidden Markov model of `states`."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._core.geometry import norm
from linwalk_fast._input.arrays import component_names
from linwalk_fast._input.values import MOST_COMPONENTS
from linwalk_fast._simulate.arguments import batch_size
from linwalk_fast._states.model import CONFINED, DIRECTED, LOWEST, StateModel
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.speed_model import SpeedModel
from linwalk_fast._states.stored import restore_model
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.bank import empty_banks
from linwalk_kernels.states.records import ERROR, RATE, SPREAD, TAIL, StatePath
from linwalk_kernels.states.simulate import Randomness, draw_paths, draw_states
from linwalk_kernels.states.tuning import TUNING

_KEYS = ("position_error", "diffusion_coefficient", "speed", "radius", "memory", "dwell")


def simulate_states(
    states: xr.Dataset | Sequence[Mapping[str, float]],
    length: int,
    *,
    n_tracks: int | None = None,
    rates: ArrayLike | None = None,
    dim: int | None = None,
    step: float | None = None,
    seed: checks.Seed = None,
) -> xr.DataArray:
    """Simulate tracks that switch at random between states of motion.

    Parameters
    ----------
    states : xarray.Dataset or list of dict
        A result of `states`, which also sets `rates`, `dim` and `step`. Or a dict for each state,
        such as `{"position_error": 0.5, "speed": 1, "dwell": 25}`. Its keys may be
        "position_error", "diffusion_coefficient", "dwell" (the mean duration of a bout), and either
        "speed" for a directed state or "radius" for a confined one. They mean what they do in a
        result of `states`. A directed state runs straight, unless it has a "memory", the time in
        which it forgets its velocity. A confined state needs a "diffusion_coefficient".
    length : int
        The number of samples in each track.
    n_tracks : int, optional
        The number of independent copies to simulate. By default there is one, and the result has no
        dimension `track`.
    rates : array, optional
        The rates of switching per unit of time, with the axes (state, next state), instead of the
        dwell times. The diagonal holds the rates of turns within a state. By default, a state that
        ends is followed by any other with equal probability.
    dim : int, optional
        The number of coordinates, 2 by default.
    step : float, optional
        The time between samples, 1 by default. The first sample is at this time too.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default a fresh one is drawn, and kept in
        `attrs["seed"]`.

    Returns
    -------
    xarray.DataArray
        The positions, with the dimensions (time, component) or (track, time, component). The
        coordinates hold the truth: each sample's `state`, the number of its `segment`, and its
        position without the position error, `expected`.

    See Also
    --------
    states : Find the states again.
    """
    length = checks.whole("length", length, 1)
    seed = checks.seed(seed)
    if isinstance(states, xr.Dataset):
        if not (rates is None and dim is None and step is None):
            raise ValueError("A result has its own rates, dim and step, so leave those out.")
        model, scaling = restore_model(states, "states")
        components = states["component"].values
        units = {k: v for k, v in states.attrs.items() if k in ("space_unit", "time_unit")}
    else:
        dim = checks.whole("dim", 2 if dim is None else dim, 1, MOST_COMPONENTS)
        scaling = Scaling(
            checks.positive("step", 1 if step is None else step), 1, np.eye(dim), np.zeros(dim)
        )
        model = _given_model(states, rates, scaling)
        components = component_names(dim)
        units = {}
    dim = len(components)
    rng = np.random.default_rng(seed)
    count = batch_size(n_tracks, 4 * length * dim)

    # The state of each sample, and where its segments begin.
    segments = StatePath.empty(count * length)
    draw_states(model.chain, length, rng.random(count * length), segments)
    begins = segments.begins.reshape(count, length)
    if isinstance(model, SpeedModel):
        paths = observed = _draw_walks(model, segments.states.reshape(count, length), rng)
    else:
        paths, observed = _draw_motion(model, segments, length, rng)

    shape = (count, length, dim)
    times = np.arange(1, length + 1)
    coords = {
        "track": np.arange(count),
        "time": times if scaling.step == 1 else times * scaling.step,
        "component": components,
        "state": (("track", "time"), segments.states.reshape(count, length).astype(np.int64)),
        "segment": (("track", "time"), np.cumsum(begins, axis=1, dtype=np.int64)),
        "expected": (("track", "time", "component"), scaling.to_data(paths).reshape(shape)),
    }
    values = scaling.to_data(observed).reshape(shape)
    dims = ("track", "time", "component")
    tracks = xr.DataArray(values, coords, dims, "position", {"seed": seed, **units})
    return tracks.isel(track=0, drop=True) if n_tracks is None else tracks


def _draw_motion(
    model: StateModel, segments: StatePath, length: int, rng: np.random.Generator
) -> tuple[Doubles, Doubles]:
    """Return the true and the measured positions (sample, axis), for tracks of `length` samples."""
    dim = len(model.contrast)
    parameters = model.parameters[segments.states]

    # Random factors on the variances: one for each segment, and one for each sample.
    segment_starts = np.flatnonzero(segments.begins | (np.arange(len(parameters)) % length == 0))
    segment_scales = np.clip(
        _variance_factors(parameters[segment_starts, SPREAD] / dim, rng),
        1 / TUNING.scale_limit,
        TUNING.scale_limit,
    )
    segment_scales = np.repeat(segment_scales, np.diff(segment_starts, append=len(parameters)))
    sample_scales = _variance_factors(parameters[:, TAIL], rng)
    random = Randomness(
        segment_scales, sample_scales, rng.standard_normal((len(parameters), 3 * dim))
    )

    # The true paths, and then the position error.
    emissions = model.emissions()
    paths = np.empty((len(parameters), dim))
    draw_paths(emissions, length, segments, random, empty_banks(model.n_states, dim), paths)
    variances = np.outer(
        parameters[:, ERROR] * segment_scales * sample_scales, emissions.error_shape[:, 0]
    )
    observed = paths + np.sqrt(variances) * rng.standard_normal(paths.shape)
    return paths, observed


def _draw_walks(model: SpeedModel, states: np.ndarray, rng: np.random.Generator) -> Doubles:
    """Return correlated random walks as (sample, axis), with these `states` (track, time).

    The speeds are the model's. Each step turns by an angle θ towards a random side, where
    (1 − cos θ)/2 follows a beta distribution that gives the state's mean cosine c. For c = 0 that
    makes all directions equally likely. On a line a step can only reverse. In a state that only
    scatters, each step instead heads for a random point about where the bout began.
    """
    count, length = states.shape
    dim = model.dim
    speeds = np.exp(rng.normal(model.log_speeds[states], model.deviations[states]))
    mean_reversal = np.clip((1 - model.cosines[states]) / 2, 1e-9, 1 - 1e-9)
    if dim == 1:
        cosines = np.where(rng.random(states.shape) < mean_reversal, -1.0, 1.0)
    else:
        shape = (dim - 1) / 2
        cosines = 1 - 2 * rng.beta(shape, shape * (1 - mean_reversal) / mean_reversal)
    sines = np.sqrt(1 - cosines**2)

    directions = rng.standard_normal((length, count, dim))
    directions[0] /= norm(directions[0])[:, None]
    scatters = model.scatters[states]
    scatter = np.exp(model.log_speeds[0]) / np.sqrt(2 * dim)  # a step spans two such errors
    positions = np.zeros((length, count, dim))
    centres = np.zeros((count, dim))
    for t in range(1, length):
        ahead = directions[t - 1]
        random = directions[t]
        turned = cosines[:, t, None] * ahead
        if dim > 1:
            side = random - np.sum(random * ahead, axis=1, keepdims=True) * ahead
            turned += sines[:, t, None] * side / norm(side)[:, None]
        homeward = centres + scatter * random - positions[t - 1]
        heading = np.where(scatters[:, t, None], homeward, turned)
        directions[t] = heading / norm(heading)[:, None]
        positions[t] = positions[t - 1] + speeds[:, t, None] * directions[t]
        centres = np.where(scatters[:, t, None], centres, positions[t])
    return positions.swapaxes(0, 1).reshape(-1, dim)


def _variance_factors(inverse_dof: Doubles, rng: np.random.Generator) -> Doubles:
    """Draw dof/χ²(dof) for each 1/dof given; exactly 1 where that is zero.

    A normal whose variance has such a factor follows Student's t.
    """
    factors = np.ones(len(inverse_dof))
    uneven = inverse_dof > 0
    dof = 1 / inverse_dof[uneven]
    factors[uneven] = dof / rng.chisquare(dof)
    return factors


def _given_model(states: object, rates: object, scaling: Scaling) -> StateModel:
    """Validate the user's dicts of states and any `rates`, and return them as a model."""
    listed = [states] if isinstance(states, Mapping) else checks.several("states", states)
    n_states = checks.whole("The number of states", len(listed), 1, 255)
    kinds, parameters = zip(*(_state_parameters(each, scaling) for each in listed), strict=True)
    if rates is None:
        exits = np.array([1 / each.get("dwell", np.inf) for each in listed])
        matrix = exits[:, None] * (1 - np.eye(n_states)) / max(n_states - 1, 1)
    elif any("dwell" in each for each in listed):
        raise ValueError("Give either rates or the states' dwell times.")
    else:
        matrix = checks.finite_array("rates", rates)
        if matrix.shape != (n_states, n_states) or matrix.min() < 0:
            raise ValueError(f"rates must be {n_states} × {n_states}, and none may be negative.")
    transition_matrix = np.ascontiguousarray(matrix * scaling.step)
    if transition_matrix.sum(axis=1).max() > 1:
        raise ValueError("A state would last less than one step. Lower the rates, or the step.")
    # Tracks start as they go on in the long run; where states never meet, evenly.
    lazy_chain = (
        transition_matrix + np.diag(1 - transition_matrix.sum(axis=1)) + np.eye(n_states)
    ) / 2

    # Staying put half of the time keeps the stationary distribution, and rules out cycles.
    stationary = np.linalg.matrix_power(lazy_chain, 2**30).mean(axis=0)
    kinds_array = np.array(kinds)
    return StateModel(
        kinds_array,
        kinds_array,
        np.array(parameters),
        stationary / stationary.sum(),
        transition_matrix,
        scaling.contrast,
        np.ones(2),
    )


def _state_parameters(state: object, scaling: Scaling) -> tuple[int, list[float]]:
    """Validate one state's dict, and return its kind and its row of the model's parameters.

    The row is in units of one step, for one coordinate: the variances of the position error, of
    diffusion and of the Ornstein–Uhlenbeck velocity or position; that process's rate of decay; and
    two zeros, for noise that is Gaussian and alike in all segments.
    """
    if not isinstance(state, Mapping) or not state.keys() <= set(_KEYS):
        raise ValueError(f"Each state must be a dict with some of {_KEYS}; got {state!r}.")
    for name, value in state.items():
        if name in ("dwell", "memory"):
            checks.positive(name, 1 if value == np.inf else value)
        elif checks.finite(name, value) < 0:
            raise ValueError(f"{name} must not be negative; got {value!r}.")

    error = float(state.get("position_error", 0))
    diffusion = float(state.get("diffusion_coefficient", 0)) * scaling.step
    speed = float(state.get("speed", 0))
    radius = float(state.get("radius", 0))
    dim = len(scaling.axes)
    if not radius:
        rate = max(scaling.step / state.get("memory", np.inf), LOWEST[RATE])
        return DIRECTED, [error**2, 2 * diffusion, (speed * scaling.step) ** 2 / dim, rate, 0, 0]
    if speed or not diffusion or "memory" in state:
        raise ValueError(
            "A state with a radius needs a diffusion_coefficient, and no speed or memory."
        )
    return CONFINED, [error**2, 0, radius**2 / dim, diffusion * dim / radius**2, 0, 0]
