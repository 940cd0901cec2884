"""Headers of several rows: DeepLabCut's, Tracker's, TrackMate's, Motive's, and rows of units."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import is_unit, role_of, split_unit
from linwalk_fast._input.columns.wide import bodies_in
from linwalk_fast._io.layout import Layout, is_value

_TRACKMATE_EXTRA_ROWS = 3
_MOTIVE_UNITS = {"Meters": "m", "Centimeters": "cm", "Millimeters": "mm"}


@dataclass(frozen=True)
class Headers:
    names: list[Hashable]  # empty if the file has none
    start: int  # the index of the first line of data
    units: dict[int, str] = field(default_factory=dict)
    attrs: dict[Hashable, Any] = field(default_factory=dict)


def headers_of(layout: Layout, named: Collection[object]) -> Headers:
    for row in layout.rows[:20]:
        if "coords" in (cells := [cell.lower() for cell in row]):
            at = cells.index("coords")
            labels = [each[at].lower() if at < len(each) else "" for each in layout.rows[:20]]
            if "bodyparts" in labels:
                return _deeplabcut(layout.rows, labels, at)
    if layout.header is None:
        return Headers([], layout.data)
    if layout.rows[0][:1] == ["Format Version"] and layout.header > 3:
        return _motive(layout.rows[: layout.header + 1])
    names = layout.rows[layout.header]
    start, units = _further_rows(layout, names, named)
    above = layout.rows[layout.header - 1] if layout.header else []
    widest = max(map(len, layout.rows[start:]), default=0)
    unnamed = [""] * (min(layout.header_fields, widest) - len(names))
    return Headers([*_with_bodies(names, above), *unnamed], start, units)


def _motive(rows: list[list[str]]) -> Headers:
    """OptiTrack's rows above the axes give each column's type, name and quantity."""

    def row_of(label: str) -> list[str]:
        row = next((row for row in rows[1:-1] if label in row[:2]), None)
        return [*(row or []), *[""] * len(rows[-1])]

    types = row_of("Type")
    names = row_of("Name")
    quantities = [*rows[-2], *[""] * len(rows[-1])]
    if not any(names):
        names = [*rows[-4], *[""] * len(rows[-1])]
    headers: list[Hashable] = list(rows[-1][:2])
    for k, axis in list(enumerate(rows[-1]))[2:]:
        # Markers of a body or bone are where its model puts them, not where they were seen.
        seen = quantities[k] == "Position" and not types[k].endswith(" Marker")
        headers.append(f"{names[k]}.{axis}" if seen else f"{names[k]} ({quantities[k]} {axis})")
    unit = dict(zip(rows[0][::2], rows[0][1::2], strict=False)).get("Length Units", "")
    attrs: dict[Hashable, Any] = {"space_unit": _MOTIVE_UNITS.get(unit, unit), "name_bodies": True}
    return Headers(headers, len(rows), attrs=attrs)


def _with_bodies(names: list[str], above: list[str]) -> list[str]:
    """Tracker repeats its columns for each mass, whose name stands above the first."""
    roles = [role_of(name) for name in names]
    repeated = max(roles.count("x"), roles.count("y"))
    if repeated < 2 or sum(map(bool, above)) != repeated:
        return names
    body = ""
    renamed = []
    for k, name in enumerate(names):
        body = above[k] if k < len(above) and above[k] else body
        renamed.append(f"{body}.{name}" if body and roles[k] != "time" else name)
    bodies = bodies_in(renamed, range(len(renamed)))
    return renamed if len(bodies) == repeated else names


def _further_rows(
    layout: Layout, names: list[str], named: Collection[object]
) -> tuple[int, dict[int, str]]:
    """The first line of data, after any further header rows, and the units that they give."""
    bare = {split_unit(name)[0] for name in names}
    trackmate = {"positionx", "quality"} <= bare
    telling = [k for k, name in enumerate(names) if role_of(name) or name in named or k in named]
    start = layout.data
    units: dict[int, str] = {}
    following = [(k, row) for k, row in enumerate(layout.rows) if k >= start and row]
    for line, row in following[:_TRACKMATE_EXTRA_ROWS]:
        cells = [row[k].strip("-") if k < len(row) else "" for k in telling or range(len(names))]
        if (
            (any(cells) or (len(row) > 2 and set(row) == {"-"}))
            and all(not cell or is_unit(cell) for cell in cells)
            and not any(map(is_value, row))
        ):
            units |= {k: cell.strip("()[] -") for k, cell in enumerate(row)}
        elif line == layout.data and row == ["-"] and len(names) == 1:
            warn(
                f"The - under {names[0]!r} was taken as its unit. If it is a missing value, write "
                "NaN.",
                InputWarning,
            )
        elif not trackmate or any(character.isdigit() for cell in cells for character in cell):
            break
        start = line + 1
    return start, units


def _deeplabcut(rows: list[list[str]], labels: list[str], at: int) -> Headers:
    """Column `at` holds the `labels` of the header rows, and below them the frames."""
    axes = [axis.lower() for axis in rows[labels.index("coords")]]
    levels = [rows[labels.index(n)] for n in ("individuals", "bodyparts") if n in labels]
    if any(len(level) != len(axes) for level in levels):
        raise ValueError("The header rows of this DeepLabCut file differ in length.")
    bodies = ["/".join(parts) for parts in zip(*levels, strict=True)]
    names: list[Hashable] = [f"{body}.{axis}" for body, axis in zip(bodies, axes, strict=True)]
    names[at] = "frame"
    if len(known := set(names)) < len(names):
        raise ValueError("A body part's coordinates are repeated; keep one scorer.")
    parts = {
        body for body, axis in zip(bodies, axes, strict=True) if axis in ("x", "y", "likelihood")
    }
    if not parts or any(not {f"{body}.x", f"{body}.y"} <= known for body in parts):
        raise ValueError("Every body part in a DeepLabCut file needs an x and a y.")
    attrs: dict[Hashable, Any] = {"space_unit": "px", "name_bodies": True}
    return Headers(names, labels.index("coords") + 1, attrs=attrs)
