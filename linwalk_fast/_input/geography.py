"""Checks on geographic input: degrees that pass for lengths, and codes that pass for degrees."""

import json
import shlex
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import role_of, unit_in
from linwalk_fast._input.maps import EARTH_RADIUS
from linwalk_fast._input.time import times_to_numbers
from linwalk_fast._input.units import seconds_in
from linwalk_kernels.arrays import Doubles, Flags

_METRES = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_OF_DEGREES = ("", "deg", "degrees", "°")  # the units that a column of degrees may state
_ROWS_JUDGED = 1000
_SLOWEST_TRAVEL = 0.01  # m/s, a crab
_FASTEST_TRAVEL = 60.0  # m/s, a train
_SMALL_DISPLACEMENT = 1e-3  # of a degree is 100 m; no other unit is given to so many digits


def metres_in(unit: str) -> float:
    """The length of the unit of a height or an error that stands beside longitude and latitude."""
    if unit.casefold() not in _METRES:
        raise ValueError(
            f"Beside longitude and latitude, heights and errors must be in m, km or ft, not {unit}."
        )
    return _METRES[unit.casefold()]


def warn_of_degrees(
    values: Doubles, time: pd.Series | None, attrs: Mapping[str, str], headers: list[Hashable]
) -> None:
    """Warn if the columns x and y, which are taken as lengths, look like longitude and latitude."""
    if _look_like_degrees(values[:_ROWS_JUDGED], time, attrs):
        x, y = headers
        warn(
            f"Columns {x!r} and {y!r} were taken as lengths, but look like degrees, which would "
            f'distort speeds and angles. If so, use columns={{"longitude": "{x}", "latitude": '
            f'"{y}"}} (--column longitude={x} --column latitude={y}); if not, name them as x '
            "and y.",
            InputWarning,
        )


def warn_of_geographic_headers(values: Doubles, headers: list[Hashable]) -> None:
    """Warn if the columns taken as x and y are headed longitude and latitude, and hold degrees."""
    column_of = {role_of(header): k for k, header in enumerate(headers)}
    if column_of.keys() != {"longitude", "latitude"}:
        return
    if any(unit_in(header).casefold() not in _OF_DEGREES for header in headers):
        return
    in_order = [column_of["longitude"], column_of["latitude"]]
    sizes = np.abs(values[:, in_order])
    # Most of the rows suffice, as others may hold a code for a lost fix.
    if (sizes <= [360, 90]).all(axis=1).sum() <= (sizes > [360, 90]).any(axis=1).sum():
        return
    longitude, latitude = (str(headers[k]) for k in in_order)
    named = json.dumps({"longitude": longitude, "latitude": latitude}, ensure_ascii=False)
    options = ["--column", f"longitude={longitude}", "--column", f"latitude={latitude}"]
    warn(
        f"Columns {headers[0]!r} and {headers[1]!r} were taken as plain x and y. If they are "
        "degrees, that distorts speeds and angles; to project them to metres, use "
        f"columns={named} ({shlex.join(options)}) instead. If they are lengths, give them other "
        "headers.",
        InputWarning,
    )


def _look_like_degrees(values: Doubles, time: pd.Series | None, attrs: Mapping[str, str]) -> bool:
    """Whether the positions lie in the range of degrees, and move as a traveller's would."""
    unit_allows = attrs.get("space_unit", "").casefold() in _OF_DEGREES
    if time is None or not unit_allows or (np.abs(values) > [180, 90]).any():
        return False
    distances = np.hypot(*np.diff(values, axis=0).T)
    distances = distances[distances > 0]
    if len(distances) < 10 or np.nanmax(np.abs(values)) < 1:
        return False

    usual_distance = float(np.median(distances))
    if time.dtype.kind != "M" or not seconds_in(attrs.get("time_unit", "")):
        return usual_distance < _SMALL_DISPLACEMENT
    seconds, _ = times_to_numbers(time.to_numpy()[:_ROWS_JUDGED])
    usual_step = np.nanmedian(np.abs(np.diff(seconds)))
    metres = np.radians(usual_distance) * EARTH_RADIUS
    return bool(_SLOWEST_TRAVEL * usual_step < metres < _FASTEST_TRAVEL * usual_step)


def off_the_globe(degrees: Doubles) -> Flags:
    """Which rows hold a code for a lost fix, such as 91 or −9999, in place of degrees.

    A receiver has at most one such code for each coordinate. Other values beyond the globe are
    refused.
    """
    sizes = np.abs(degrees[:, :2])
    beyond = sizes > [360, 90]
    if not beyond.any():
        return np.zeros(len(degrees), bool)
    is_code = beyond[:, 0] | beyond[:, 1]
    if len(np.unique(degrees[:, :2][beyond])) <= 2 and not is_code.all():
        return is_code

    minutes_in_range = (sizes % 100 < 60).all()
    if minutes_in_range and (sizes <= [18000, 9000]).all() and (sizes % 1).any():
        raise ValueError(
            "The positions look like degrees and minutes in NMEA's form, ddmm.mmmm. Convert each "
            "value v to degrees as v // 100 + v % 100 / 60, negative for south and west."
        )
    raise ValueError(
        "Latitudes must lie within ±90° and longitudes within ±360°. Are the two swapped, or "
        "already in metres? Then name the columns as x and y."
    )
