"""Results for single series, each analysed on its own, as the result of one batch."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from linwalk_fast._input.joining import shared_attrs
from linwalk_fast._input.samples import OK
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.report import batch_statistics
from linwalk_fast._result.units import with_units


def stack_results(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join results by the names of their files, which become the tracks. Series over time go.

    Their series must have been brought to the same units before they were analysed.
    """
    names = list(results)
    parts = list(results.values())

    variables: Variables = {}
    for dim in "gap", "bout", "defect", "outlier", "segment", "change":
        if dim in parts[0].dims:
            n_rows = [part.sizes[dim] for part in parts]
            variables[f"{dim}_track"] = (dim,), np.repeat(names, n_rows)
    for name, variable in parts[0].data_vars.items():
        if "time" not in variable.dims:
            dims = tuple(map(str, variable.dims)) or ("track",)
            arrays = [np.atleast_1d(part[name].values) for part in parts]
            variables[str(name)] = dims, np.concatenate(arrays)

    n_changes = np.array([part.sizes["change"] for part in parts])
    variables["status"] = ("track",), np.full(len(parts), OK)
    for name, values in batch_statistics(variables["p_value"][1], n_changes).items():
        variables[name] = ("track",), values

    attrs = shared_attrs({name: result.attrs for name, result in results.items()})
    n_paths = [part.attrs["n_paths"] for part in parts if "n_paths" in part.attrs]
    if n_paths:
        attrs["n_paths"] = min(n_paths)
    attrs["backend"] = ",".join(sorted({part.attrs["backend"] for part in parts}))
    coords = {"track": names, "component": parts[0]["component"]}
    return with_units(xr.Dataset(variables, coords, attrs))
