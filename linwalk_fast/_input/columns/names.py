"""The role of a column, and its unit, as far as its header tells.

Headers are compared in their *bare* form: in lower case, without a unit, spaces or punctuation.
"""

import functools
import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

_UNITS = (
    "px|pix|pixel|pixels|nm|um|μm|micron|microns|mm|cm|m|km|"
    "ms|s|sec|secs|seconds|min|minutes|h|hr|hours|d|days|frames|deg|degrees"
)
_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")  # x [µm]
_UNIT_AS_SUFFIX = re.compile(rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({_UNITS})", re.IGNORECASE)  # x_um
_LONGEST_HEADER = 200  # characters; the patterns would be slow on a whole line of data


def _coordinate(axis: str) -> tuple[str, ...]:
    """The bare headers under which programs write this coordinate, such as "positionx"."""
    words = "position", "pos", "coordinate", "coord", "centroid", "center", "centre", "location"
    affixed = [name for word in words for name in (word + axis, axis + word)]
    return (axis, *affixed, f"locationcenter{axis}", f"{axis}m")


# The bare headers of each role. If a table has several of them, the earlier one wins.
_NAMES: dict[str, tuple[str, ...]] = {
    "track": (
        *("trackid", "track", "trackno", "trackn", "tracknumber", "trackindex", "trackname"),
        *("trajectory", "trajectoryid", "particle", "particleid", "individuallocalidentifier"),
        *("individual", "individualid", "animal", "animalid", "taglocalidentifier", "tid"),
        *("cellid", "cell", "objectid", "idoftrack", "numberoftrack", "id"),
    ),
    "frame": (
        *("frame", "frames", "framenumber", "frameno", "frameindex", "frameidx", "frameid"),
        *("timepoint", "timeindex", "slice", "slicen"),
    ),
    "time": ("timestamp", "datetime", "time", "positiont", "t", "seconds", "date"),
    "x": (*_coordinate("x"), "easting", "utmeasting", "cellcol"),
    "y": (*_coordinate("y"), "northing", "utmnorthing", "cellrow"),
    "z": _coordinate("z"),
    "longitude": ("locationlong", "longitude", "long", "lon", "lng"),
    "latitude": ("locationlat", "latitude", "lat"),
    "value": ("value", "values", "signal"),
    "error": (),  # only on the user's word, as the name says little about what it measures
}
ROLES = tuple(_NAMES)
_ROLE_OF_NAME = {name: role for role, names in _NAMES.items() for name in names}
_POSITION_KINDS = ({"x", "y", "z"}, {"longitude", "latitude", "z"}, {"value"})
POSITIONS = {role for kind in _POSITION_KINDS for role in kind}


def split_unit(header: object) -> tuple[str, str]:
    """A header's bare name and its unit: "Position X [µm]" gives ("positionx", "µm")."""
    return _split_unit(str(header).strip())


def bare_name(header: object) -> str:
    return split_unit(header)[0]


def unit_in(header: object) -> str:
    return split_unit(header)[1]


@functools.lru_cache(maxsize=2**15)
def _split_unit(text: str) -> tuple[str, str]:
    """`split_unit` for text; remembered, since a header is looked at many times."""
    start = text[:_LONGEST_HEADER]
    match = _UNIT_IN_BRACKETS.fullmatch(start) or _UNIT_AS_SUFFIX.fullmatch(start)
    name, unit = match.groups() if match else (text, "")
    bare = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
    return bare, unit.strip()


def is_unit(text: str) -> bool:
    """Whether a cell holds just a unit: a known one, or anything in brackets without a digit."""
    return bool(re.fullmatch(rf"[(\[][^\d]*[)\]]|{_UNITS}", text, re.IGNORECASE))


def role_of(header: object) -> str | None:
    return _ROLE_OF_NAME.get(bare_name(header))


def find_columns(
    headers: Sequence[Hashable], named: Mapping[str, Any] | None = None
) -> dict[str, list[int]]:
    """For each role that some header suits, the positions of the columns with the best header.

    `named` is the user's `columns=`, which overrides the headers. None there means that no column
    has the role.
    """
    named = dict(named or {})
    if unknown := set(named) - set(ROLES):
        raise ValueError(
            f"columns has {sorted(map(str, unknown))}; its keys may be {', '.join(ROLES)}."
        )
    found = {
        role: _locate_all(role, name, headers) if is_list(name) else _locate(name, headers)
        for role, name in named.items()
        if name is not None
    }
    taken = {k for columns in found.values() for k in columns}
    free_by_name: dict[str, list[int]] = {}
    for k, header in enumerate(headers):
        if k not in taken:
            free_by_name.setdefault(bare_name(header), []).append(k)

    # Positions that the user names rule out positions of another kind.
    named_kinds = [kind for kind in _POSITION_KINDS if found.keys() & kind]
    ruled_out = POSITIONS.difference(*named_kinds) if named_kinds else set()
    for role, names in _NAMES.items():
        best_name = next((name for name in names if name in free_by_name), None)
        if best_name and role not in named and role not in ruled_out:
            found[role] = free_by_name[best_name]

    if "longitude" in found and "latitude" in found:
        # Plain x and y beside them are a projection that the file's maker chose.
        projected = {"x", "y"} <= found.keys() and bare_name(headers[found["x"][0]]) == "x"
        unwanted = ("longitude", "latitude") if projected else ("x", "y", "z")
        for role in unwanted:
            if role not in named:
                found.pop(role, None)
    return found


def is_list(name: object) -> bool:
    """Whether a value of `columns=` names several columns."""
    return isinstance(name, list | tuple)


def all_named(named: Mapping[str, Any]) -> list[Any]:
    """Every header or position in the user's `columns=`, with its lists laid flat."""
    return [each for name in named.values() for each in (name if is_list(name) else [name])]


def _locate_all(role: str, names: Any, headers: Sequence[Hashable]) -> list[int]:
    """The columns that together name a track: one for each of the `names`."""
    if role != "track" or not names:
        raise ValueError(
            f"columns has {names!r} for {role}. Only track takes a list, of one column or more."
        )
    located = [_locate(name, headers) for name in names]
    for name, columns in zip(names, located, strict=True):
        if len(columns) > 1:
            raise ValueError(f"The columns at {columns} are all called {name!r}. Give a position.")
    return [columns[0] for columns in located]


def _locate(name: object, headers: Sequence[Hashable]) -> list[int]:
    """The columns that a user means: by exact header, by bare name, or by position from 0."""
    exact = [k for k, header in enumerate(headers) if header == name]
    if exact:
        return exact
    bare = bare_name(name)
    alike = [k for k, header in enumerate(headers) if bare and bare_name(header) == bare]
    if alike:
        return alike
    if isinstance(name, Integral) and 0 <= int(name) < len(headers):
        return [int(name)]
    raise ValueError(f"No column is named {name!r}. The columns are {list(headers[:40])}.")


def coordinate_roles(found: Mapping[str, object], *, one_axis: bool) -> list[str]:
    """The fullest set of coordinates among the roles that were found; empty if there is none.

    A lone x or y counts only with `one_axis`, as its partner may just have an unknown name.
    """
    choices = [["longitude", "latitude", "z"], ["longitude", "latitude"]]
    choices += [["x", "y", "z"], ["x", "y"], ["value"]]
    if one_axis:
        choices += [["x"], ["y"]]
    return next((roles for roles in choices if found.keys() >= set(roles)), [])
