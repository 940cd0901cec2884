"""Degrees are never taken as lengths in silence."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw

PROJECTED = "(degrees projected to metres)"
AS_LENGTHS = {"x": "location-long", "y": "location-lat"}


def fixes(scale=1):
    degrees = [5, 52] + 1e-3 * np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=0)
    return pd.DataFrame(scale * degrees, columns=list(AS_LENGTHS.values())).assign(time=range(40))


def read(table, **options):
    return lw.read_tracks(io.StringIO(table.to_csv(index=False)), **options)


def test_the_columns_say_that_degrees_were_projected():
    for data in fixes(), read(fixes()):
        assert PROJECTED in lw.segment(data).attrs["columns"]


@pytest.mark.parametrize("call", [read, lw.segment])
@pytest.mark.parametrize("columns", [AS_LENGTHS, {"x": "location-lat", "y": "location-long"}])
def test_longitude_and_latitude_as_x_and_y_get_advice_that_works(call, columns):
    with pytest.warns(lw.InputWarning, match="plain x and y") as caught:
        assert PROJECTED not in call(fixes(), columns=columns).attrs["columns"]
    advice = ast.literal_eval(re.search(r"columns=(\{.*\})", str(caught[0].message))[1])
    assert call(fixes(), columns=advice).attrs["columns"] == call(fixes()).attrs["columns"]


def test_metres_under_such_headers_pass():
    assert PROJECTED not in read(fixes(1e5), columns=AS_LENGTHS).attrs["columns"]
