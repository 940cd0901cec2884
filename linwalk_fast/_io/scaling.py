"""Real units for a file in pixels and frames, and the units that the user wants for any file."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input.common_units import Factors
from linwalk_fast._input.joining import rescaled_table
from linwalk_fast._input.reread import RECORDED
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.time import is_temporal
from linwalk_fast._input.units import (
    Measures,
    conversion_factor,
    known_unit,
    number_and_unit,
    seconds_in,
    size_of,
)


def _number_and_unit(name: str, given: object, example: str) -> tuple[float, str]:
    """An argument such as 0.16 or "0.16 µm" as a positive number, and its unit or ""."""
    if not isinstance(given, str):
        return checks.positive(name, given), ""
    parsed = number_and_unit(given)
    if parsed is None or (parsed[1] and not (parsed[1].isalpha() or known_unit(parsed[1]))):
        raise ValueError(
            f'{name} must be a number, perhaps with its unit as in "{example}"; got {given!r}.'
        )
    return checks.positive(name, parsed[0]), parsed[1]


def _with_unit(rows: Rows, key: str, unit: str, note: str) -> dict[str, str]:
    """The rows' attrs with a new unit under `key`, or none, and a note on what was done."""
    attrs = rows.attrs | {key: unit, "columns": f"{rows.attrs['columns']}; {note}".strip()}
    return {name: value for name, value in attrs.items() if value}


def with_pixel_size(rows: Rows, pixel_size: object) -> Rows:
    """Scale positions and their errors from pixels, by one size for all axes or one for each."""
    if isinstance(pixel_size, list | tuple | np.ndarray):
        given = list(pixel_size)
    else:
        given = [pixel_size] * len(rows.components)
    amounts = [_number_and_unit("pixel_size", each, "0.16 µm") for each in given]
    sizes, units = zip(*amounts, strict=True)
    if len(sizes) != len(rows.components) or len(set(units) - {""}) > 1:
        raise ValueError(
            f"pixel_size needs one size, or one for each of {rows.components} in one unit."
        )
    if (unit := rows.attrs.get("space_unit", "")) and not size_of(unit, "pixels"):
        raise ValueError(f"The positions are in {unit} already, so leave out pixel_size.")
    new_unit = max(units)  # the one that is not empty
    if (known := known_unit(new_unit)) and known.measures not in ("length", "angle", "pixels"):
        raise ValueError(f"pixel_size must be in a unit of length, such as µm; got {new_unit!r}.")
    distinct_sizes = dict.fromkeys(f"{size:g}" for size in sizes)
    note = f"a pixel is {' × '.join(distinct_sizes)} {new_unit}"
    return replace(
        rows,
        values=rows.values * sizes,
        errors=None if rows.errors is None else rows.errors * sizes[0],
        attrs=_with_unit(rows, "space_unit", new_unit, note),
    )


def with_frame_interval(rows: Rows, frame_interval: object, *, has_frames: bool) -> Rows:
    """Give the rows the times frame × interval, in place of any that they have.

    The interval may be given as a rate. Without frames, times that have no unit are taken to
    count frames.
    """
    interval, unit = _number_and_unit("frame_interval", frame_interval, "50 ms")
    if hertz := size_of(unit, "rate"):
        interval, unit = 1 / (interval * hertz), "s"
    if unit and not seconds_in(unit):
        raise ValueError(
            "frame_interval must be in a unit of time, such as s or min, or be a rate in fps or "
            f"Hz; got {unit!r}."
        )
    frames = rows.frame
    if rows.time is not None and (not has_frames or rows.uneven.any()):
        if is_temporal(rows.time) or seconds_in(rows.attrs.get("time_unit", "")):
            raise ValueError(
                "The file has times of its own and no frames, so leave out frame_interval."
            )
        frames = rows.time
    attrs = _with_unit(rows, "time_unit", unit, f"a frame is {interval:g} {unit}")
    attrs.pop("time_zone", None)
    return replace(rows, time=frames * interval, grid=None, attrs=attrs)


def in_chosen_units(
    table: pd.DataFrame, space_unit: str | None, time_unit: str | None, *, geographic: bool
) -> pd.DataFrame:
    """Convert a table of `read_tracks` to the units that the user chose, if any."""
    attrs = dict(table.attrs)
    space = time = 1.0
    if space_unit is not None:
        space = _factor_to("space_unit", space_unit, "length", attrs, "pixel_size= (--pixel-size)")
        if geographic and space != 1:
            raise ValueError("Geographic tracks are measured in metres, so leave out space_unit.")
        attrs["space_unit"] = space_unit
    if time_unit is not None:
        remedy = "frame_interval= (--frame-interval)"
        time = _factor_to("time_unit", time_unit, "time", attrs, remedy)
        attrs["time_unit"] = time_unit
    if time != 1 and is_temporal(table["time"]):
        # Steps between dates are always in seconds, so any other unit needs times that are numbers.
        origin = table["time"].min()
        clocks = [name for name in ("time", RECORDED) if name in table]
        table = table.assign(**{name: (table[name] - origin).dt.total_seconds() for name in clocks})
        zone = " UTC" if attrs.pop("time_zone", None) else ""
        attrs["columns"] += f"; times count from {origin}{zone}"
    table = rescaled_table(table, Factors(space, time))
    table.attrs = attrs
    return table


def _factor_to(
    key: str, unit: object, measures: Measures, attrs: Mapping[Hashable, Any], remedy: str
) -> float:
    """The factor from the data's unit, `attrs[key]`, to the `unit` in the argument of that name."""
    if not isinstance(unit, str) or size_of(unit, measures) is None:
        example = "um" if measures == "length" else "s"
        raise ValueError(f'{key} must be a unit of {measures}, such as "{example}"; got {unit!r}.')
    own = attrs.get(key, "")
    factor = conversion_factor(own, unit)
    if factor is None:
        known = f"is {own!r}" if own else "is not known"
        raise ValueError(
            f"{key} is {unit!r}, but the file's unit of {measures} {known}. Give its size with "
            f"{remedy}."
        )
    return factor
