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
_SLOTS = {*xr.Variable.__slots__, *xr.IndexVariable.__slots__}
_FILLED_HERE = {"_dims", "_data", "_attrs", "_encoding"}
_KNOWN = hasattr(xr.Dataset, "_construct_direct") and _SLOTS == _FILLED_HERE


def dataset(
    variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    if not _KNOWN:
        return xr.Dataset(variables, coords, attrs)
    built: dict[Hashable, xr.Variable] = {}
    shapes: dict[tuple[str, ...], tuple[int, ...]] = {}
    for name, (dims, values) in variables.items():
        array = np.asarray(values)
        plain = array.dtype.kind not in "mMO"
        built[name] = _variable(xr.Variable, dims, array) if plain else xr.Variable(dims, array)
        if dims not in shapes:
            shapes[dims] = array.shape
    sizes: dict[Hashable, int] = {}
    for dims, shape in shapes.items():
        sizes.update(zip(dims, shape, strict=True))
    indexes: dict[Hashable, xr.Index] = {}
    for name, values in coords.items():
        array = np.asarray(values)
        if array.nbytes <= _REMEMBERED_BYTES and array.dtype.kind != "O":
            indexes[name], variable = _remembered_axis(name, array.dtype, array.tobytes())
            # Each result gets its own, as users may give it attrs.
            variable = _variable(xr.IndexVariable, (name,), variable._data)
        else:
            indexes[name], variable = _axis(name, array)
        built[name] = variable
        sizes[name] = len(array)
    return xr.Dataset._construct_direct(built, set(coords), sizes, dict(attrs), indexes)


def _variable(kind: type[xr.Variable], dims: tuple[str, ...], data: Any) -> xr.Variable:
    made = object.__new__(kind)
    made._dims = dims
    made._data = data
    made._attrs = None
    made._encoding = None
    return made


def _axis(name: str, values: np.ndarray) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex.from_variables({name: xr.Variable(name, values)}, options={})
    return index, index.create_variables()[name]


@functools.lru_cache(maxsize=64)
def _remembered_axis(name: str, dtype: np.dtype, data: bytes) -> tuple[PandasIndex, xr.Variable]:
    return _axis(name, np.frombuffer(data, dtype).copy())
