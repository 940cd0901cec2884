"""A result as DataFrames."""

import pandas as pd
import xarray as xr

from linwalk_fast._input.about import KEPT
from linwalk_fast._result.selection import with_own_rows


def tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A result as the DataFrames "changes", "segments" and "tracks".

    `segment` adds "outliers" and "defects", and `states` also "states", "transitions" and
    "samples". A result of `compare` gives "comparison", and any other, such as a quantile table,
    "table". Dates that came with a time zone are in that zone.
    """
    result = with_own_rows(result)
    settings = {key: value for key, value in result.attrs.items() if key not in result.variables}
    if result.attrs.get("method") == "compare":
        return {"comparison": comparison_table(result).assign(**settings)}
    if "change" not in result.dims or "segment" not in result.dims:
        result = result.drop_dims("tail_level", errors="ignore")
        table = result.to_dataframe() if result.dims else result.expand_dims("row").to_dataframe()
        return {
            "table": _in_zone(table.reset_index(drop=not result.dims), result).assign(**settings)
        }
    batch = (
        result
        if "track" in result.dims
        else result.drop_vars("track", errors="ignore")[
            [n for n, v in result.data_vars.items() if not v.dims or n in ("time_share", "n_bouts")]
        ].expand_dims("track")
    )
    tracks = _rows(batch, "track")
    if "track" in result.dims:
        tracks.insert(0, "track", result["track"].values)
    parts = {
        "changes": _rows(result, "change"),
        "segments": _rows(result, "segment"),
        "tracks": tracks.assign(**settings),
    }
    parts |= {f"{dim}s": _rows(result, dim) for dim in ("outlier", "defect") if dim in result.dims}
    return parts | (_of_states(result) if "sample_state" in result else {})


def comparison_table(result: xr.Dataset) -> pd.DataFrame:
    names = ["state_kind", "estimate", "lower", "upper", "p_value", "n_units"]
    return result[names].to_dataframe(["condition", "state", "quantity"]).reset_index()


def _of_states(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    states = _rows(result[[n for n in result.data_vars if str(n).startswith("state_")]], "state")
    states.insert(0, "state", result["state"].values)
    rates = result[["transition_rate", "transition_rate_error"]].to_dataframe().reset_index()
    return {
        "states": states,
        "transitions": rates.rename(columns=lambda name: name.removeprefix("transition_")),
        "samples": _rows(result, "sample"),
    }


def _rows(result: xr.Dataset, dim: str) -> pd.DataFrame:
    columns = {}
    for name in result.data_vars:
        variable = result.variables[name]
        header = str(name).removeprefix(f"{dim}_")
        if header.startswith(KEPT) and header.removeprefix(KEPT) not in {
            *result.variables,
            *result.attrs,
        }:
            header = header.removeprefix(KEPT)
        if variable.dims == (dim,):
            columns[header] = variable.values
        elif variable.dims[:1] == (dim,) and (dim != "track" or variable.dims[1:] == ("state",)):
            for k, label in enumerate(result[variable.dims[1]].values):
                columns[f"{header}_{label}"] = variable.values[:, k]
    return _in_zone(pd.DataFrame(columns), result)


def _in_zone(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """A Dataset holds dates in UTC."""
    if (zone := result.attrs.get("time_zone", "UTC")) != "UTC":
        for name, column in table.items():
            if column.dtype.kind == "M":
                table[name] = column.dt.tz_localize("UTC").dt.tz_convert(zone)
    return table
