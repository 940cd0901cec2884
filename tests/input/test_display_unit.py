"""Units as labels and printed text show them."""

import pytest

from linwalk_fast._input.units import display_unit


@pytest.mark.parametrize(
    ("shown", "spellings"),
    [
        ("µm", ["um", "µm", "μm", "micron", "Microns", "micrometres"]),
        ("µm²", ["um²", "um2", "um^2", "micron**2"]),
        ("µm/s", ["um/s", "microns/sec", "um s-1"]),
        ("µm²/s", ["um2 s-1", "micron²/seconds"]),
        ("µs", ["us", "usec"]),
    ],
)
def test_every_spelling_is_shown_alike(shown, spellings):
    assert {display_unit(each) for each in spellings} == {shown}


@pytest.mark.parametrize("unit", ["", "pixels", "frame", "days", "uM", "mS", "S", "lumen", "°"])
def test_other_units_stay(unit):
    assert display_unit(unit) == unit
