"""Wide tables, which have a pair of columns for each *body*: an animal or a part of one."""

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


def _split_header(header: Hashable) -> re.Match[str] | None:
    """The `body` and the `part` in a header such as "nose.x (px)"; None if it names no body."""
    without_unit = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", str(header).strip()[:200])
    matches = (pattern.fullmatch(without_unit) for pattern in _PATTERNS)
    return next((match for match in matches if match), None)


def axis_of(header: Hashable) -> str | None:
    """The axis x, y or z, if the header names a body's coordinate."""
    match = _split_header(header)
    return match["part"].lower() if match and len(match["part"]) == 1 else None


def bodies_in(headers: Sequence[Hashable], free: Sequence[int]) -> Bodies:
    """The bodies that have both an x and a y among the `free` columns."""
    found: Bodies = {}
    for k in free:
        if match := _split_header(headers[k]):
            part = match["part"].lower()
            role = part if part in "xyz" else "likelihood"
            found.setdefault(match["body"], {}).setdefault(role, k)
    return {
        name: dict(sorted(body.items()))
        for name, body in found.items()
        if {"x", "y"} <= body.keys() and ("likelihood" in body or not _is_derived(name, found))
    }


def _is_derived(name: str, found: Bodies) -> bool:
    """Whether a pair of columns holds a velocity, an error or the like, and so is no body.

    A single letter may as well be a label. "nose_v" is a velocity if there is a nose, and "v" is
    one unless other bodies are called by letters such as "b".
    """
    match = _DERIVED.fullmatch(name)
    if not match:
        return False
    if len(match["kind"]) > 1:
        return True
    if match["of"]:
        return match["of"] in found
    bodies_are_lettered = any(len(other) == 1 and not _DERIVED.fullmatch(other) for other in found)
    return not bodies_are_lettered


def numbered_bodies(axes: dict[str, list[int]]) -> Bodies:
    """Bodies named 1, 2, … for columns that are all called x and y; none if their counts differ."""
    counts = {len(columns) for columns in axes.values()}
    if len(counts) > 1:
        return {}
    return {
        str(k + 1): {axis: columns[k] for axis, columns in axes.items()}
        for k in range(counts.pop())
    }
