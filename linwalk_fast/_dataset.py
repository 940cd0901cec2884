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


def dataset(
    variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    construct = getattr(xr.Dataset, "_construct_direct", None)
    if construct is None:
        return xr.Dataset(variables, coords, attrs)
    built: dict[Hashable, xr.Variable] = {}
    sizes: dict[Hashable, int] = {}
    for name, (dims, values) in variables.items():
        array = np.asarray(values)
        built[name] = xr.Variable(dims, array, fastpath=array.dtype.kind not in "mMO")
        sizes.update(zip(dims, array.shape, strict=True))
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


def _axis(name: str, values: np.ndarray) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex.from_variables({name: xr.Variable(name, values)}, options={})
    return index, index.create_variables()[name]


@functools.lru_cache(maxsize=64)
def _remembered_axis(name: str, dtype: np.dtype, data: bytes) -> tuple[PandasIndex, xr.Variable]:
    return _axis(name, np.frombuffer(data, dtype).copy())
