"""Sound tracks that are reported as damaged, though they should not be."""

import pandas as pd
import pytest

import linwalk_fast as lw
from tests.helpers import turning


@pytest.mark.xfail(
    raises=lw.InputWarning, strict=True, reason="precise samples pass for interpolated ones"
)
def test_a_precise_track_that_stands_still_over_weekends_is_not_interpolated():
    table = pd.DataFrame(1000 + turning(sigma=0.01), columns=["x", "y"])
    lw.detect(table.assign(time=pd.bdate_range("2024-01-01", periods=200)), 30, threshold=9)
