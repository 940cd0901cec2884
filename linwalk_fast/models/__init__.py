"""The models, one file each. The rest of the package knows them only by the names below."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from linwalk_fast._core import checks
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Samples
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._blocks import tiling_blocks
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._description import Changes, Segments
from linwalk_fast.models._direction import Direction
from linwalk_fast.models._linear_walk import LinearWalk
from linwalk_fast.models._mean import Mean
from linwalk_fast.models._mean_variance import MeanVariance
from linwalk_fast.models._null_rules import FittedNulls
from linwalk_fast.models._nulls import GaussianNull, Null
from linwalk_fast.models._peaks import Peaks
from linwalk_fast.models._random_walk import RandomWalk
from linwalk_fast.models._rate import Rate
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import Windows

__all__ = [
    "Calibration",
    "Changes",
    "Direction",
    "FittedNulls",
    "GaussianNull",
    "LinearWalk",
    "Mean",
    "MeanVariance",
    "Model",
    "Null",
    "Parts",
    "Peaks",
    "RandomWalk",
    "Rate",
    "Segments",
    "Statistic",
    "Windows",
    "attrs_of_model",
    "for_windows",
    "from_attrs",
    "parts_of",
    "prepare",
    "resolve",
    "tiling_blocks",
]

_BY_NAME: dict[str, type[Model]] = {
    model.name: model
    for model in (LinearWalk, RandomWalk, Direction, Mean, MeanVariance, Peaks, Rate)
}


@functools.lru_cache(maxsize=64)
def parts_of(model: Model) -> Parts:
    """Return the five parts through which the rest of the package uses a model."""
    return model._parts()


def resolve(model: str | Model) -> Model:
    """Return the model that a `model=` argument means: itself, or the default one of that name."""
    if isinstance(model, Model) and type(model) is not Model:
        return model
    return _BY_NAME[checks.one_of("model", model, _BY_NAME)]()


def attrs_of_model(model: Model) -> dict[str, Any]:
    """Return a model's name and the options that are set, in types that netCDF stores."""
    attrs: dict[str, Any] = {"model": model.name}
    for option in fields(model):
        value = getattr(model, option.name)
        if value is not None:
            attrs[option.name] = int(value) if isinstance(value, bool) else value
    return attrs


def from_attrs(attrs: Mapping[Any, Any]) -> Model:
    """Return the model that a result's attributes, or any mapping of name and options, describe."""
    kind = type(resolve(attrs.get("model", "")))
    options = {f.name: attrs[f.name] for f in fields(kind) if attrs.get(f.name) is not None}

    # Files give NumPy scalars back.
    return kind(**{k: v.item() if hasattr(v, "item") else v for k, v in options.items()})


def for_windows(model: str | Model, windows: Sequence[object]) -> Model:
    """Return the model with any option that follows from the windows, such as a grid's step."""
    model = resolve(model)
    return replace(model, **parts_of(model).data.options_for(windows))


def prepare(
    model: Model, data: object, windows: object, reading: Reading
) -> tuple[Model, Samples, object]:
    """Validate the user's data for a model, and return the model, samples and windows.

    Each may settle something about the others: the data's time step turns durations into samples,
    and events give the rate model its start and stop.
    """
    samples, windows, options = parts_of(model).data.prepare(data, windows, reading)
    if options:
        model = replace(model, **options)
    return model, samples, windows
