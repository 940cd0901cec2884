"""A result of `compare` as DataFrames."""

import pandas as pd
import xarray as xr

from linwalk_fast._result.names import with_state_names


def comparison_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of a result of `compare`, by their names."""
    return {"comparison": comparison_table(result)}


def comparison_table(result: xr.Dataset) -> pd.DataFrame:
    """A result of `compare`, with a row for each condition, state and quantity."""
    names = ["state_kind", "estimate", "lower", "upper", "p_value", "n_units"]
    table = result[names].to_dataframe(["condition", "state", "quantity"]).reset_index()
    return with_state_names(table, result)
