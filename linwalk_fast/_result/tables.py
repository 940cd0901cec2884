"""`tables`: a result as DataFrames, one for each of its tables."""

import math
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from linwalk_fast._core import checks, lazy
from linwalk_fast._core.paths import FOLDERS
from linwalk_fast._input.conditions import KEPT
from linwalk_fast._result.comparison_tables import comparison_tables, comparison_units
from linwalk_fast._result.kinds import Kind, check_is_result, kind_of
from linwalk_fast._result.names import state_names, with_state_names
from linwalk_fast._result.selection import SELECTED, restrict_to_own_tracks
from linwalk_fast._result.units import OF_ATTRS, unit_of, variable_units

_NO_SETTINGS = (FOLDERS, SELECTED)  # attrs that do not become columns
_BY_TRACK_AND_STATE = ("time_share", "n_bouts")
_SPREAD_DIMS = (("component",), ("axis",), ("state",))  # whose labels each get a column


def tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Turn a result into pandas DataFrames, such as one of changes and one of segments.

    Dates that came with a time zone are shown in that zone. Each column that numbers states is
    followed by one with their names, as `state` is by `state_name`.

    Parameters
    ----------
    result : xarray.Dataset
        The result of an analysis or a comparison, or another Dataset such as a quantile table.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables, by name.

        - `detect` gives "changes", "segments" and "tracks".
        - `segment` adds "outliers", "defects", "gaps", and for tracks "bouts".
        - `states` also adds "states", "transitions", and "samples" unless `keep_samples` was False.
        - `compare` gives "comparison", and "replicates" if it was given any.
        - Any other result, such as a quantile table, gives "table".

        If unreadable files were skipped, "skipped" has each `file` and the `reason`. The last table
        of every analysis is "units", with the `unit` of each `column` of each `table`.

    See Also
    --------
    annotate : Add the findings to the rows of your own table.
    save : Write the tables to files.
    """
    check_is_result("tables", result)
    result = restrict_to_own_tracks(result)
    parts = _tables_of(result)
    if "table" in parts and "G" not in result:  # a quantile table is not in the data's units
        return parts
    return parts | {"units": _unit_table(result, parts)}


def _tables_of(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """All the tables of a result but that of units."""
    # The attrs become columns, so that a written table still says how it was made.
    settings = {
        key: value
        for key, value in result.attrs.items()
        if key not in result.variables and key not in _NO_SETTINGS
    }
    kind = kind_of(result)
    if kind is Kind.COMPARISON:
        parts = comparison_tables(result)
        return parts | {"comparison": parts["comparison"].assign(**settings)}
    if "change" not in result.dims or "segment" not in result.dims:
        return {"table": _whole_table(result).assign(**settings)}

    parts = {
        "changes": with_state_names(_table_along(result, "change"), result),
        "segments": with_state_names(_table_along(result, "segment"), result),
        "tracks": _track_table(result).assign(**settings),
    }
    for dim in "outlier", "defect":
        if dim in result.dims:
            parts[f"{dim}s"] = _table_along(result, dim)
    if kind is Kind.STATES:
        parts |= _state_tables(result)
    for dim in "bout", "gap":
        if dim in result.dims:
            parts[f"{dim}s"] = with_state_names(_table_along(result, dim), result)
    if "skipped" in result.dims:
        parts["skipped"] = _table_along(result, "skipped")
    return parts


def _unit_table(result: xr.Dataset, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each column of these tables. Labels, dates and kept columns have an empty unit."""
    of_variables = variable_units(result)
    of_attrs = {key: unit_of(OF_ATTRS[key], result.attrs) for key in result.attrs.keys() & OF_ATTRS}
    rows = []
    for name, table in parts.items():
        if kind_of(result) is Kind.COMPARISON:
            units = comparison_units()
        else:
            units = _units_by_header(result, name.removesuffix("s"), of_variables)
        if name == "tracks":
            units |= of_attrs
        rows += [(name, header, units.get(header, "")) for header in table.columns]
    return pd.DataFrame(rows, columns=["table", "column", "unit"])


