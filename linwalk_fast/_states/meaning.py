"""What a model's states are, in the data's units and with their errors."""

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.frame import Frame
from linwalk_fast._states.model import CONFINED, DIFFUSING, DIRECTED, KINDS, STILL, StateModel
from linwalk_fast._states.newton import NUDGE
from linwalk_fast._states.polish import Polished
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import RATE

_Z = 1.96
_ROOTS = ("state_position_error", "state_speed", "state_radius")


def _quantities(model: StateModel, frame: Frame, grain: Doubles) -> Arrays:
    """Those in `_ROOTS` as their squares. The variance that `prepare` added to pixels comes off."""
    error, brownian, wander = (model.parameters * model.used)[:, :RATE].T * frame.length**2
    of_error, of_motion = np.mean(model.shape[:, None] ** model.contrast, axis=1)
    error = error * of_error
    brownian = brownian * of_motion
    wander = wander * of_motion
    rate = model.parameters[:, RATE]
    tethered = model.kinds == CONFINED
    dim = len(model.contrast)
    kinds = model.names
    brief_tether = tethered & ((rate >= 1) | (kinds == STILL)) & (kinds != CONFINED)
    lasts = 1 / (rate + model.chain.renewal.sum(axis=1))
    diffusion = brownian / 2 + np.select(
        [kinds == CONFINED, (kinds == DIFFUSING) & ~tethered], [wander * rate, wander * lasts]
    )
    rates = model.renewal * ~np.diag(kinds < CONFINED) / frame.step
    return {
        "state_position_error": error + np.where(brief_tether, wander, 0) - np.mean(grain**2) / 12,
        "state_diffusion_coefficient": diffusion / frame.step,
        "state_speed": np.where(kinds == DIRECTED, dim * wander, 0) / frame.step**2,
        "state_radius": np.where(kinds == CONFINED, dim * wander, np.nan),
        "state_memory": np.where(kinds >= CONFINED, frame.step / rate, np.nan),
        "transition_rate": rates,
        "exits": rates.sum(axis=1) - np.diag(rates),
    }


def _error_of(slopes: Doubles, covariance: Doubles) -> Doubles:
    return np.sqrt(np.maximum(np.einsum("p...,pq,q...->...", slopes, covariance, slopes), 0))


def share_errors(fit: Polished) -> Doubles:
    """The part of the shares' errors that comes from those of the model."""
    return _error_of(fit.share_slopes, fit.covariance)


def describe_states(fit: Polished, frame: Frame, grain: Doubles, samples: int) -> Arrays:
    values = _quantities(fit.model, frame, grain)
    nudged = [_quantities(each, frame, grain) for each in fit.neighbours]
    described: Arrays = {}
    for name, value in values.items():
        slopes = np.array([each[name] - nudged[0][name] for each in nudged[1:]]) / NUDGE
        error = _error_of(slopes, fit.covariance)
        if name in _ROOTS:
            value = np.maximum(value, 0)
            # Near zero a root has no slope, so this is from the longer side of the interval.
            below = np.sqrt(np.maximum(value - _Z * error, 0))
            above = np.sqrt(value + _Z * error)
            value = np.sqrt(value)
            error = np.maximum(value - below, above - value) / _Z
        described |= {name: value, f"{name}_error": error}
    exits = described.pop("exits")
    exits_error = described.pop("exits_error")
    # A state that was not left once has no dwell time that the data could show.
    left = exits * frame.step * samples > 0.5
    with np.errstate(divide="ignore", invalid="ignore"):
        dwell = {
            "state_dwell": np.where(left, 1 / exits, np.inf),
            "state_dwell_error": np.where(left, exits_error / exits**2, np.nan),
        }
    return {"state_kind": KINDS[fit.model.names]} | dwell | described


def shares_of(times: Doubles, dwell: Doubles, from_model: Doubles) -> Arrays:
    """From the `times` (track, state). Their errors allow for chance in the bouts, too."""
    share = times.sum(axis=0) / times.sum()
    durations = times.sum(axis=1)
    # A state and all the others together are a chain of two, whose correlation decays like this.
    longest = durations.max()
    memory = np.maximum((1 - share) * np.minimum(dwell, 1e4 * longest), 1e-9 * longest)
    squares = np.array([np.sum(durations / m + np.expm1(-durations / m)) * m**2 for m in memory])
    variance = 2 * share * (1 - share) * squares / durations.sum() ** 2
    return {
        "state_share": share,
        "state_share_error": np.sqrt(np.maximum(variance, 0) + from_model**2),
    }
