"""`Decision`: which column of a table was taken for what, and how a user can say otherwise."""

import json
import shlex
from dataclasses import dataclass, field

import numpy as np

from linwalk_fast._input.columns.content import codes_of, combined
from linwalk_fast._input.columns.names import bare_name
from linwalk_fast._input.columns.wide import Bodies
from linwalk_fast._input.table import Table, Taken
from linwalk_kernels.arrays import Ints

MOST_LISTED = 8
"""The most columns that a message names."""


@dataclass
class Decision:
    """The roles of a table's columns, each column given by its position.

    It is filled in by steps.
    """

    table: Table
    bodies: Bodies = field(default_factory=dict)  # one, named "", unless the table is wide
    track: list[int] = field(default_factory=list)  # together these name a track
    track_is_known: bool = False  # from the tracker's own rules, so repeated times are splits
    movie: list[int] = field(default_factory=list)  # together these name a track's recording
    movie_labels: Taken = field(default_factory=dict)  # those of them that are no track columns
    frame: int | None = None
    time: int | None = None
    error: int | None = None  # each row's own position error
    time_scale: float = 1.0  # where a finer clock stands in for another: to that one's unit
    time_unit: str = ""  # that unit
    index_is: str | None = None  # "frame" or "time", where the table's index serves as that
    marks: dict[str, int] = field(default_factory=dict)  # a tracker's flags and units, by meaning
    kept: list[int] = field(default_factory=list)  # those without a role that the user keeps
    taken: Taken = field(default_factory=dict)  # the columns that have been read so far

    @property
    def clock(self) -> int | None:
        """The column that puts a track's rows in order: the frame, or else the time."""
        return self.time if self.frame is None else self.frame

    @property
    def first_body(self) -> dict[str, int]:
        return next(iter(self.bodies.values()), {})

    @property
    def position_columns(self) -> list[int]:
        """The coordinates of all bodies, with their likelihoods."""
        return [k for body in self.bodies.values() for k in body.values()]

    @property
    def is_one_point(self) -> bool:
        """Whether a row's position columns are just its coordinates."""
        return len(self.bodies) == 1 and "likelihood" not in self.first_body

    @property
    def chosen(self) -> list[int]:
        """All columns that have a role."""
        others = [k for k in (self.frame, self.time, self.error) if k is not None]
        return [*self.position_columns, *self.track, *others]

    @property
    def unused(self) -> list[int]:
        used = {*self.chosen, *self.marks.values()}
        return [k for k in range(len(self.table.headers)) if k not in used]

    @property
    def further(self) -> list[int]:
        """The columns that may hold conditions: unused ones, and the parts of a track's name."""
        return sorted(self.unused + self.track) if len(self.track) > 1 else self.unused

    def take(self) -> None:
        """Read the chosen columns if any is unread; together, as a file has one decimal mark."""
        numbers = self.position_columns + [k for k in (self.frame, self.error) if k is not None]
        names = [*self.track, *self.marks.values()]
        unread = {*numbers, *names, self.time} - {None, *self.taken}
        if unread:
            n_axes = len(self.position_columns) if self.is_one_point else 0
            self.taken = self.table.take(numbers, names, self.time, n_axes)

    def track_codes(self) -> Ints:
        """A number for each row, equal where all track columns are; zeros if there are none."""
        n_rows = len(next(iter(self.taken.values())))
        codes = np.zeros(n_rows, np.int64)
        for k in self.track:
            codes = combined(codes, codes_of(self.taken[k]))
        return codes

    def summary(self) -> str:
        """The decision in words, which a result keeps as `attrs["columns"]`."""
        parts = []
        if self.track:
            parts.append(f"track {self._listed(self.track)}")
        if len(self.bodies) > 1:
            parts.append(f"{len(self.bodies):,} tracks side by side")
        if not parts:
            parts.append("one track")
        for role, k in ("frame", self.frame), ("time", self.time), ("error", self.error):
            if k is not None:
                parts.append(f"{role} {self._listed([k])}")
        if self.clock is None:
            parts.append("time from the index" if self.index_is else "time from the row order")

        coordinates = [
            k for body in self.bodies.values() for part, k in body.items() if part != "likelihood"
        ]
        role = "value" if len(coordinates) == 1 else "position"
        projection = " (degrees projected to metres)" if "longitude" in self.first_body else ""
        parts.append(f"{role} {self._listed(coordinates)}{projection}")
        unused = [k for k in self.unused if self.table.headers[k] != ""]
        if kept := [k for k in unused if k in self.kept]:
            parts.append(f"kept {self._listed(kept)}")
        if (others := sorted(set(unused) - set(kept))) and self.table.from_file:
            parts.append(f"not used {self._listed(others)}")
        return "; ".join(parts)

    def _listed(self, columns: list[int]) -> str:
        shown = ", ".join(repr(self.table.headers[k]) for k in columns[:MOST_LISTED])
        n_more = len(columns) - MOST_LISTED
        return f"{shown} and {n_more:,} more" if n_more > 0 else shown


def how_to_name(role: str, column: object) -> str:
    """The argument and the option that give columns this role, or with None deny it to all."""
    each = column if isinstance(column, list) else ["" if column is None else column]
    options = " ".join("--column " + shlex.quote(f"{role}={name}") for name in each)
    shown = "None" if column is None else json.dumps(column, ensure_ascii=False)
    return f'columns={{"{role}": {shown}}} ({options})'


def unambiguous_name(table: Table, k: int) -> str | int:
    """What a user can call column k: its header if that can mean nothing else, or its position."""
    header = table.headers[k]
    if not isinstance(header, str) or not bare_name(header) or header.isdecimal():
        return k
    return header if table.headers.count(header) == 1 else k
