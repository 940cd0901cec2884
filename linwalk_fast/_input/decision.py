"""The one step that decides which column of a table is what, and says what it decided.

Names decide first. Where they leave the time or the track open, the other columns are judged by
what they hold: a clear one is used, and a doubtful one is named in a warning.
"""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input import guesses
from linwalk_fast._input.columns import (
    POSITIONS,
    coordinate_roles,
    find_columns,
    role_of,
    split_unit,
)
from linwalk_fast._input.table import Table, Taken
from linwalk_fast._input.text import looks_dated, parse_names
from linwalk_fast._input.wide import Bodies, bodies_in, repeated_pairs
from linwalk_fast._warnings import InputWarning, warn
from linwalk_kernels.jobs import Doubles, Ints

_MOST_JUDGED, _MOST_LISTED = 200, 8
_TRACKS_SAMPLED = 50
_CLUSTERS = ("cid", "cluster", "clusterid")  # MTrackJ numbers tracks within their cluster
_NO_TRACK = ("None", "ø")  # TrackMate's marks for a spot in none


@dataclass
class Decision:
    """Columns by position. `bodies` has one entry, named "", unless the table is wide."""

    table: Table
    bodies: Bodies = field(default_factory=dict)
    track: list[int] = field(default_factory=list)
    frame: int | None = None
    time: int | None = None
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
        clocks = [k for k in (self.frame, self.time) if k is not None]
        return [*self.position_columns, *self.track, *clocks]

    @property
    def unused(self) -> list[int]:
        used = {*self.chosen, *self.marks.values()}
        return [k for k in range(len(self.table.headers)) if k not in used]

    def take(self) -> None:
        """Read all chosen columns together, as a file has one decimal mark."""
        numbers = self.position_columns + ([] if self.frame is None else [self.frame])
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
        for role, k in ("frame", self.frame), ("time", self.time):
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


def decide(table: Table, named: Mapping[str, Any], *, series: bool = False) -> Decision:
    """`named` is the user's `columns=`. A series has one column of values, whatever its name."""
    decision, found = Decision(table), _by_name(table, named)
    decision.track = found.get("track", [])
    decision.frame, decision.time = (found.get(role, [None])[0] for role in ("frame", "time"))
    _apply_tracker_rules(decision, named)
    if not series:
        decision.bodies = _bodies(decision, found, named)
    elif "value" in found:
        decision.bodies = {"": {"value": found["value"][0]}}
    if not decision.bodies and not _take_the_rest(decision, series):
        # What looks like a second position may be a time or a track of unknown name.
        known = [k for k in (*decision.track, decision.clock) if k is not None]
        decision.taken = table.peek(known or decision.unused[:1])
        if decision.taken:
            _judge_content(decision, named, complain=False)
        if not _take_the_rest(
            decision, series, rising_is_time=not named.keys() & {"time", "frame"}
        ):
            _refuse(decision, series)
        decision.taken = {}
    if len(set(decision.chosen)) < len(decision.chosen):
        raise ValueError(f"One column cannot have two roles: {dict(named)}.")
    decision.take()
    _drop_idle_track(decision, named)
    _judge_content(decision, named, complain=True)
    decision.take()
    return decision


def _by_name(table: Table, named: Mapping[str, Any]) -> dict[str, list[int]]:
    """Columns of one name and the same values count as one."""
    found = find_columns(table.headers, named)
    doubles = [k for columns in found.values() if 1 < len(columns) <= _MOST_JUDGED for k in columns]
    peeked = table.peek(doubles) if doubles else {}
    for role, (first, *others) in found.items():
        one_unit = len({split_unit(table.headers[k])[1] for k in (first, *others)} - {""}) <= 1
        if (
            first in peeked
            and one_unit
            and all(_are_equal(peeked[first], peeked[k]) for k in others)
        ):
            found[role] = [first]
    wide = not named.keys() & POSITIONS and len(found.get("x", ())) == len(found.get("y", ())) > 1
    for role, columns in found.items():
        # Tracker repeats the frame for each of its masses.
        if len(columns) > 1 and not (wide and role in ("x", "y", "z", "frame")):
            raise ValueError(
                f"The columns {[table.headers[k] for k in columns[:_MOST_LISTED]]} could each be "
                f"{role}. Choose one by its position, as with {_advice(role, columns[0])}."
            )
    if wide and len(found.get("frame", ())) > 1:
        del found["frame"]
    return found


def _are_equal(a: pd.Series, b: pd.Series) -> bool:
    numeric = a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
    return bool(a.astype(float).equals(b.astype(float)) if numeric else a.equals(b))


def _advice(role: str, column: object) -> str:
    option = shlex.quote(f"{role}={'' if column is None else column}")
    shown = "None" if column is None else json.dumps(column, ensure_ascii=False)
    return f'columns={{"{role}": {shown}}} (--column {option})'


def _handle(table: Table, k: int) -> str | int:
    """How a user can name a column."""
    header = table.headers[k]
    plain = isinstance(header, str) and split_unit(header)[0] and not header.isdecimal()
    return header if isinstance(header, str) and plain and table.headers.count(header) == 1 else k


