"""Converts an argument that is a time or a length, such as "2ms", to the unit of the data."""

import datetime
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input.columns.names import seconds_in

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*?)\s*")
_METRES = {
    name: metres
    for names, metres in (
        ("nm nanometer nanometre", 1e-9),
        ("um μm micron micrometer micrometre", 1e-6),
        ("mm millimeter millimetre", 1e-3),
        ("cm centimeter centimetre", 1e-2),
        ("m meter metre", 1.0),
        ("km kilometer kilometre", 1e3),
    )
    for name in names.split()
}


def metres_in(unit: str) -> float | None:
    """Return the size of a unit of length in metres; None if the text is no such unit."""
    name = unicodedata.normalize("NFKC", unit).casefold()
    is_plural = len(name) > len("ms") and name.endswith("s")
    return _METRES.get(name[:-1] if is_plural else name)


def time_in_unit(name: str, value: object, unit: str) -> float:
    """Return the argument `name` in this unit of time. It is a number, text or a timedelta."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = f"{pd.Timedelta(value) / pd.Timedelta(1, 's')!r}s"
    return _in_unit(name, value, unit, seconds_in, "time", "2ms")


def length_in_unit(name: str, value: object, unit: str) -> float:
    """Return the argument `name` in this unit of length. It is a number or text."""
    return _in_unit(name, value, unit, metres_in, "length", "700nm")


def _in_unit(
    name: str,
    value: object,
    unit: str,
    size_of: Callable[[str], float | None],
    quantity: str,
    example: str,
) -> float:
    """Convert a value to the data's `unit`; a bare number is in that unit already."""
    if not isinstance(value, str):
        return checks.finite(name, value)
    match = _NUMBER_AND_UNIT.fullmatch(value)
    if match and match[2] in ("", unit):
        return float(match[1])
    given_size = size_of(match[2]) if match else None
    if match is None or given_size is None:
        raise ValueError(
            f'{name} must be a number, or a {quantity} such as "{example}"; got {value!r}.'
        )
    own_size = size_of(unit)
    if own_size is None:
        known = f"is {unit!r}" if unit else "is not known"
        raise ValueError(
            f"{name} is {value!r}, but the data's unit of {quantity} {known}. Give it as a bare "
            "number in the data's own unit."
        )
    return float(match[1]) * given_size / own_size
