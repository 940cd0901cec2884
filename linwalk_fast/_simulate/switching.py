"""Tracks that switch between states."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._input.arrays import component_names
from linwalk_fast._input.values import MOST_COMPONENTS
from linwalk_fast._simulate.segments import batch_size
from linwalk_fast._states.model import CONFINED, DIRECTED, LOWEST, StateModel
from linwalk_fast._states.scaling import Scaling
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
    """Simulate tracks that switch between states, as (time, component) or (track, time, component).

    The truth is in the coordinates: each sample's `state`, the number of its `segment`, and its
    position without error, `expected`. Times are `step`, 2 `step`, and so on.

    Parameters
    ----------
    states
        A result of `states`, which gives the rates, dimensions and step too. Or a dict for each
        state, with any of "position_error", "diffusion_coefficient", "dwell", and either "speed" or
        "radius". These mean what they do in a result. A directed state runs straight, unless its
        velocity has a finite "memory"; a confined one needs a "diffusion_coefficient".
    rates
        (state, next state), per unit of time, instead of the dwell times. The diagonal holds turns.
        Without it, a state that ends is followed by any other with equal chance.
    dim, step
        The dimensions, 2 by default, and the time between samples, 1 by default.
    """
    length = checks.whole("length", length, 1)
    seed = checks.seed(seed)
    if isinstance(states, xr.Dataset):
        if not (rates is None and dim is None and step is None):
            raise ValueError("A result has its own rates, dim and step, so leave those out.")
        (model, frame) = restore_model(states, "states")
        components = states["component"].values
        units = {k: v for k, v in states.attrs.items() if k in ("space_unit", "time_unit")}
    else:
        dim = checks.whole("dim", 2 if dim is None else dim, 1, MOST_COMPONENTS)
        frame = Scaling(
            checks.positive("step", 1 if step is None else step), 1, np.eye(dim), np.zeros(dim)
        )
        model = _given_model(states, rates, frame)
        components = component_names(dim)
        units = {}
    dim = len(components)
    rng = np.random.default_rng(seed)
    count = batch_size(n_tracks, 4 * length * dim)

    segments = StatePath.empty(count * length)
    draw_states(model.chain, length, rng.random(count * length), segments)
    own = model.parameters[segments.states]
    numbers = segments.begins.reshape(count, length)
    new = np.flatnonzero(segments.begins | (np.arange(count * length) % length == 0))
    sizes = np.clip(
        _factors(own[new, SPREAD] / dim, rng), 1 / TUNING.scale_limit, TUNING.scale_limit
    )
    sizes = np.repeat(sizes, np.diff(new, append=len(own)))
    bursts = _factors(own[:, TAIL], rng)
    random = Randomness(sizes, bursts, rng.standard_normal((len(own), 3 * dim)))
    laws = model.emissions()
    paths = np.empty((len(own), dim))
    draw_paths(laws, length, segments, random, empty_banks(model.n_states, dim), paths)
    variances = np.outer(own[:, ERROR] * sizes * bursts, laws.error_shape[:, 0])
    observed = paths + np.sqrt(variances) * rng.standard_normal(paths.shape)

    shape = (count, length, dim)
    times = np.arange(1, length + 1)
    coords = {
        "track": np.arange(count),
        "time": times if frame.step == 1 else times * frame.step,
        "component": components,
        "state": (("track", "time"), segments.states.reshape(count, length).astype(np.int64)),
        "segment": (("track", "time"), np.cumsum(numbers, axis=1, dtype=np.int64)),
        "expected": (("track", "time", "component"), frame.to_data(paths).reshape(shape)),
    }
    values = frame.to_data(observed).reshape(shape)
    dims = ("track", "time", "component")
    tracks = xr.DataArray(values, coords, dims, "position", {"seed": seed, **units})
    return tracks.isel(track=0, drop=True) if n_tracks is None else tracks


def _factors(inverse_freedom: Doubles, rng: np.random.Generator) -> Doubles:
    """Inverse gamma about one; exactly one where the freedom is infinite."""
    factors = np.ones(len(inverse_freedom))
    uneven = inverse_freedom > 0
    freedom = 1 / inverse_freedom[uneven]
    factors[uneven] = freedom / rng.chisquare(freedom)
    return factors


def _given_model(states: object, rates: object, frame: Scaling) -> StateModel:
    listed = [states] if isinstance(states, Mapping) else checks.several("states", states)
    count = checks.whole("The number of states", len(listed), 1, 255)
    kinds, laws = zip(*(_law(each, frame) for each in listed), strict=True)
    if rates is None:
        exits = np.array([1 / each.get("dwell", np.inf) for each in listed])
        matrix = exits[:, None] * (1 - np.eye(count)) / max(count - 1, 1)
    elif any("dwell" in each for each in listed):
        raise ValueError("Give either rates or the states' dwell times.")
    elif (matrix := checks.finite_array("rates", rates)).shape != (
        count,
        count,
    ) or matrix.min() < 0:
        raise ValueError(f"rates must be {count} × {count}, and none may be negative.")
    renewal = np.ascontiguousarray(matrix * frame.step)
    if renewal.sum(axis=1).max() > 1:
        raise ValueError("A state would last less than one step. Lower the rates, or the step.")
    # Tracks start as they go on in the long run; where states never meet, evenly.
    moves = (renewal + np.diag(1 - renewal.sum(axis=1)) + np.eye(count)) / 2
    first = np.linalg.matrix_power(moves, 2**30).mean(axis=0)
    kinds_array = np.array(kinds)
    return StateModel(
        kinds_array,
        kinds_array,
        np.array(laws),
        first / first.sum(),
        renewal,
        frame.contrast,
        np.ones(2),
    )


def _law(state: object, frame: Scaling) -> tuple[int, list[float]]:
    if not isinstance(state, Mapping) or not state.keys() <= set(_KEYS):
        raise ValueError(f"Each state must be a dict with some of {_KEYS}; got {state!r}.")
    for name, value in state.items():
        if name in ("dwell", "memory"):
            checks.positive(name, 1 if value == np.inf else value)
        elif checks.finite(name, value) < 0:
            raise ValueError(f"{name} must not be negative; got {value!r}.")
    error, diffusion, speed, radius = (float(state.get(name, 0)) for name in _KEYS[:4])
    dim = len(frame.axes)
    diffusion = diffusion * frame.step
    if not radius:
        rate = max(frame.step / state.get("memory", np.inf), LOWEST[RATE])
        return DIRECTED, [error**2, 2 * diffusion, (speed * frame.step) ** 2 / dim, rate, 0, 0]
    if speed or not diffusion or "memory" in state:
        raise ValueError(
            "A state with a radius needs a diffusion_coefficient, and no speed or memory."
        )
    return CONFINED, [error**2, 0, radius**2 / dim, diffusion * dim / radius**2, 0, 0]
