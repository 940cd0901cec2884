"""Which column of a table is which, by its name."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

_UNITS = (
    "px|pix|pixel|pixels|nm|um|μm|micron|microns|mm|cm|m|km|"
    "ms|s|sec|secs|seconds|min|minutes|h|hr|hours|d|days|frames|deg|degrees"
)


def _coordinate(axis: str) -> tuple[str, ...]:
    words = "position", "pos", "coordinate", "coord", "centroid", "center", "centre", "location"
    affixed = [name for word in words for name in (word + axis, axis + word)]
    return (axis, *affixed, f"locationcenter{axis}", f"{axis}m")


_NAMES: dict[str, tuple[str, ...]] = {  # the earlier name wins
    "track": (
        *("trackid", "track", "trackno", "trackn", "tracknumber", "trackindex", "trackname"),
        *("trajectory", "trajectoryid", "particle", "particleid", "individuallocalidentifier"),
        *("individual", "individualid", "animal", "animalid", "taglocalidentifier", "tid"),
        *("cellid", "cell", "objectid", "id"),
    ),
    "frame": (
        *("frame", "frames", "framenumber", "frameno", "frameindex", "frameidx", "frameid"),
        *("timepoint", "timeindex", "slice", "slicen"),
    ),
    "time": ("timestamp", "datetime", "time", "positiont", "t", "seconds", "date"),
    "x": (*_coordinate("x"), "easting", "utmeasting"),
    "y": (*_coordinate("y"), "northing", "utmnorthing"),
    "z": _coordinate("z"),
    "longitude": ("locationlong", "longitude", "long", "lon", "lng"),
    "latitude": ("locationlat", "latitude", "lat"),
    "value": ("value", "values", "signal"),
}
ROLES = tuple(_NAMES)
_POSITIONS = ({"x", "y", "z"}, {"longitude", "latitude"}, {"value"})


def split_unit(header: Any) -> tuple[str, str]:
    """A header's name, bare and lower case, and unit: "Position X [µm]" is ("positionx", "µm")."""
    text = str(header).strip()
    match = re.fullmatch(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]", text[:200]) or re.fullmatch(
        rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({_UNITS})", text[:200], re.IGNORECASE
    )
    name, unit = match.groups() if match else (text, "")
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()), unit.strip()


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(rf"[(\[][^\d]*[)\]]|{_UNITS}", text, re.IGNORECASE))


def role_of(header: Any) -> str | None:
    name = split_unit(header)[0]
    return next((role for role, names in _NAMES.items() if name in names), None)


def find_columns(
    headers: Iterable[Hashable], named: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The header for each role that the table has. `named` overrides; None there means "none"."""
    headers, named = list(headers), dict(named or {})
    if unknown := set(named) - set(ROLES):
        raise ValueError(f"columns has {sorted(unknown)}; its keys may be {', '.join(ROLES)}.")
    found = {role: _locate(name, headers) for role, name in named.items() if name is not None}
    free = [(split_unit(h)[0], h) for h in headers if h not in found.values()]
    # Positions that the user names rule out positions of another kind.
    chosen = [kind for kind in _POSITIONS if found.keys() & kind]
    rivals = {role for kind in _POSITIONS if chosen and kind not in chosen for role in kind}
    for role, names in _NAMES.items():
        if role in named or role in rivals:
            continue
        matches = next((m for name in names if (m := [h for bare, h in free if bare == name])), [])
        if len(matches) > 1:
            raise ValueError(
                f"The columns {matches} could each be {role}. Rename them, or choose one with "
                f'columns={{"{role}": …}} (--column {role}=…).'
            )
        if matches:
            found[role] = matches[0]
    if "longitude" in found and "latitude" in found:
        # Plain x and y beside them are a projection that the file's maker chose.
        projected = {"x", "y"} <= found.keys() and split_unit(found["x"])[0] == "x"
        losers = ("longitude", "latitude") if projected else ("x", "y", "z")
        found = {role: header for role, header in found.items() if role not in losers}
    return found


def _locate(name: Any, headers: list[Hashable]) -> Hashable:
    matches = [h for h in headers if h == name] or [
        h for h in headers if split_unit(h)[0] == split_unit(name)[0] != ""
    ]
    if len(matches) != 1:
        problem = "Several columns are" if matches else "No column is"
        raise ValueError(f"{problem} named {name!r}. The columns are {headers[:40]}.")
    return matches[0]


def coordinate_roles(
    found: Mapping[str, Any], headers: Iterable[Hashable], *, one_axis: bool
) -> list[str]:
    """A lone x or y counts only with `one_axis`, as its partner may just have an unknown name."""
    choices = [["longitude", "latitude"], ["x", "y", "z"], ["x", "y"], ["value"]]
    for roles in choices + [["x"], ["y"]] * one_axis:
        if found.keys() >= set(roles):
            return roles
    raise ValueError(
        f"No position columns were recognised among {list(headers)[:40]}. Call them x and y, or "
        'name them with columns={"x": …, "y": …} (--column x=… --column y=…).'
    )
