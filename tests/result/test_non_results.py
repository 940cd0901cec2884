"""Every function that takes a result refuses anything else in words."""

import inspect

import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw

TABLE = pd.DataFrame({"x": [1.0, 2, 3]})
OTHER_ARGUMENTS = {"table": TABLE, "by": "drug", "track": 0, "path": "never.nc"}
TAKERS = [
    name
    for name in lw.__all__
    if inspect.isfunction(function := getattr(lw, name))
    and "result" in inspect.signature(function).parameters
]


@pytest.mark.parametrize("name", TAKERS)
def test_anything_but_a_result_is_refused(name):
    function = getattr(lw, name)
    wanted = inspect.signature(function).parameters
    others = {key: value for key, value in OTHER_ARGUMENTS.items() if key in wanted}
    for given in None, "result.nc", TABLE, {"changes": TABLE}, xr.DataArray([1.0]):
        with pytest.raises(ValueError, match=f"{name} takes .*result"):
            function(result=given, **others)
