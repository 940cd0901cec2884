"""Converts an argument that is a time or a length, such as "2ms", to the unit of the data."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input.units import (
    Measures,
    conversion_factor,
    number_and_unit,
    seconds_in,
    size_of,
)


def is_duration(value: object) -> bool:
    """Whether this is a timedelta, or text with a number and a unit: "6h", but not "1e3"."""
    if not isinstance(value, str):
        return isinstance(value, datetime.timedelta | np.timedelta64)
    if (parsed := number_and_unit(value)) is not None:
        return bool(parsed[1])
    return any(map(str.isalpha, value)) and any(map(str.isdigit, value))


def duration_in_seconds(duration: Any) -> float:
    """Return a timedelta or text such as "6h" in seconds. Raises ValueError for anything else.

    Text with several parts, such as "1h 30min", is left to pandas.
    """
    parsed = number_and_unit(duration) if isinstance(duration, str) else None
    if parsed and (seconds := seconds_in(parsed[1])):
        return parsed[0] * seconds
    return float(pd.Timedelta(duration) / pd.Timedelta(1, "s"))


def time_in_unit(name: str, value: object, unit: str) -> float:
    """Return the argument `name` in this unit of time. It is a number, text or a timedelta."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = f"{duration_in_seconds(value)!r}s"
    return _in_unit(name, value, unit, "time", "2ms")


def length_in_unit(name: str, value: object, unit: str) -> float:
    """Return the argument `name` in this unit of length. It is a number or text."""
    return _in_unit(name, value, unit, "length", "700nm")


def _in_unit(name: str, value: object, unit: str, measures: Measures, example: str) -> float:
    """Convert a value to the data's `unit`; a bare number is in that unit already."""
    if not isinstance(value, str):
        return checks.finite(name, value)
    parsed = number_and_unit(value)
    if parsed and (factor := conversion_factor(parsed[1] or unit, unit)):
        return parsed[0] * factor
    if parsed is None or size_of(parsed[1], measures) is None:
        raise ValueError(
            f'{name} must be a number, or a {measures} such as "{example}"; got {value!r}.'
        )
    known = f"is {unit!r}" if unit else "is not known"
    raise ValueError(
        f"{name} is {value!r}, but the data's unit of {measures} {known}. Give it as a bare "
        "number in the data's own unit."
    )
