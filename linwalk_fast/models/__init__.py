"""The models: one file each, and the table that finds them by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from linwalk_fast import _checks
from linwalk_fast.models._base import Model
from linwalk_fast.models._direction import Direction
from linwalk_fast.models._linear_walk import LinearWalk
from linwalk_fast.models._mean import Mean
from linwalk_fast.models._mean_variance import MeanVariance
from linwalk_fast.models._peaks import Peaks
from linwalk_fast.models._random_walk import RandomWalk
from linwalk_fast.models._rate import Rate

__all__ = [
    "Direction",
    "LinearWalk",
    "Mean",
    "MeanVariance",
    "Model",
    "Peaks",
    "RandomWalk",
    "Rate",
]

_BY_NAME: dict[str, type[Model]] = {
    model.name: model
    for model in (LinearWalk, RandomWalk, Direction, Mean, MeanVariance, Peaks, Rate)
}


def _resolve(model: str | Model) -> Model:
    if isinstance(model, Model) and type(model) is not Model:
        return model
    return _BY_NAME[_checks.one_of("model", model, _BY_NAME)]()


def _from_attrs(attrs: Mapping[Any, Any]) -> Model:
    """The model that a result, or any mapping of its name and options, describes."""
    kind = type(_resolve(attrs.get("model", "")))
    options = {f.name: attrs[f.name] for f in fields(kind) if attrs.get(f.name) is not None}
    return kind(**{k: v.item() if hasattr(v, "item") else v for k, v in options.items()})
