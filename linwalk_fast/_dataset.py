"""A Dataset from arrays that are known to fit together.

xarray's constructor aligns and merges its arguments, which takes longer than testing a short track.
This takes the way that xarray's own methods do; a test holds the result against the constructor's.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

Variables = dict[str, tuple[tuple[str, ...], Any]]

_REMEMBERED_BYTES = 2**16
_KNOWN_FIELDS = set(xr.Variable.__slots__) == {"_dims", "_data", "_attrs", "_encoding"}


def dataset(
    variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    construct = getattr(xr.Dataset, "_construct_direct", None)
    if construct is None:
        return xr.Dataset(variables, coords, attrs)
    built: dict[Hashable, xr.Variable] = {}
    shapes: dict[tuple[str, ...], tuple[int, ...]] = {}
    for name, (dims, values) in variables.items():
        array = np.asarray(values)
        built[name] = _variable(dims, array)
        if dims not in shapes:
            shapes[dims] = array.shape
    sizes: dict[Hashable, int] = {}
    for dims, shape in shapes.items():
        sizes.update(zip(dims, shape, strict=True))
    indexes = {}
    for name, values in coords.items():
        array = np.asarray(values)
        if array.nbytes <= _REMEMBERED_BYTES and array.dtype.kind != "O":
            indexes[name], variable = _remembered_axis(name, array.dtype, array.tobytes())
            variable = variable.copy(deep=False)  # users may give it attrs
        else:
            indexes[name], variable = _axis(name, array)
        built[name], sizes[name] = variable, len(array)
    return construct(built, set(coords), sizes, dict(attrs), indexes)


def _variable(dims: tuple[str, ...], array: np.ndarray) -> xr.Variable:
    if array.dtype.kind in "mMO" or not _KNOWN_FIELDS:
        return xr.Variable(dims, array)
    made = object.__new__(xr.Variable)
    made._dims, made._data, made._attrs, made._encoding = dims, array, None, None
    return made


def _axis(name: str, values: np.ndarray) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex.from_variables({name: xr.Variable(name, values)}, options={})
    return index, index.create_variables()[name]


@functools.lru_cache(maxsize=64)
def _remembered_axis(name: str, dtype: np.dtype, data: bytes) -> tuple[PandasIndex, xr.Variable]:
    return _axis(name, np.frombuffer(data, dtype).copy())
