"""Headers of several rows: DeepLabCut's, Tracker's, TrackMate's, Motive's, and rows of units."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import bare_name, is_unit, role_of
from linwalk_fast._input.columns.wide import bodies_in
from linwalk_fast._io.layout import FileLayout, is_value

_TRACKMATE_EXTRA_ROWS = 3  # long names, short names and units
_ROWS_SEARCHED = 20
_MOTIVE_UNITS = {"Meters": "m", "Centimeters": "cm", "Millimeters": "mm"}


@dataclass(frozen=True)
class Headers:
    """The names of a file's columns, and what else its header rows say."""

    names: list[Hashable]  # empty if the file has none
    start: int  # the index of the first line of data
    units: dict[int, str] = field(default_factory=dict)
    attrs: dict[Hashable, Any] = field(default_factory=dict)


def headers_of(layout: FileLayout, named: Collection[object]) -> Headers:
    """One name for each column, from however many rows the program spreads its header over."""
    first_rows = layout.rows[:_ROWS_SEARCHED]
    for row in first_rows:
        cells = [cell.lower() for cell in row]
        if "coords" in cells:
            at = cells.index("coords")
            labels = [each[at].lower() if at < len(each) else "" for each in first_rows]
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
    """The header of OptiTrack's Motive, whose rows give each column's type, name and quantity.

    The last row names the axes, and the first holds pairs of a setting and its value.
    """
    # "Mean Marker Error" has no axis, so the last row may end in an empty cell.
    axes = rows[-1] + [""] * (len(rows[-2]) - len(rows[-1]))

    def padded(row: list[str]) -> list[str]:
        return row + [""] * len(axes)

    def row_called(label: str) -> list[str]:
        return padded(next((row for row in rows[1:-1] if label in row[:2]), []))

    types = row_called("Type")
    names = row_called("Name")
    if not any(names):
        names = padded(rows[-4])
    quantities = padded(rows[-2])

    headers: list[Hashable] = list(axes[:2])  # the frame and the time
    for k in range(2, len(axes)):
        # Markers of a body or bone are where its model puts them, not where they were seen.
        if quantities[k] == "Position" and not types[k].endswith(" Marker"):
            headers.append(f"{names[k]}.{axes[k]}")
        else:
            headers.append(f"{names[k]} ({quantities[k]} {axes[k]}".rstrip() + ")")
    settings = dict(zip(rows[0][::2], rows[0][1::2], strict=False))
    unit = settings.get("Length Units", "")
    attrs: dict[Hashable, Any] = {"space_unit": _MOTIVE_UNITS.get(unit, unit), "name_bodies": True}
    return Headers(headers, len(rows), attrs=attrs)


def _with_bodies(names: list[str], above: list[str]) -> list[str]:
    """Rename repeated columns as "body.x", where the row `above` names a body for each x and y.

    Tracker writes its masses so, with each one's name above the first of its columns.
    """
    roles = [role_of(name) for name in names]
    n_bodies = max(roles.count("x"), roles.count("y"))
    if n_bodies < 2 or len([cell for cell in above if cell]) != n_bodies:
        return names
    body = ""
    renamed = []
    for k, name in enumerate(names):
        if k < len(above) and above[k]:
            body = above[k]
        renamed.append(f"{body}.{name}" if body and roles[k] != "time" else name)
    return renamed if len(bodies_in(renamed, range(len(renamed)))) == n_bodies else names


def _further_rows(
    layout: FileLayout, names: list[str], named: Collection[object]
) -> tuple[int, dict[int, str]]:
    """The first line of data, after any further header rows, and the units that those give."""
    is_trackmate = {"positionx", "quality"} <= set(map(bare_name, names))
    with_role = [k for k, name in enumerate(names) if role_of(name) or name in named or k in named]
    judged = with_role or range(len(names))
    start = layout.data
    units: dict[int, str] = {}
    following = [(line, row) for line, row in enumerate(layout.rows) if line >= start and row]
    for line, row in following[:_TRACKMATE_EXTRA_ROWS]:
        cells = [row[k].strip("-") if k < len(row) else "" for k in judged]
        if _is_row_of_units(row, cells):
            units |= {k: cell.strip("()[] -") for k, cell in enumerate(row)}
        elif line == layout.data and row == ["-"] and len(names) == 1:
            warn(
                f"The - under {names[0]!r} was taken as its unit, and not as a value. If it is a "
                "missing value, write NaN.",
                InputWarning,
            )
        elif not is_trackmate or any(map(str.isdigit, "".join(cells))):
            break
        start = line + 1
    return start, units


def _is_row_of_units(row: list[str], judged: list[str]) -> bool:
    """Whether a row holds no value, and its `judged` cells only units or dashes for none."""
    only_dashes = len(row) > 2 and set(row) - {""} == {"-"}
    if not (any(judged) or only_dashes):
        return False
    return all(not cell or is_unit(cell) for cell in judged) and not any(map(is_value, row))


def _deeplabcut(rows: list[list[str]], labels: list[str], at: int) -> Headers:
    """DeepLabCut's rows of individuals, body parts and coordinates, as "mouse/nose.x".

    Column `at` holds the `labels` of those rows, and below them the frames.
    """
    axes = [axis.lower() for axis in rows[labels.index("coords")]]
    levels = [rows[labels.index(n)] for n in ("individuals", "bodyparts") if n in labels]
    if any(len(level) != len(axes) for level in levels):
        raise ValueError("The header rows of this DeepLabCut file differ in length.")
    bodies = ["/".join(parts) for parts in zip(*levels, strict=True)]
    names: list[Hashable] = [f"{body}.{axis}" for body, axis in zip(bodies, axes, strict=True)]
    names[at] = "frame"
    known = set(names)
    if len(known) < len(names):
        raise ValueError("A body part's coordinates are repeated; keep one scorer.")
    tracked = {
        body for body, axis in zip(bodies, axes, strict=True) if axis in ("x", "y", "likelihood")
    }
    if not tracked or any(not {f"{body}.x", f"{body}.y"} <= known for body in tracked):
        raise ValueError("Every body part in a DeepLabCut file needs an x and a y.")
    attrs: dict[Hashable, Any] = {"space_unit": "px", "name_bodies": True}
    return Headers(names, labels.index("coords") + 1, attrs=attrs)
