"""Checks on users' arguments. Each returns the value in plain form, or raises a ValueError.

`name` is the argument's name, as the message gives it.
"""

import itertools
import math
import numbers
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.limits import free_addresses, free_memory

_SMALL_RESULT = 2**26  # bytes; asking for the free memory would cost more than such a result
_MOST_VALUES = 10**6
_NO_LIMIT = 2**62
_ADDRESS_ADVICE = (
    "The limit of `ulimit -v` also counts memory that is only reserved. Raise it, or start Python "
    "with ARROW_DEFAULT_MEMORY_POOL=system and MALLOC_ARENA_MAX=1, which can free over 1 GB of it."
)


Seed = int | np.random.Generator | None


def whole(name: str, value: object, least: int, most: float = _NO_LIMIT) -> int:
    """A whole number from `least` to `most`. 3.0 counts as one, but True does not."""
    value = _scalar(value)
    if not (_is_number(value) and value == int(value) and least <= value <= most):
        bounds = f"at least {least}" if most == _NO_LIMIT else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number, {bounds}; got {value!r}.")
    return int(value)


def finite(name: str, value: object) -> float:
    value = _scalar(value)
    if not _is_number(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive; got {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.05; got {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
    return value


def seed(value: object) -> int:
    """A seed as a whole number, which a result can record.

    None draws a fresh one, and a NumPy generator gives its next number.
    """
    if isinstance(value, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(value).integers(2**63))
    if isinstance(value, np.random.RandomState):
        return int(value.randint(2**63, dtype=np.int64))
    return secrets.randbits(63) if value is None else whole("seed", value, 0, 2**64 - 1)


def several(name: str, value: object) -> list[Any]:
    """One value or a collection of them, as a list that is not empty."""
    value = _scalar(value)
    is_collection = isinstance(value, Iterable) and not isinstance(value, str)
    values = list(itertools.islice(value, _MOST_VALUES + 1)) if is_collection else [value]
    if len(values) > _MOST_VALUES:
        raise ValueError(f"{name} has over {_MOST_VALUES:,} values; give fewer.")
    if not values:
        raise ValueError(f"{name} is empty; give at least one value.")
    return values


def finite_array(name: str, value: object) -> Doubles:
    """Finite numbers of any shape, as float64."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers; got {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers; got {value!r}.")
    return array


def fits_in_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a job of `size` bytes if fewer are free, since the system would end the process."""
    if size > _SMALL_RESULT and size > (free := free_memory()):
        if size > free_addresses():
            remedy = f"{remedy} {_ADDRESS_ADVICE}"
        raise ValueError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB are "
            f"available. {remedy}"
        )


def _scalar(value: Any) -> Any:
    """A NumPy or xarray scalar as a Python one. A duration stays, or it might pass for a number."""
    is_scalar = getattr(value, "ndim", None) == 0 and not isinstance(value, np.timedelta64)
    return value.item() if is_scalar else value


def _is_number(value: object) -> bool:
    """Whether this is a finite real number, and neither a truth value nor a duration."""
    if type(value) is int:  # the usual case, for which abstract classes are slow
        return True
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)
