"""Stores a model of states as variables of a result, and restores it for `like=` and simulation.

The names of the `model_…` variables are part of the saved format.
"""

import hashlib

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._input.common_units import Factors
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.units import OF_ATTRS, dimension_of, rescaled
from linwalk_fast._states.either import Model
from linwalk_fast._states.model import KINDS, StateModel
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.speed_model import SpeedModel
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.records import PARAMETERS, Steps

COORDINATES = {
    "parameter": np.array(PARAMETERS),
    "scale": np.array(["step", "length", "error_shape", "motion_shape"]),
}


def model_variables(model: Model, scaling: Scaling) -> Variables:
    """Return the `model_…` variables, from which `restore_model` rebuilds the model exactly."""
    own: Variables
    if isinstance(model, SpeedModel):
        axis_ratios = np.ones(2)
        own = {
            "model_log_speed": (("state",), model.log_speeds),
            "model_log_speed_deviation": (("state",), model.deviations),
            "model_cosine": (("state",), model.cosines),
        }
    else:
        axis_ratios = model.axis_ratios
        own = {
            "model_kind": (("state",), KINDS[model.kinds]),
            "model_law": (("state", "parameter"), model.parameters),
        }
    return own | {
        "model_first": (("state",), model.initial),
        "model_renewal": (("state", "next_state"), model.transition_matrix),
        "model_axes": (("principal_axis", "component"), scaling.axes),
        "model_contrast": (("principal_axis",), scaling.contrast),
        "model_scale": (("scale",), np.array([scaling.step, scaling.length, *axis_ratios])),
    }


def digest_of(steps: Steps, exposure: float) -> str:
    """Return a short text by which `like=` knows the very samples that a result was measured on."""
    digest = hashlib.blake2b(np.float64(exposure).tobytes(), digest_size=8)
    for array in steps:
        # In single precision, as a trip through a text file may change the last digit.
        digest.update(array.astype(np.float32).tobytes())
    return digest.hexdigest()


def was_measured_on(result: xr.Dataset, steps: Steps) -> bool:
    """Return whether a result's numbers come from these very steps, in whichever units."""
    digest = digest_of(steps, result.attrs.get("exposure", 0))
    return bool(result.attrs.get("measured_on") == digest)


def restore_model(result: object, argument: str) -> tuple[Model, Scaling]:
    """Return the model in a result of `states`, and its scaling; errors name it as `argument`.

    The kernels trust these arrays, so their shapes and values are checked.
    """
    if not isinstance(result, xr.Dataset) or not {"model_law", "model_log_speed"} & set(result):
        raise ValueError(f"{argument} must be a result of states; read a saved one with load.")
    try:
        return _read_model(result)
    except (KeyError, ValueError):
        raise ValueError(
            f"The model in {argument} is not as states left it: some of its variables were "
            "changed or removed. Use the whole result."
        ) from None


def in_other_units(result: xr.Dataset, factors: Factors) -> xr.Dataset:
    """Return the model and the states' numbers of a result, with lengths and times rescaled.

    The model is stated in usual steps and displacements, so of it only those two change.
    """
    names = [str(name) for name in result.data_vars]
    own = result[[name for name in names if name.startswith(("model_", "state_", "transition_"))]]
    attrs = dict(result.attrs)
    if (error := reference_error(result)) is not None:
        attrs["reference_error"] = error
    attrs |= {key: rescaled(attrs[key], OF_ATTRS[key], factors) for key in attrs.keys() & OF_ATTRS}
    variables = {
        name: rescaled(variable, dimension, factors)
        for name, variable in own.data_vars.items()
        if (dimension := dimension_of(name))
    }
    variables["model_scale"] = own["model_scale"] * np.array([factors.time, factors.space, 1, 1])
    return own.assign(variables).assign_attrs(attrs)


def reference_error(result: xr.Dataset) -> float | None:
    """Return the stated position error to which a result's model refers; None if it saw none.

    It is the median in the data that were fitted, which earlier releases did not store by itself.
    """
    if "reference_error" in result.attrs:
        return checks.positive("reference_error", result.attrs["reference_error"])
    if "sample_error" in result and result["sample_error"].size:
        return float(np.median(result["sample_error"].values))
    return None


def numbers_in(like: xr.Dataset, name: str) -> Doubles:
    """Return a copy of a variable on the states of the result `like`, or say that it is lacking."""
    if name not in like or like[name].dims[:1] != ("state",):
        raise ValueError(f"like lacks the variable {name!r} of its states. Use the whole result.")
    return like[name].values.copy()


def _read_model(result: xr.Dataset) -> tuple[Model, Scaling]:
    """Read the `model_…` variables. Raises KeyError or ValueError if any is missing or invalid."""
    n_states = result.sizes["state"]
    dim = result.sizes["component"]
    scales = _read_numbers(result, "model_scale", (len(COORDINATES["scale"]),))
    contrast = _read_numbers(result, "model_contrast", (dim,), signed=True)
    axes = _read_numbers(result, "model_axes", (dim, dim), signed=True)
    initial = _read_numbers(result, "model_first", (n_states,))
    model: Model
    if "model_log_speed" in result:
        matrix = _read_numbers(result, "model_renewal", (n_states, n_states), signed=True)
        cosines = _read_numbers(result, "model_cosine", (n_states,), signed=True)
        if matrix.min() < 0 or np.diag(matrix).any() or np.abs(cosines).max() > 1:
            raise ValueError("A transition or a cosine is out of range.")
        model = SpeedModel(
            log_speeds=_read_numbers(result, "model_log_speed", (n_states,), signed=True),
            deviations=_read_numbers(result, "model_log_speed_deviation", (n_states,)),
            cosines=cosines,
            initial=initial,
            transition_matrix=matrix,
            dim=dim,
        )
    else:
        model = StateModel(
            kinds=_read_kinds(result, "model_kind"),
            reported_kinds=_read_kinds(result, "state_kind"),
            parameters=_read_numbers(result, "model_law", (n_states, len(PARAMETERS))),
            initial=initial,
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