def _apply_tracker_rules(decision: Decision, named: Mapping[str, Any]) -> None:
    table = decision.table
    bare = {split_unit(table.headers[k])[0]: k for k in reversed(range(len(table.headers)))}
    free = set(decision.unused)
    if (
        "time" not in named
        and decision.time == bare.get("timestamp", -1)
        and bare.get("time") in free
    ):
        # TRex has both: a timestamp in microseconds, and the time in seconds.
        stamps, times = table.peek([bare["timestamp"], bare["time"]]).values()
        dated = stamps.dtype.kind in "mM" or (stamps.dtype.kind == "O" and looks_dated(stamps))
        if not dated and times.dtype.kind in "iuf" and times.nunique() > 1:
            decision.time = bare["time"]
    imaris = "positionx" in bare and bare.keys() & {"category", "collection", "birth"}
    if imaris and "unit" in bare:
        decision.marks["unit"] = bare["unit"]
    counts = (
        decision.time == bare.get("time", -1) and not split_unit(table.headers[bare["time"]])[1]
    )
    if imaris and counts and decision.frame is None and "time" not in named:
        decision.frame, decision.time = decision.time, None  # Imaris counts frames in "Time"
    if bare.get("trackvisible") in free and decision.track:
        decision.marks["filtered"] = bare["trackvisible"]
    if bare.get("visible") in free and any(
        role_of(header) == "longitude" for header in table.headers
    ):
        decision.marks["visible"] = bare["visible"]
    if "track" not in named and decision.track == [bare.get("tid")]:
        decision.track = [bare[name] for name in _CLUSTERS if name in bare][:1] + decision.track


def _bodies(decision: Decision, found: dict[str, list[int]], named: Mapping[str, Any]) -> Bodies:
    headers, free = decision.table.headers, decision.unused
    if len(found.get("x", ())) > 1:
        return repeated_pairs({axis: found[axis] for axis in "xyz" if axis in found})
    alone = len(free) == 1 or bool(named.keys() & {"x", "y"})
    roles = coordinate_roles(found, one_axis=alone)
    bodies = {} if named.keys() & POSITIONS else bodies_in(headers, free)
    plain = {role: found[role][0] for role in roles}
    # A pose model's node may happen to be called "center"; and pandas numbers repeated headers.
    is_node = any(
        parts["x"] == plain.get("x") and "likelihood" in parts for parts in bodies.values()
    )
    if "x" in plain and f"{headers[plain['x']]}.1" in headers and "1" in bodies:
        return {"0": plain} | {body: parts for body, parts in bodies.items() if body.isdecimal()}
    if bodies and (
        is_node or decision.table.attrs.get("name_bodies") or not plain or roles == ["value"]
    ):
        return bodies
    likelihood = [
        k for k in free if split_unit(headers[k])[0] == "likelihood" and k not in plain.values()
    ]
    return {"": plain | dict(zip(["likelihood"], likelihood, strict=False))} if plain else {}


def _take_the_rest(decision: Decision, series: bool, *, rising_is_time: bool = False) -> bool:
    """Positions without a known name: the only column left, or all of them if none has a name."""
    table = decision.table
    rest = [k for k in decision.unused if k not in table.extra and table.headers[k] != ""]
    if series and len(rest) > 1:
        peeked = table.peek(rest[:_MOST_JUDGED])
        rest = [k for k in rest if k not in peeked or peeked[k].notna().any()]
    if rising_is_time and len(rest) == 2 and decision.clock is None:
        first, second = map(guesses.rises_evenly, table.peek(rest).values())
        if first and not second:
            decision.time = rest.pop(0)
    unnamed = not series and all(isinstance(table.headers[k], int | np.integer) for k in rest)
    if len(rest) == 1 or (rest and unnamed):
        decision.bodies = {"": {"value" if series else str(table.headers[k]): k for k in rest}}
    return bool(decision.bodies)


def _refuse(decision: Decision, series: bool) -> None:
    headers = list(decision.table.headers[:40])
    if series:
        raise ValueError(
            f"Which of the columns {headers} is meant? Say so with column= (--column value=…), or "
            'if commas mark decimals, with decimal="," (--decimal).'
        )
    raise ValueError(
        f"No position columns were recognised among {headers}. Name them, or give their positions "
        'from 0, with columns={"x": …, "y": …} (--column x=… --column y=…); for a series, with '
        'columns={"value": …}.'
    )


def _drop_idle_track(decision: Decision, named: Mapping[str, Any]) -> None:
    """A column that is empty, or a bare "id" that numbers the rows, names no tracks."""
    for k in list(decision.track):
        column, name = decision.taken[k], split_unit(decision.table.headers[k])[0]
        if name == "trackid" and "positionx" in (split_unit(h)[0] for h in decision.table.headers):
            decision.taken[k] = _without_marks(column)
        if "track" in named:
            continue
        numbers_rows = name == "id" and len(column) > 1 and column.is_unique
        if numbers_rows or column.isna().all() or (name in _CLUSTERS and column.nunique() == 1):
            decision.track.remove(k)


