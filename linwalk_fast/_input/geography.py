"""Telling longitude and latitude from lengths, and from codes."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns import seconds_in
from linwalk_fast._input.maps import EARTH_RADIUS
from linwalk_fast._input.time import times_to_numbers
from linwalk_kernels.arrays import Doubles, Flags

_METRES = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_LOOKED_AT = 1000
_TRAVEL = 0.01, 60.0  # m/s: from a crab to a train
_SMALL_STEP = 1e-3  # of a degree is 100 m; no other unit is given to so many digits


def metres_in(unit: str) -> float:
    if unit.casefold() not in _METRES:
        raise ValueError(
            f"Beside longitude and latitude, heights and errors must be in m, km or ft, not {unit}."
        )
    return _METRES[unit.casefold()]


def warn_of_degrees(
    values: Doubles, time: pd.Series | None, attrs: Mapping[str, str], headers: list[Hashable]
) -> None:
    """x and y that are in range, and whose steps are a plausible way for a traveller."""
    head = values[:_LOOKED_AT]
    unit = attrs.get("space_unit", "")
    if unit.casefold() not in ("", "deg", "degrees", "°") or (np.abs(head) > [180, 90]).any():
        return
    steps = np.hypot(*np.diff(head, axis=0).T)
    if len(steps := steps[steps > 0]) < 10 or np.nanmax(np.abs(head)) < 1:
        return
    step = float(np.median(steps))
    second = seconds_in(attrs.get("time_unit", ""))
    if time is not None and time.dtype.kind == "M" and second:
        gap = np.nanmedian(np.abs(np.diff(times_to_numbers(time.to_numpy()[:_LOOKED_AT])[0])))
        like_degrees = _TRAVEL[0] * gap < np.radians(step) * EARTH_RADIUS < _TRAVEL[1] * gap
    else:
        like_degrees = time is not None and step < _SMALL_STEP
    if like_degrees:
        x, y = headers
        warn(
            f"Columns {x!r} and {y!r} were taken as lengths, but look like degrees, which would "
            f'distort speeds and angles. If so, use columns={{"longitude": "{x}", "latitude": '
            f'"{y}"}} (--column longitude={x} --column latitude={y}); if not, name them as x '
            "and y.",
            InputWarning,
        )


def off_the_globe(degrees: Doubles) -> Flags:
    """Rows with a code, such as 91 or −9999, for a lost fix. Any other such value is an error."""
    beyond = np.abs(degrees[:, :2]) > [360, 90]
    if not beyond.any():
        return beyond[:, 0]
    if len(np.unique(degrees[:, :2][beyond])) <= 2 and not beyond.any(axis=1).all():
        return beyond[:, 0] | beyond[:, 1]
    sizes = np.abs(degrees[:, :2])
    if (sizes % 100 < 60).all() and (sizes <= [18000, 9000]).all() and (sizes % 1).any():
        raise ValueError(
            "The positions look like degrees and minutes in NMEA's form, ddmm.mmmm. Convert each "
            "value v to degrees as v // 100 + v % 100 / 60, negative for south and west."
        )
    raise ValueError(
        "Latitudes must lie within ±90° and longitudes within ±360°. Are the two swapped, or "
        "already in metres? Then name the columns as x and y."
    )
