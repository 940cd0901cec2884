"""The one step that decides which column of a table is what, and says what it decided.

Names decide first. Where they leave the time or the track open, the other columns are judged by
what they hold: a clear one is used, and a doubtful one is named in a warning.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input import guesses
from linwalk_fast._input.choice import Decision, advice, handle
from linwalk_fast._input.columns import (
    POSITIONS,
    coordinate_roles,
    find_columns,
    seconds_in,
    split_unit,
)
from linwalk_fast._input.table import Table, Taken
from linwalk_fast._input.text import parse_names
from linwalk_fast._input.trackers import CLUSTERS, apply_tracker_rules
from linwalk_fast._input.wide import Bodies, bodies_in, repeated_pairs
from linwalk_kernels.arrays import Doubles, Ints

_MOST_JUDGED = 200
_MOST_LISTED = 8
_TRACKS_SAMPLED = 50
_STATES_ERROR = re.compile(r"err|accuracy|uncertain|precision|^ep$|hdop|^hacc|^eph$")
_ERRORS_DIFFER = 3  # from the tenth percentile to the ninetieth; less hardly changes a fit
_NO_TRACK = ("None", "ø")  # TrackMate's marks for a spot in none


def decide(table: Table, named: Mapping[str, Any], *, series: bool = False) -> Decision:
    """`named` is the user's `columns=`. A series has one column of values, whatever its name."""
    decision = Decision(table)
    found = _by_name(table, named)
    decision.track = found.get("track", [])
    decision.frame, decision.time, decision.error = (
        found.get(role, [None])[0] for role in ("frame", "time", "error")
    )
    apply_tracker_rules(decision, named, found)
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
    for role in named.keys() & POSITIONS:
        if named[role] is not None and not set(found[role]) & set(decision.chosen):
            raise ValueError(
                f"Column {named[role]!r} cannot serve as {role} here. Positions are x, or x and y, "
                "or longitude and latitude, each pair perhaps with z; or one value."
            )
    decision.take()
    _drop_idle_track(decision, named)
    _judge_content(decision, named, complain=True)
    decision.take()
    if "error" not in named and decision.is_one_point and not series:
        _offer_errors(decision)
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
    # Of a time in pixels and one in seconds, as a kymograph has, the latter is meant.
    timed = [k for k in found.get("time", ()) if seconds_in(split_unit(table.headers[k])[1])]
    if len(timed) == 1 and all(split_unit(table.headers[k])[1] for k in found["time"]):
        found["time"] = timed
    wide = not named.keys() & POSITIONS and len(found.get("x", ())) == len(found.get("y", ())) > 1
    for role, columns in found.items():
        # Tracker repeats the frame for each of its masses.
        if len(columns) > 1 and not (wide and role in ("x", "y", "z", "frame")):
            raise ValueError(
                f"The columns {[table.headers[k] for k in columns[:_MOST_LISTED]]} could each be "
                f"{role}. Choose one by its position, as with {advice(role, columns[0])}."
            )
    if wide and len(found.get("frame", ())) > 1:
        del found["frame"]
    return found


def _are_equal(a: pd.Series, b: pd.Series) -> bool:
    numeric = a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
    return bool(a.astype(float).equals(b.astype(float)) if numeric else a.equals(b))


def _bodies(decision: Decision, found: dict[str, list[int]], named: Mapping[str, Any]) -> Bodies:
    headers = decision.table.headers
    free = decision.unused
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
    along = [
        k for k in free if split_unit(headers[k])[0] == "position" and split_unit(headers[k])[1]
    ]
    if not plain and len(along) == 1:
        return {"": {"x": along[0]}}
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
        column = decision.taken[k]
        name = split_unit(decision.table.headers[k])[0]
        if name == "trackid" and "positionx" in (split_unit(h)[0] for h in decision.table.headers):
            decision.taken[k] = _without_marks(column)
        if "track" in named:
            continue
        numbers_rows = name == "id" and len(column) > 1 and column.is_unique
        if numbers_rows or column.isna().all() or (name in CLUSTERS and column.nunique() == 1):
            decision.track.remove(k)


def _without_marks(names: pd.Series) -> pd.Series:
    marked = names.isin(_NO_TRACK) if names.dtype.kind == "O" else np.zeros(0, bool)
    return parse_names(names.astype(object).mask(marked)) if marked.any() else names


def _judge_content(decision: Decision, named: Mapping[str, Any], *, complain: bool) -> None:
    table = decision.table
    lacks_clock = decision.clock is None and not named.keys() & {"time", "frame"}
    track_is_open = "track" not in named and not decision.track_is_known
    lacks_track = not decision.track and track_is_open
    candidates = decision.unused[:_MOST_JUDGED]
    named_track = list(decision.track)
    look = (
        lacks_clock
        or lacks_track
        or (track_is_open and bool(candidates) and _times_repeat(decision))
    )
    unused = table.peek(candidates) if look and candidates else {}
    if lacks_clock:
        _find_clock(decision, unused, lacks_track)
    doubtful: tuple[int, ...] = ()
    if unused and track_is_open:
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
    whole = index.dtype.kind in "iu"
    together = np.count_nonzero(np.diff(track)) < len(np.unique(track))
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


def _offer_errors(decision: Decision) -> None:
    table = decision.table
    suspects = [k for k in decision.unused if _STATES_ERROR.search(split_unit(table.headers[k])[0])]
    for k, column in (table.peek(suspects[:_MOST_LISTED]) if suspects else {}).items():
        if column.dtype.kind in "iuf" and column.min() > 0:
            low, high = column.quantile([0.1, 0.9])
            if high > _ERRORS_DIFFER * low:
                warn(
                    f"All rows were taken as equally precise, but column {table.headers[k]!r} "
                    "could be each one's position error. For segment and states, read it with "
                    f"{advice('error', handle(table, k))}; or say that there is none with "
                    f"{advice('error', None)}.",
                    InputWarning,
                )
                return


def _warn_unused(table: Table, role: str, columns: list[int], what: str) -> None:
    names = " or ".join(repr(table.headers[k] or k) for k in columns[:_MOST_LISTED])
    warn(
        f"{what}, but column {names} could be the {role}. Use it with "
        f"{advice(role, handle(table, columns[0]))}, or say that there is none with "
        f"{advice(role, None)}.",
        InputWarning,
    )