def _units_by_header(
    result: xr.Dataset, dim: str, of_variables: dict[Hashable, str]
) -> dict[str, str]:
    """The units of the columns that the variables give to the table along `dim`."""
    units: dict[str, str] = {}
    for name, unit in of_variables.items():
        dims = result.variables[name].dims
        header = str(name).removeprefix(f"{dim}_")
        is_of_track = dims in ((), ("track",)) or name in _BY_TRACK_AND_STATE
        if dim == "table" or (is_of_track if dim == "track" else header != name):
            is_vector = dim != "table" and dims[-1:] in _SPREAD_DIMS and dims != (dim,)
            labels = result[dims[-1]].values if is_vector else ()
            units |= dict.fromkeys([f"{header}_{label}" for label in labels] or [header], unit)
    return units


def _whole_table(result: xr.Dataset) -> pd.DataFrame:
    """Any Dataset with a row for each combination of its labels; one row if it has no dimension."""
    result = result.drop_dims("tail_level", errors="ignore")  # it would multiply the rows
    if lazy.is_lazy(result):
        n_cells = math.prod(result.sizes.values()) * (len(result.variables) + len(result.attrs))
        remedy = "Select or reduce the result first, or save it as .zarr."
        checks.fits_in_memory(8 * n_cells, "This table", remedy)
        result = result.compute()
    if result.dims:
        table = result.to_dataframe().reset_index()
    else:
        table = result.expand_dims("row").to_dataframe().reset_index(drop=True)
    return _in_own_zone(table, result)


def _track_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each track; for a single track, one row without a name."""
    if "track" in result.dims:
        table = _table_along(result, "track")
        table.insert(0, "track", result["track"].values)
        return table
    of_the_track = [
        name
        for name, variable in result.data_vars.items()
        if not variable.dims or name in _BY_TRACK_AND_STATE
    ]
    batch_of_one = result.drop_vars("track", errors="ignore")[of_the_track].expand_dims("track")
    return _table_along(batch_of_one, "track")


def _state_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables that only a result of `states` has."""
    reported = [name for name in result.data_vars if str(name).startswith("state_")]
    states = _table_along(result[reported], "state").drop(columns="name", errors="ignore")
    states.insert(0, "state", result["state"].values)
    states.insert(1, "name", state_names(result))
    rates = result[["transition_rate", "transition_rate_error"]].to_dataframe().reset_index()
    rates = rates.rename(columns=lambda name: name.removeprefix("transition_"))
    parts = {"states": states, "transitions": with_state_names(rates, result)}
    if "sample" in result.dims:
        parts["samples"] = with_state_names(_table_along(result, "sample"), result)
    return parts


def _table_along(result: xr.Dataset, dim: str) -> pd.DataFrame:
    """The variables along one dimension as columns, without the dimension's name before theirs.

    A variable with a second dimension gets a column for each of its labels, as `drift_x`. Of the
    variables on "track", that holds only for those by state, and not for whole processes.
    """
    own_names = {*result.variables, *result.attrs, *_own_headers(result, dim)}
    columns = {}
    for name in result.data_vars:
        variable = result.variables[name]
        header = str(name).removeprefix(f"{dim}_")
        given = header.removeprefix(KEPT)
        if given not in own_names and given not in columns:  # a user's column gets its name back
            header = given
        if variable.dims == (dim,):
            columns[header] = variable.values
        elif variable.dims[:1] == (dim,) and (dim != "track" or variable.dims[1:] == ("state",)):
            for k, label in enumerate(result[variable.dims[1]].values):
                columns[f"{header}_{label}"] = variable.values[:, k]
    return _in_own_zone(pd.DataFrame(columns), result)


def _own_headers(result: xr.Dataset, dim: str) -> set[str]:
    """The headers that a table's own variables may get, which a user's column must not take."""
    headers = set()
    for name, variable in result.data_vars.items():
        header = str(name).removeprefix(f"{dim}_")
        if variable.dims[:1] == (dim,) and not header.startswith(KEPT):
            labels = result[variable.dims[1]].values if variable.ndim == 2 else ()
            headers |= {header, f"{header}_name", *(f"{header}_{label}" for label in labels)}
    return headers


def _in_own_zone(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """Convert a table's dates from UTC, in which a Dataset holds them, to the data's time zone."""
    zone = result.attrs.get("time_zone", "UTC")
    if zone != "UTC":
        for name, column in table.items():
            if column.dtype.kind == "M":
                table[name] = column.dt.tz_localize("UTC").dt.tz_convert(zone)
    return table
