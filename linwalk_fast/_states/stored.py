"""The model as variables of a result, from which `like=` and the simulator take it again."""

import numpy as np
import xarray as xr

from linwalk_fast._core.dataset import Variables
from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.frame import Frame
from linwalk_fast._states.model import KINDS, StateModel
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.records import PARAMETERS

COORDINATES = {
    "parameter": np.array(PARAMETERS),
    "scale": np.array(["step", "length", "error_shape", "motion_shape"]),
}


def stored(model: StateModel, frame: Frame) -> Variables:
    return {
        "model_kind": (("state",), KINDS[model.kinds]),
        "model_law": (("state", "parameter"), model.parameters),
        "model_first": (("state",), model.first),
        "model_renewal": (("state", "next_state"), model.renewal),
        "model_axes": (("principal_axis", "component"), frame.axes),
        "model_contrast": (("principal_axis",), frame.contrast),
        "model_scale": (("scale",), np.array([frame.step, frame.length, *model.shape])),
    }


def restored(result: object, argument: str) -> tuple[StateModel, Frame]:
    """The kernels trust these arrays, so their shapes and values are checked."""
    if not isinstance(result, xr.Dataset) or "model_law" not in result:
        raise ValueError(f"{argument} must be a result of states; read a saved one with load.")
    changed = ValueError(f"The model in {argument} is not as states left it. Use the whole result.")
    try:
        count = result.sizes["state"]
        dim = result.sizes["component"]

        def numbers(name: str, *shape: int) -> Doubles:
            values = np.array(result[name].values, np.float64, order="C")
            signed = name in ("model_axes", "model_contrast")
            if values.shape != shape or not (np.isfinite(values) & (signed | (values > 0))).all():
                raise changed
            return values

        def kinds(name: str) -> Ints:
            return np.array([KINDS.tolist().index(kind) for kind in result[name].values])

        scale = numbers("model_scale", 4)
        contrast = numbers("model_contrast", dim)
        model = StateModel(
            kinds("model_kind"),
            kinds("state_kind"),
            numbers("model_law", count, len(PARAMETERS)),
            numbers("model_first", count),
            numbers("model_renewal", count, count),
            contrast,
            scale[2:],
        )
        frame = Frame(scale[0], scale[1], numbers("model_axes", dim, dim), contrast)
    except (KeyError, ValueError):
        raise changed from None
    if (model.renewal.sum(axis=1) > 1).any():
        raise changed
    return model, frame


def description_in(result: xr.Dataset) -> Arrays:
    """What the result says of its states, other than how much of its tracks they took up."""
    return {
        str(name): variable.values.copy()
        for name, variable in result.data_vars.items()
        if str(name).startswith(("state_", "transition_")) and "share" not in str(name)
    }
