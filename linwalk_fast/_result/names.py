"""The names of a result's states, for its tables and plots."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

# The columns of a table that hold the number of a state.
_NUMBERED = ("state", "next_state", "from", "to")


def state_names(result: xr.Dataset) -> NDArray[np.str_]:
    """Each state's name as text. A result that was stored without names gives its kinds."""
    given = result["state_name" if "state_name" in result.variables else "state_kind"]
    if given.size != result["state"].size:
        raise ValueError(
            f"state_name needs one name for each of the {result['state'].size} states, as in "
            'result.assign(state_name=("state", ["resting", "flying"])).'
        )
    return np.array([str(name) for name in given.values.flat])


def with_state_names(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """The table with a column of names, such as `state_name`, after each that numbers states."""
    if "state_kind" not in result:
        return table
    names = pd.Series(state_names(result), np.atleast_1d(result["state"].values))
    table = table.copy(deep=False)
    for column in _NUMBERED:
        if column in table:
            after = list(table.columns).index(column) + 1
            table.insert(after, f"{column}_name", table[column].map(names))
    return table
