"""`pixel_size=` and `frame_interval=`: real units for a file in pixels and frames."""

from dataclasses import replace

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.time import is_temporal
from linwalk_fast._input.units import known_unit, number_and_unit, seconds_in, size_of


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
