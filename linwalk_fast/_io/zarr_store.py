"""Results as Zarr stores: folders with a file for each chunk, written and read one at a time."""

import importlib
from pathlib import Path
from typing import Any

import xarray as xr

from linwalk_fast._core.files import check_format

_ORDER = "variable_order"  # an attribute, since a folder does not keep the order of its entries
_LARGEST_CHUNK = 2**30  # bytes; the compressor ends at twice that
# Format 3 has as yet no specification for text of fixed width, in which labels are held.
_ZARR_FORMAT = 2


def import_zarr() -> Any:
    """The module `zarr`, or an error that says how to get it."""
    try:
        return importlib.import_module("zarr")
    except ImportError as error:
        raise ImportError('A .zarr store needs Zarr: pip install "linwalk_fast[lazy]".') from error


def write_store(result: xr.Dataset, folder: Path) -> None:
    """Write a Dataset into a new folder. Its lazy arrays are computed on the active scheduler."""
    import_zarr()
    for name in map(str, result.variables):
        if "/" in name or "\\" in name or name.startswith("."):
            raise ValueError(f"Zarr cannot hold a variable named {name!r}; rename it.")
    result = result.drop_encoding().assign_attrs({_ORDER: list(map(str, result.variables))})
    lazy = {name: each for name, each in result.variables.items() if each.chunks is not None}
    result = result.assign({name: _in_even_chunks(each) for name, each in lazy.items()})
    result.to_zarr(
        folder, mode="w-", zarr_format=_ZARR_FORMAT, consolidated=True, write_empty_chunks=True
    )
    if not _is_complete(folder):
        raise ValueError(
            "Some chunks did not reach the store. Save to a disk that all workers share."
        )


def _in_even_chunks(variable: xr.Variable) -> xr.Variable:
    """A lazy variable with chunks of one size, as Zarr needs. A selection leaves them uneven."""
    sizes = {dim: max(*lengths, 1) for dim, lengths in variable.chunksizes.items()}
    variable = variable.chunk(sizes)
    if variable.data.blocks[(0,) * variable.ndim].nbytes > _LARGEST_CHUNK:
        raise ValueError("Zarr cannot compress chunks of over 1 GB. Give smaller chunks=.")
    return variable


def _is_complete(folder: Path) -> bool:
    """Whether every chunk has its file. Zarr would read a missing one as zeros or NaN."""
    group = import_zarr().open_group(folder, mode="r")
    return all(
        not array.size or array.nchunks_initialized >= array.nchunks for _, array in group.arrays()
    )


def read_store(path: Path, chunks: Any) -> xr.Dataset:
    """Open a store with these `chunks`; for None, its arrays are read when they are first used."""
    import_zarr()
    try:
        dataset = xr.open_dataset(path.resolve(), engine="zarr", chunks=chunks, consolidated=False)
    except Exception as error:  # Zarr and xarray fail in many ways on a damaged store
        raise ValueError(f"{path} is damaged, or is not a Zarr store of linwalk_fast.") from error
    check_format(dataset.attrs, str(path))
    order = dataset.attrs.pop(_ORDER, None)
    if order is None:  # xarray wrote it, and may have left out chunks that are all NaN
        return dataset
    if not (set(order) <= set(dataset.variables) and _is_complete(path)):
        raise ValueError(f"{path} lacks some of its files. Copy or write it again.")
    return dataset[list(dict.fromkeys([*order, *dataset.variables]))]
