"""Headers that take several rows: DeepLabCut's, Tracker's, TrackMate's, and rows of units."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

from linwalk_fast._input.columns import is_unit, role_of, split_unit
from linwalk_fast.io._layout import Layout, is_value

_TRACKMATE_EXTRA_ROWS = 3


@dataclass(frozen=True)
class Headers:
    names: list[Hashable]  # empty if the file has none
    start: int  # the index of the first line of data
    units: dict[int, str] = field(default_factory=dict)
    attrs: dict[Hashable, Any] = field(default_factory=dict)


def headers_of(layout: Layout, named: Collection[object]) -> Headers:
    first_cells = [row[0].lower() if row else "" for row in layout.rows[:20]]
    if "bodyparts" in first_cells and "coords" in first_cells:
        return _deeplabcut(layout.rows, first_cells)
    if layout.header is None:
        return Headers([], layout.data)
    names = layout.rows[layout.header]
    start, units = _further_rows(layout, names, named)
    above = layout.rows[layout.header - 1] if layout.header else []
    return Headers(list(_with_bodies(names, above)), start, units)


def _with_bodies(names: list[str], above: list[str]) -> list[str]:
    """Tracker repeats its columns for each mass, whose name stands above the first."""
    roles = [role_of(name) for name in names]
    repeated = max(roles.count("x"), roles.count("y"))
    if repeated < 2 or sum(map(bool, above)) != repeated:
        return names
    body, renamed = "", []
    for k, name in enumerate(names):
        body = above[k] if k < len(above) and above[k] else body
        renamed.append(f"{body}.{name}" if body and roles[k] != "time" else name)
    return renamed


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
            any(cells)
            and all(not cell or is_unit(cell) for cell in cells)
            and not any(map(is_value, row))
        ):
            units |= {k: cell.strip("()[] -") for k, cell in enumerate(row)}
        elif not trackmate or any(character.isdigit() for cell in cells for character in cell):
            break
        start = line + 1
    return start, units


def _deeplabcut(rows: list[list[str]], first_cells: list[str]) -> Headers:
    axes = rows[first_cells.index("coords")]
    levels = [rows[first_cells.index(n)] for n in ("individuals", "bodyparts") if n in first_cells]
    if any(len(level) != len(axes) for level in levels):
        raise ValueError("The header rows of this DeepLabCut file differ in length.")
    bodies = ["/".join(parts) for parts in zip(*levels, strict=True)]
    names = [f"{body}.{axis.lower()}" for body, axis in zip(bodies, axes, strict=True)][1:]
    if len(known := set(names)) < len(names):
        raise ValueError("A body part's coordinates are repeated; keep one scorer.")
    if not names or any(
        not {f"{body}.x", f"{body}.y"} <= known for body in bodies[1:] if body.strip("/")
    ):
        raise ValueError("Every body part in a DeepLabCut file needs an x and a y.")
    attrs: dict[Hashable, Any] = {"space_unit": "px", "name_bodies": True}
    return Headers(["frame", *names], first_cells.index("coords") + 1, attrs=attrs)
