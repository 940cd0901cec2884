"""A result of `compare` as DataFrames, with the conditions in the order in which they are shown."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._result.names import with_state_names
from linwalk_fast._result.units import quantity_units

_COLUMNS = ("state_kind", "estimate", "lower", "upper", "p_value", "n_units")
_RATIOS = ("ratio", "ratio_lower", "ratio_upper")


def comparison_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of a result of `compare`, by their names."""
    result = _with_all_dimensions(result.drop_vars("quantity_units", errors="ignore"))
    if "condition_order" in result:
        result = result.isel(condition=np.argsort(result["condition_order"].values))
    parts = {"comparison": _comparison_table(result)}
    if "replicate_value" in result:
        parts["replicates"] = _replicate_table(result)
    for table in parts.values():
        table["quantity_units"] = quantity_units(table["quantity"], result.attrs)
    return parts


def comparison_units() -> dict[str, str]:
    """The units of the measured columns in the tables of a comparison, by their headers."""
    mixed = dict.fromkeys(["estimate", "lower", "upper", "value"], "see quantity_units")
    return mixed | dict.fromkeys(["p_value", "n_units", *_RATIOS], "1")


def _with_all_dimensions(result: xr.Dataset) -> xr.Dataset:
    """Give back the dimensions that selecting one condition, state or quantity has taken away."""
    lost = [dim for dim in ("condition", "state", "quantity") if dim not in result.dims]
    if not lost:
        return result
    of_state = ("state_name", "state_kind")
    of_condition = ("condition_order", "n_units")
    variables = {}
    for name, variable in result.data_vars.items():
        own = lost
        if name in of_state or name in of_condition:
            own = [dim for dim in lost if dim == ("state" if name in of_state else "condition")]
        elif str(name).startswith("replicate_"):
            own = [dim for dim in lost if dim != "condition" and name == "replicate_value"]
        variables[name] = variable.drop_vars(lost).expand_dims(own)
    return xr.Dataset(variables, {dim: result[dim].values[None] for dim in lost}, result.attrs)


def _comparison_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each condition, state and quantity, whose `n_units` are those with a value."""
    if "n_values" in result:
        result = result.assign(n_units=result["n_values"])
    names = [*_COLUMNS, *(name for name in _RATIOS if name in result)]
    table = result[names].to_dataframe(["condition", "state", "quantity"]).reset_index()
    return with_state_names(table, result)


def _replicate_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each replicate of each condition, state and quantity, with its `value`."""
    place = result.indexes["condition"].get_indexer(result["replicate_condition"].values)
    shown = np.flatnonzero(place >= 0)  # the user may have selected some conditions
    result = result.isel(replicate=shown[np.argsort(place[shown], kind="stable")])
    headers = {
        "replicate_condition": "condition",
        "replicate_name": "replicate",
        "replicate_value": "value",
    }
    table = result[list(headers)].to_dataframe(["replicate", "state", "quantity"])
    table = table.droplevel("replicate").reset_index().rename(columns=headers)
    return with_state_names(table[["condition", "replicate", "state", "quantity", "value"]], result)
