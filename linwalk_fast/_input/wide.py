"""Wide tables, which have a pair of columns for each animal or body part."""

import re
from collections.abc import Hashable, Sequence

Bodies = dict[str, dict[str, int]]
"""For each body, the columns of "x", "y" and perhaps "z" and "likelihood"."""

_PART = r"(?P<part>[xyz]|likelihood|score|confidence)"
_PATTERNS = (
    re.compile(rf"(?P<body>.+?)[\s._:/-]+{_PART}", re.IGNORECASE),  # nose.x
    re.compile(rf"{_PART}[\s._:/#-]+\{{?(?P<body>.+?)\}}?", re.IGNORECASE),  # X nose, x_{A}
    re.compile(r"(?P<part>[xyzXYZ])(?P<body>\d+)"),  # x1
    re.compile(r"(?P<body>.*[a-z\d])(?P<part>[XYZ])"),  # noseX
)
_DERIVED = re.compile(
    r"(?:(?P<of>.*)[\s._/-])?(?P<kind>[vadf]|vel|velocity|speed|acc|accel|acceleration|delta|disp|"
    r"displacement|force|sd|std|var|sigma|err|error|size|scale)",
    re.IGNORECASE,
)


def _match(header: Hashable) -> re.Match[str] | None:
    name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", str(header).strip()[:200])
    return next(filter(None, (pattern.fullmatch(name) for pattern in _PATTERNS)), None)


def axis_of(header: Hashable) -> str | None:
    match = _match(header)
    return match["part"].lower() if match and len(match["part"]) == 1 else None


def bodies_in(headers: Sequence[Hashable], free: Sequence[int]) -> Bodies:
    """Velocities, errors and the like also come in pairs, but are no bodies."""
    found: Bodies = {}
    for k in free:
        if match := _match(headers[k]):
            part = match["part"].lower()
            found.setdefault(match["body"], {}).setdefault(
                part if part in "xyz" else "likelihood", k
            )
    return {
        body: dict(sorted(parts.items()))
        for body, parts in found.items()
        if {"x", "y"} <= parts.keys() and ("likelihood" in parts or not _is_derived(body, found))
    }


def _is_derived(body: str, found: Bodies) -> bool:
    """A single letter may as well be a label: "nose_v" is a velocity, but "mass A" is a mass."""
    if not (match := _DERIVED.fullmatch(body)):
        return False
    if len(match["kind"]) > 1:
        return True
    lettered = any(len(other) == 1 and not _DERIVED.fullmatch(other) for other in found)
    return match["of"] in found if match["of"] else not lettered


def repeated_pairs(axes: dict[str, list[int]]) -> Bodies:
    """Columns that are all called x and y are numbered from 1."""
    counts = {len(columns) for columns in axes.values()}
    if len(counts) > 1:
        return {}
    return {
        str(k + 1): {axis: columns[k] for axis, columns in axes.items()}
        for k in range(counts.pop())
    }
