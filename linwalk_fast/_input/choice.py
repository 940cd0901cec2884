"""Which column of a table was taken for what, and how a user can say otherwise."""

import json
import shlex
from dataclasses import dataclass, field

import numpy as np

from linwalk_fast._input import guesses
from linwalk_fast._input.columns import split_unit
from linwalk_fast._input.table import Table, Taken
from linwalk_fast._input.wide import Bodies
from linwalk_kernels.arrays import Ints

_MOST_LISTED = 8


@dataclass
class Decision:
    """Columns by position. `bodies` has one entry, named "", unless the table is wide."""

    table: Table
    bodies: Bodies = field(default_factory=dict)
    track: list[int] = field(default_factory=list)
    track_is_known: bool = False  # from the tracker's own rules, so repeated times are splits
    frame: int | None = None
    time: int | None = None
    error: int | None = None  # each row's own position error
    time_scale: float = 1.0  # where a finer clock stands in for another: to that one's unit
    time_unit: str = ""
    index_is: str | None = None  # "frame" or "time", where the table's index serves as that
    marks: dict[str, int] = field(default_factory=dict)  # columns that say which rows count
    taken: Taken = field(default_factory=dict)

    @property
    def clock(self) -> int | None:
        return self.time if self.frame is None else self.frame

    @property
    def position_columns(self) -> list[int]:
        return [k for parts in self.bodies.values() for k in parts.values()]

    @property
    def is_one_point(self) -> bool:
        """Whether a row's position columns are just its coordinates."""
        return len(self.bodies) == 1 and "likelihood" not in next(iter(self.bodies.values()))

    @property
    def chosen(self) -> list[int]:
        others = [k for k in (self.frame, self.time, self.error) if k is not None]
        return [*self.position_columns, *self.track, *others]

    @property
    def unused(self) -> list[int]:
        used = {*self.chosen, *self.marks.values()}
        return [k for k in range(len(self.table.headers)) if k not in used]

    def take(self) -> None:
        """Read all chosen columns together, as a file has one decimal mark."""
        numbers = self.position_columns + [k for k in (self.frame, self.error) if k is not None]
        names = [*self.track, *self.marks.values()]
        if {*numbers, *names, self.time} - {None, *self.taken}:
            axes = len(self.position_columns) if self.is_one_point else 0
            self.taken = self.table.take(numbers, names, self.time, axes)

    def track_codes(self) -> Ints:
        codes = np.zeros(len(next(iter(self.taken.values()))), np.int64)
        for k in self.track:
            own = guesses.codes_of(self.taken[k]) + np.int64(1)
            codes = codes * (own.max() + 1) + own
        return codes

    def summary(self) -> str:
        def listed(columns: list[int]) -> str:
            shown = ", ".join(repr(self.table.headers[k]) for k in columns[:_MOST_LISTED])
            more = len(columns) - _MOST_LISTED
            return f"{shown} and {more:,} more" if more > 0 else shown

        parts = [f"track {listed(self.track)}"] if self.track else []
        if len(self.bodies) > 1:
            parts.append(f"{len(self.bodies):,} tracks side by side")
        parts = parts or ["one track"]
        for role, k in ("frame", self.frame), ("time", self.time), ("error", self.error):
            if k is not None:
                parts.append(f"{role} {listed([k])}")
        if self.clock is None:
            parts.append("time from the index" if self.index_is else "time from the row order")
        axes = [k for body in self.bodies.values() for a, k in body.items() if a != "likelihood"]
        parts.append(f"{'value' if len(axes) == 1 else 'position'} {listed(axes)}")
        unused = [k for k in self.unused if self.table.headers[k] != ""]
        if unused and self.table.from_file:
            parts.append(f"not used {listed(unused)}")
        return "; ".join(parts)


def advice(role: str, column: object) -> str:
    option = shlex.quote(f"{role}={'' if column is None else column}")
    shown = "None" if column is None else json.dumps(column, ensure_ascii=False)
    return f'columns={{"{role}": {shown}}} (--column {option})'


def handle(table: Table, k: int) -> str | int:
    """How a user can name a column."""
    header = table.headers[k]
    plain = isinstance(header, str) and split_unit(header)[0] and not header.isdecimal()
    return header if isinstance(header, str) and plain and table.headers.count(header) == 1 else k
