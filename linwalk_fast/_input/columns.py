"""Which column of a table is which, by its name."""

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


def _coordinate(axis: str) -> tuple[str, ...]:
    words = "position", "pos", "coordinate", "coord", "centroid", "center", "centre", "location"
    affixed = [name for word in words for name in (word + axis, axis + word)]
    return (axis, *affixed, f"locationcenter{axis}", f"{axis}m")


_NAMES: dict[str, tuple[str, ...]] = {  # the earlier name wins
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
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("ns nanosecond", 1e-9),
        ("us μs microsecond", 1e-6),
        ("ms msec millisecond", 1e-3),
        ("s sec second", 1.0),
        ("min minute", 60.0),
        ("h hr hour", 3600.0),
        ("d day", 86400.0),
    )
    for name in names.split()
}


def split_unit(header: object) -> tuple[str, str]:
    """A header's name, bare and lower case, and unit: "Position X [µm]" is ("positionx", "µm")."""
    return _split_unit(str(header).strip())


@functools.lru_cache(maxsize=2**15)
def _split_unit(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]", text[:200]) or re.fullmatch(
        rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({_UNITS})", text[:200], re.IGNORECASE
    )
    name, unit = match.groups() if match else (text, "")
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()), unit.strip()


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(rf"[(\[][^\d]*[)\]]|{_UNITS}", text, re.IGNORECASE))


def role_of(header: object) -> str | None:
    return _ROLE_OF_NAME.get(split_unit(header)[0])


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time."""
    name = unicodedata.normalize("NFKC", unit).casefold()
    return _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))


def find_columns(
    headers: Sequence[Hashable], named: Mapping[str, Any] | None = None
) -> dict[str, list[int]]:
    """The columns whose name suits each role best. `named` overrides; None there means "none"."""
    named = dict(named or {})
    if unknown := set(named) - set(ROLES):
        raise ValueError(
            f"columns has {sorted(map(str, unknown))}; its keys may be {', '.join(ROLES)}."
        )
    found = {role: _locate(name, headers) for role, name in named.items() if name is not None}
    taken = {k for columns in found.values() for k in columns}
    free: dict[str, list[int]] = {}
    for k, header in enumerate(headers):
        if k not in taken:
            free.setdefault(split_unit(header)[0], []).append(k)
    # Positions that the user names rule out positions of another kind.
    chosen = [kind for kind in _POSITION_KINDS if found.keys() & kind]
    rivals = POSITIONS.difference(*chosen) if chosen else set()
    for role, names in _NAMES.items():
        if (
            role not in named
            and role not in rivals
            and (name := next(filter(free.get, names), None))
        ):
            found[role] = free[name]
    if "longitude" in found and "latitude" in found:
        # Plain x and y beside them are a projection that the file's maker chose.
        projected = {"x", "y"} <= found.keys() and split_unit(headers[found["x"][0]])[0] == "x"
        losers = ("longitude", "latitude") if projected else ("x", "y", "z")
        found = {r: columns for r, columns in found.items() if r not in losers or r in named}
    return found


def _locate(name: object, headers: Sequence[Hashable]) -> list[int]:
    """A header, perhaps spelt another way, or else a position from 0."""
    bare = split_unit(name)[0]
    matches = [k for k, header in enumerate(headers) if header == name] or [
        k for k, header in enumerate(headers) if split_unit(header)[0] == bare != ""
    ]
    if not matches and isinstance(name, Integral) and 0 <= int(name) < len(headers):
        return [int(name)]
    if not matches:
        raise ValueError(f"No column is named {name!r}. The columns are {list(headers[:40])}.")
    return matches


def coordinate_roles(found: Mapping[str, object], *, one_axis: bool) -> list[str]:
    """A lone x or y counts only with `one_axis`, as its partner may just have an unknown name."""
    choices = [["longitude", "latitude", "z"], ["longitude", "latitude"]]
    choices += [["x", "y", "z"], ["x", "y"], ["value"]]
    choices += [["x"], ["y"]] if one_axis else []
    return next((roles for roles in choices if found.keys() >= set(roles)), [])
