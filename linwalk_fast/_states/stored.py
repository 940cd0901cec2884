"""Stores a model of states as variables of a result, and restores it for `like=` and simulation.

The names of the `model_…` variables are part of the saved format.
"""

import numpy as np
import xarray as xr

from linwalk_fast._input.samples import Arrays
from linwalk_fast._result.assembly import Variables
from linwalk_fast._states.model import KINDS, StateModel
from linwalk_fast._states.scaling import Scaling
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.records import PARAMETERS

COORDINATES = {
    "parameter": np.array(PARAMETERS),
    "scale": np.array(["step", "length", "error_shape", "motion_shape"]),
}


def model_variables(model: StateModel, scaling: Scaling) -> Variables:
    """Return the `model_…` variables, from which `restore_model` rebuilds the model exactly."""
    return {
        "model_kind": (("state",), KINDS[model.kinds]),
        "model_law": (("state", "parameter"), model.parameters),
        "model_first": (("state",), model.initial),
        "model_renewal": (("state", "next_state"), model.transition_matrix),
        "model_axes": (("principal_axis", "component"), scaling.axes),
        "model_contrast": (("principal_axis",), scaling.contrast),
        "model_scale": (("scale",), np.array([scaling.step, scaling.length, *model.axis_ratios])),
    }


def restore_model(result: object, argument: str) -> tuple[StateModel, Scaling]:
    """Return the model in a result of `states`, and its scaling; errors name it as `argument`.

    The kernels trust these arrays, so their shapes and values are checked.
    """
    if not isinstance(result, xr.Dataset) or "model_law" not in result:
        raise ValueError(f"{argument} must be a result of states; read a saved one with load.")
    try:
        return _read_model(result)
    except (KeyError, ValueError):
        raise ValueError(
            f"The model in {argument} is not as states left it. Use the whole result."
        ) from None


def _read_model(result: xr.Dataset) -> tuple[StateModel, Scaling]:
    """Read the `model_…` variables. Raises KeyError or ValueError if any is missing or invalid."""
    n_states = result.sizes["state"]
    dim = result.sizes["component"]
    scales = _read_numbers(result, "model_scale", (len(COORDINATES["scale"]),))
    contrast = _read_numbers(result, "model_contrast", (dim,), signed=True)
    axes = _read_numbers(result, "model_axes", (dim, dim), signed=True)
    model = StateModel(
        kinds=_read_kinds(result, "model_kind"),
        reported_kinds=_read_kinds(result, "state_kind"),
        parameters=_read_numbers(result, "model_law", (n_states, len(PARAMETERS))),
        initial=_read_numbers(result, "model_first", (n_states,)),
        transition_matrix=_read_numbers(result, "model_renewal", (n_states, n_states)),
        contrast=contrast,
        axis_ratios=scales[2:],
    )
    if (model.transition_matrix.sum(axis=1) > 1).any():
        raise ValueError("The probabilities of a new segment add up to more than one.")
    return model, Scaling(step=scales[0], length=scales[1], axes=axes, contrast=contrast)


def _read_numbers(
    result: xr.Dataset, name: str, shape: tuple[int, ...], *, signed: bool = False
) -> Doubles:
    """Return a copy of a variable that must have this shape, and be finite and positive.

    If it is `signed`, it need not be positive.
    """
    values = np.array(result[name].values, np.float64, order="C")
    in_range = np.isfinite(values).all() and (signed or (values > 0).all())
    if values.shape != shape or not in_range:
        raise ValueError(f"{name} has the wrong shape, or a value out of range.")
    return values


def _read_kinds(result: xr.Dataset, name: str) -> Ints:
    """Return a variable of kinds, such as "directed", as indices into `KINDS`."""
    return np.array([KINDS.tolist().index(kind) for kind in result[name].values])


def state_variables(result: xr.Dataset) -> Arrays:
    """Return copies of what a result says of its states, but for their shares of its own tracks."""
    return {
        str(name): variable.values.copy()
        for name, variable in result.data_vars.items()
        if str(name).startswith(("state_", "transition_")) and "share" not in str(name)
    }