def _without_marks(names: pd.Series) -> pd.Series:
    marked = names.isin(_NO_TRACK) if names.dtype.kind == "O" else np.zeros(0, bool)
    return parse_names(names.astype(object).mask(marked)) if marked.any() else names


def _judge_content(decision: Decision, named: Mapping[str, Any], *, complain: bool) -> None:
    table = decision.table
    lacks_clock = decision.clock is None and not named.keys() & {"time", "frame"}
    lacks_track = not decision.track and "track" not in named
    candidates, named_track = decision.unused[:_MOST_JUDGED], list(decision.track)
    look = (
        lacks_clock
        or lacks_track
        or ("track" not in named and bool(candidates) and _times_repeat(decision))
    )
    unused = table.peek(candidates) if look and candidates else {}
    if lacks_clock:
        _find_clock(decision, unused, lacks_track)
    doubtful: tuple[int, ...] = ()
    if unused and "track" not in named:
        clear, doubtful = _find_track(
            decision,
            unused,
            None if decision.clock is None else _column(decision, unused, decision.clock),
        )
        if clear is not None:
            decision.track.append(clear)
            decision.taken[clear] = unused.pop(clear)
    rising = []
    if lacks_clock and decision.clock is None:
        track = decision.track_codes()
        _consider_index(decision, track, complain)
        rising = [
            k for k, c in unused.items() if guesses.could_be_clock(c) or guesses.rises(c, track)
        ]
    if decision.track != named_track:
        decision.taken = {}  # labels must be read as text, so that 007 stays 007
    if complain and rising and not decision.index_is:
        _warn_unused(table, "time", rising, "The rows were taken as evenly spaced in time")
    if complain and doubtful:
        what = (
            "Rows with one time were left in one track"
            if decision.track
            else "All rows were taken as one track"
        )
        _warn_unused(table, "track", list(doubtful), what)


def _column(decision: Decision, unused: Taken, k: int) -> pd.Series:
    return decision.taken[k] if k in decision.taken else unused[k]


def _times_repeat(decision: Decision) -> bool:
    """In the first few tracks, which is enough to tell, and quick."""
    if decision.clock is None:
        return False
    track = decision.track_codes()
    some = np.flatnonzero(track <= track.min() + _TRACKS_SAMPLED)
    moments = guesses.moments_of(decision.taken[decision.clock].iloc[some])
    return 50 * guesses.repeats(track[some], moments) > len(some)


def _positions(decision: Decision) -> Doubles | None:
    parts = next(iter(decision.bodies.values()), {})
    columns = [decision.taken[k] for axis, k in parts.items() if axis != "likelihood"]
    if not columns:
        return None
    values = np.column_stack(columns).astype(np.float64)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _find_track(decision: Decision, unused: Taken, clock: pd.Series | None) -> guesses.Guess:
    others = {k: column for k, column in unused.items() if column is not clock}
    if clock is not None:
        guess = guesses.track_by_repeated_times(
            others, decision.track_codes(), guesses.moments_of(clock)
        )
        if guess != guesses.Guess():
            return guess
    if decision.track:
        return guesses.Guess()
    return guesses.track_without_repeats(others, _positions(decision), timed=clock is not None)


def _find_clock(decision: Decision, unused: Taken, lacks_track: bool) -> None:
    """A column can only be judged as a time together with the tracks that it implies."""
    for k, column in unused.items():
        if guesses.could_be_clock(column):
            track = decision.track_codes()
            if lacks_track and (clear := _find_track(decision, unused, column).clear) is not None:
                track = guesses.codes_of(unused[clear])
            if guesses.serves_as_clock(column, track):
                setattr(decision, "frame" if guesses.counts_frames(column) else "time", k)
                return


def _consider_index(decision: Decision, track: Ints, complain: bool) -> None:
    """Rows that were dropped from a table leave gaps in its index."""
    index = decision.table.index
    if index is None or not len(steps := guesses.steps_within(index, track)):
        return
    whole, together = (
        index.dtype.kind in "iu",
        np.count_nonzero(np.diff(track)) < len(np.unique(track)),
    )
    if whole and decision.track and ((steps == 1).all() or not together):
        return  # it numbers the rows of all tracks, and says nothing about time
    if (steps > 0).all() or not whole:
        decision.index_is = "frame" if whole else "time"
    elif complain:
        warn(
            "The table's index is out of order or repeats, so its rows were taken in their own "
            "order. If the index holds the times or tracks, make it a column called time or track.",
            InputWarning,
        )


def _warn_unused(table: Table, role: str, columns: list[int], what: str) -> None:
    names = " or ".join(repr(table.headers[k] or k) for k in columns[:_MOST_LISTED])
    warn(
        f"{what}, but column {names} could be the {role}. Use it with "
        f"{_advice(role, _handle(table, columns[0]))}, or say that there is none with "
        f"{_advice(role, None)}.",
        InputWarning,
    )
