"""Tracks in delimited files: plain tables, and the exports that need a word of their own."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from linwalk_fast._input.columns import coordinate_roles, find_columns, is_unit, split_unit
from linwalk_fast._warnings import InputWarning, warn
from linwalk_fast.io._fields import parse_names
from linwalk_fast.io._sheet import Sheet

_TRACKMATE_EXTRA_ROWS = 3
_IMARIS_MARKS = {"positionx", "trackid", "time"}


def read_delimited(sheet: Sheet, named: Mapping[str, Any]) -> pd.DataFrame:
    """A table whose columns are named for their roles, and perhaps has a "likelihood"."""
    first_cells = [row[0].lower() if row else "" for row in sheet.layout.rows[:20]]
    if "bodyparts" in first_cells and "coords" in first_cells:
        return _read_deeplabcut(sheet, first_cells)
    if not sheet.headers and not named:
        raise ValueError(
            "No header row was found. Add one, or give the columns' positions, as in "
            'columns={"x": 0, "y": 1} (--column x=0 --column y=1).'
        )
    headers: list[Any] = sheet.headers or list(range(sheet.layout.width))
    bare = {split_unit(header)[0]: k for k, header in enumerate(headers)}
    found = find_columns(headers, named)
    positions = coordinate_roles(found, headers, one_axis=bool(named.keys() & {"x", "y"}))
    imaris = bare.keys() >= _IMARIS_MARKS and bare.keys() & {"category", "collection", "birth"}
    if imaris and "frame" not in found and "time" not in named and not split_unit(found["time"])[1]:
        found["frame"] = found.pop("time")  # Imaris counts frames in "Time"
    where = {
        role: headers.index(found[role])
        for role in ("track", "frame", "time", *positions)
        if role in found
    }
    if len(set(where.values())) < len(where):
        raise ValueError(f"One column cannot have two roles: {found}.")
    start, units = _units(sheet, where, trackmate="positionx" in bare and "quality" in bare)
    extras = {name: bare[name] for name in ("visible", "unit", "likelihood") if name in bare}
    extras = {name: k for name, k in extras.items() if k not in where.values()}
    table = sheet.read(
        {k: headers[k] for k in (where | extras).values()},
        start=start,
        names=[where["track"]] if "track" in where else [],
        texts=[k for name, k in extras.items() if name != "likelihood"],
        time=where.get("time"),
    ).set_axis(list(where | extras), axis=1)

    if "track" in where:
        label = split_unit(found["track"])[0]
        if label == "id" and "track" not in named:
            table = table.rename(columns={"track": "id"})  # which may just number the rows
        elif label == "trackid" and "positionx" in bare:
            table["track"] = _without_none(table["track"])
    if "visible" in table and "longitude" in table:
        outlier = table["visible"].astype(str).str.strip().str.lower() == "false"
        if outlier.any():
            warn(
                f"{outlier.sum():,} rows that Movebank marks as outliers were left out.",
                InputWarning,
            )
            table = table[~outlier]
    if "unit" in table and imaris and table["unit"].notna().any():
        units |= dict.fromkeys(positions, str(table["unit"].dropna().iloc[0]))
    space = {units[role] for role in positions} - {""}
    if len({unit.casefold() for unit in space}) > 1:
        raise ValueError(
            f"The coordinates are in different units, {sorted(space)}; convert them to one."
        )
    table.attrs = {"space_unit": min(space, default=""), "time_unit": units.get("time", "")}
    return table.drop(columns=["visible", "unit"], errors="ignore")


def _without_none(names: pd.Series) -> pd.Series:
    """Old TrackMate versions write None for a spot in no track."""
    return (
        parse_names(names.cat.remove_categories(["None"]))
        if "None" in names.cat.categories
        else names
    )


def _units(sheet: Sheet, where: dict[str, int], *, trackmate: bool) -> tuple[int, dict[str, str]]:
    """The first row of data, after any further header rows; and each role's unit."""
    units = {
        role: split_unit(sheet.headers[k])[1] if sheet.headers else "" for role, k in where.items()
    }
    start = sheet.layout.data
    following = [(k, row) for k, row in enumerate(sheet.layout.rows) if k >= start and row]
    for k, row in following[:_TRACKMATE_EXTRA_ROWS]:
        cells = {role: row[at].strip("-") if at < len(row) else "" for role, at in where.items()}
        if any(cells.values()) and all(not cell or is_unit(cell) for cell in cells.values()):
            units |= {role: cell.strip("()[] ") for role, cell in cells.items()}
        elif not trackmate or any(
            character.isdigit() for cell in cells.values() for character in cell
        ):
            break
        start = k + 1
    return start, units


def _read_deeplabcut(sheet: Sheet, first_cells: list[str]) -> pd.DataFrame:
    rows = sheet.layout.rows
    axes = rows[first_cells.index("coords")]
    levels = [
        rows[first_cells.index(name)]
        for name in ("individuals", "bodyparts")
        if name in first_cells
    ]
    if any(len(level) != len(axes) for level in levels):
        raise ValueError("The header rows of this DeepLabCut file differ in length.")
    parts: dict[str, dict[str, int]] = {}
    for k, axis in enumerate(axes):
        if axis.lower() in ("x", "y", "z", "likelihood"):
            part = parts.setdefault("/".join(level[k] for level in levels), {})
            if part.setdefault(axis.lower(), k) != k:
                raise ValueError(f"Column {k + 1} repeats a body part's {axis}; keep one scorer.")
    if not parts or any(not {"x", "y"} <= part.keys() for part in parts.values()):
        raise ValueError("Every body part in a DeepLabCut file needs an x and a y.")
    sheet.headers = axes
    headers = {k: f"{name} {axis}" for name, part in parts.items() for axis, k in part.items()}
    wide = sheet.read({0: "frame", **headers}, start=first_cells.index("coords") + 1)
    table = pd.concat(
        pd.DataFrame(
            {
                "track": name,
                "frame": wide["frame"],
                **{a: wide[headers[k]] for a, k in part.items()},
            }
        )
        for name, part in parts.items()
    )
    table.attrs = {"space_unit": "px"}
    return table
