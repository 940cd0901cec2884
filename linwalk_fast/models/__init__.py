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
from linwalk_fast.models._nulls import GaussianNull, Null
from linwalk_fast.models._peaks import Peaks
from linwalk_fast.models._random_walk import RandomWalk
from linwalk_fast.models._rate import Rate
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._walk import heading_and_speed, norm, turning_angle
from linwalk_fast.models._window_rules import Windows

__all__ = [
    "Calibration",
    "Changes",
    "Direction",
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
    "heading_and_speed",
    "norm",
    "parts_of",
    "prepare",
    "resolve",
    "tiling_blocks",
    "turning_angle",
]

_BY_NAME: dict[str, type[Model]] = {
    model.name: model
    for model in (LinearWalk, RandomWalk, Direction, Mean, MeanVariance, Peaks, Rate)
}


@functools.lru_cache(maxsize=64)
def parts_of(model: Model) -> Parts:
    return model._parts()


def resolve(model: str | Model) -> Model:
    if isinstance(model, Model) and type(model) is not Model:
        return model
    return _BY_NAME[checks.one_of("model", model, _BY_NAME)]()


def attrs_of_model(model: Model) -> dict[str, Any]:
    """The name and options, in types that netCDF stores."""
    options = {f.name: getattr(model, f.name) for f in fields(model)}
    plain = {k: int(v) if isinstance(v, bool) else v for k, v in options.items() if v is not None}
    return {"model": model.name, **plain}


def from_attrs(attrs: Mapping[Any, Any]) -> Model:
    """The model that a result, or any mapping of its name and options, describes."""
    kind = type(resolve(attrs.get("model", "")))
    options = {f.name: attrs[f.name] for f in fields(kind) if attrs.get(f.name) is not None}
    return kind(**{k: v.item() if hasattr(v, "item") else v for k, v in options.items()})


def for_windows(model: str | Model, windows: Sequence[object]) -> Model:
    """The model with any option that follows from the windows filled in."""
    model = resolve(model)
    return replace(model, **parts_of(model).data.options_for(windows))


def prepare(
    model: Model, data: object, windows: object, reading: Reading
) -> tuple[Model, Samples, object]:
    """The model, validated data and windows, after each has had its say about the others."""
    samples, windows, options = parts_of(model).data.prepare(data, windows, reading)
    return replace(model, **options) if options else model, samples, windows
