"""The one step that decides which column of a table is what, and says what it decided.

Names decide first. Where they leave the time or the track open, the other columns are judged by
what they hold: a clear one is used, and a doubtful one is named in a warning.
"""

import re
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns import content
from linwalk_fast._input.columns.choice import (
    MOST_LISTED,
    Decision,
    how_to_name,
    unambiguous_name,
)
from linwalk_fast._input.columns.names import (
    POSITIONS,
    bare_name,
    coordinate_roles,
    find_columns,
    is_list,
    role_of,
    unit_in,
)
from linwalk_fast._input.columns.trackers import CLUSTERS, apply_tracker_rules
from linwalk_fast._input.columns.wide import Bodies, bodies_in, numbered_bodies
from linwalk_fast._input.table import Table, Taken
from linwalk_fast._input.text import parse_names
from linwalk_fast._input.units import seconds_in
from linwalk_kernels.arrays import Doubles, Ints

Named = Mapping[str, Any]  # the user's `columns=`: a header, a position or None for some roles
Found = dict[str, list[int]]  # for each role, the columns whose header suits it

_MOST_JUDGED = 200  # columns whose content is looked at
_TRACKS_SAMPLED = 50
_HEADER_OF_ERROR = re.compile(
    r"error|^err(?!a)|err[xyz]?$|accuracy|uncertain|precision|^ep$|hdop|^hacc|^eph$"
)
_NOT_OF_POSITION = re.compile(r"orientation|angle|heading|bearing|speed|vertical")
_ERRORS_DIFFER = 3  # from the tenth percentile to the ninetieth; less hardly changes a fit
_NO_TRACK = ("None", "ø")  # TrackMate's marks for a spot in none


def decide(table: Table, named: Named, *, series: bool = False) -> Decision:
    """Give the columns their roles, and read them. A `series` has one column of values."""
    found = _find_by_name(table, named)
    first = {role: columns[0] for role, columns in found.items()}
    decision = Decision(
        table,
        track=found.get("track", []),
        frame=first.get("frame"),
        time=first.get("time"),
        error=first.get("error"),
    )
    apply_tracker_rules(decision, named, found)

    if not series:
        decision.bodies = _find_bodies(decision, found, named)
    elif "value" in found:
        decision.bodies = {"": {"value": found["value"][0]}}
    if not decision.bodies:
        _find_unnamed_positions(decision, named, series)
    _check_roles(decision, found, named)

    decision.take()
    _drop_false_track_columns(decision, named)
    _judge_by_content(decision, named, may_warn=True)
    decision.take()
    if decision.track and not series:
        _find_movies(decision, named)
    if "error" not in named and decision.is_one_point and not series:
        _offer_error_column(decision)
    return decision


def _names_clock(named: Named) -> bool:
    return "time" in named or "frame" in named


def _check_roles(decision: Decision, found: Found, named: Named) -> None:
    """Refuse a `columns=` that gives one column two roles, or names a position that went unused."""
    chosen = set(decision.chosen)
    if len(chosen) < len(decision.chosen):
        raise ValueError(f"One column cannot have two roles: {dict(named)}.")
    for role in named.keys() & POSITIONS:
        if named[role] is not None and chosen.isdisjoint(found[role]):
            raise ValueError(
                f"Column {named[role]!r} cannot serve as {role} here. Positions are x, or x and y, "
                "or longitude and latitude, each pair perhaps with z; or one value."
            )


# By name


def _find_by_name(table: Table, named: Named) -> Found:
    """The columns that headers give to each role.

    Two for one role are refused unless it is wide.
    """
    found = find_columns(table.headers, named)
    together = {"track": found.pop("track")} if is_list(named.get("track")) else {}
    _merge_copies(table, found)

    # Of a time in pixels and one in seconds, as a kymograph has, the latter is meant.
    units = {k: unit_in(table.headers[k]) for k in found.get("time", ())}
    in_unit_of_time = [k for k, unit in units.items() if seconds_in(unit)]
    if len(in_unit_of_time) == 1 and all(units.values()):
        found["time"] = in_unit_of_time

    has_repeated_pairs = len(found.get("x", ())) == len(found.get("y", ())) > 1
    is_wide = has_repeated_pairs and not named.keys() & POSITIONS
    may_repeat = ("x", "y", "z", "frame") if is_wide else ()  # Tracker has a frame for each mass
    for role, columns in found.items():
        if len(columns) > 1 and role not in may_repeat:
            raise ValueError(
                f"The columns {[table.headers[k] for k in columns[:MOST_LISTED]]} could each be "
                f"{role}. Choose one by its position, as with {how_to_name(role, columns[0])}."
            )
    if is_wide and len(found.get("frame", ())) > 1:
        del found["frame"]
    return found | together


def _merge_copies(table: Table, found: Found) -> None:
    """Where all columns for a role have the same unit and values, keep only the first."""
    rivals = [k for columns in found.values() if 1 < len(columns) <= _MOST_JUDGED for k in columns]
    peeked = table.peek(rivals) if rivals else {}
    for role, (first, *others) in found.items():
        units = {unit_in(table.headers[k]) for k in (first, *others)} - {""}
        if first not in peeked or len(units) > 1:
            continue
        if all(_are_equal(peeked[first], peeked[k]) for k in others):
            found[role] = [first]


def _are_equal(a: pd.Series, b: pd.Series) -> bool:
    numeric = a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
    return bool(a.astype(float).equals(b.astype(float)) if numeric else a.equals(b))


def _find_bodies(decision: Decision, found: Found, named: Named) -> Bodies:
    """The position columns by their headers: one plain point, or the bodies of a wide table."""
    if len(found.get("x", ())) > 1:
        return numbered_bodies({axis: found[axis] for axis in "xyz" if axis in found})
    headers = decision.table.headers
    free = decision.unused
    one_axis_suffices = len(free) == 1 or "x" in named or "y" in named
    roles = coordinate_roles(found, one_axis=one_axis_suffices)
    point = {role: found[role][0] for role in roles}
    bodies = {} if named.keys() & POSITIONS else bodies_in(headers, free)

    # pandas reads repeated headers as x, y, x.1, y.1 and so on.
    if "x" in point and f"{headers[point['x']]}.1" in headers and "1" in bodies:
        return {"0": point} | {name: body for name, body in bodies.items() if name.isdecimal()}
    # A pose model's node may happen to be called "center", and so pass for a plain point.
    point_is_a_node = any(
        body["x"] == point.get("x") and "likelihood" in body for body in bodies.values()
    )
    has_no_point = not point or roles == ["value"]
    if bodies and (point_is_a_node or has_no_point or decision.table.attrs.get("name_bodies")):
        return bodies

    if not point:  # a kymograph has one "Position (µm)" along its line
        along = [k for k in free if bare_name(headers[k]) == "position" and unit_in(headers[k])]
        return {"": {"x": along[0]}} if len(along) == 1 else {}
    for k in free:
        if bare_name(headers[k]) == "likelihood" and k not in point.values():
            return {"": point | {"likelihood": k}}
    return {"": point}


def _find_unnamed_positions(decision: Decision, named: Named, series: bool) -> None:
    """Find the positions among the columns that are left, or refuse the table."""
    if _take_the_rest(decision, series):
        return
    # What looks like a second position may be a time or a track of unknown name.
    known = [k for k in (*decision.track, decision.clock) if k is not None]
    decision.taken = decision.table.peek(known or decision.unused[:1])
    if decision.taken:
        _judge_by_content(decision, named, may_warn=False)
    if not _take_the_rest(decision, series, rising_is_time=not _names_clock(named)):
        _refuse_without_positions(decision, series)
    decision.taken = {}


def _take_the_rest(decision: Decision, series: bool, *, rising_is_time: bool = False) -> bool:
    """Take as the position the only column left, or all of them if none has a header.

    With `rising_is_time`, the first of two is the time if it alone rises evenly. Returns whether a
    position was found.
    """
    table = decision.table
    rest = [k for k in decision.unused if k not in table.extra and table.headers[k] != ""]
    if series and len(rest) > 1:  # empty columns do not count
        peeked = table.peek(rest[:_MOST_JUDGED])
        rest = [k for k in rest if k not in peeked or peeked[k].notna().any()]
    if rising_is_time and len(rest) == 2 and decision.clock is None:
        first, second = table.peek(rest).values()
        if content.rises_evenly(first) and not content.rises_evenly(second):
            decision.time = rest.pop(0)

    only_numbered = all(isinstance(table.headers[k], int | np.integer) for k in rest)
    if series and len(rest) == 1:
        decision.bodies = {"": {"value": rest[0]}}
    elif not series and (len(rest) == 1 or (rest and only_numbered)):
        decision.bodies = {"": {str(table.headers[k]): k for k in rest}}
    return bool(decision.bodies)


def _refuse_without_positions(decision: Decision, series: bool) -> NoReturn:
    """Raise the error that lists the headers, and says how to name the positions among them."""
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


# By content


def _drop_false_track_columns(decision: Decision, named: Named) -> None:
    """Drop track columns that name no tracks, and blank TrackMate's marks for a spot in none."""
    headers = decision.table.headers
    for k in list(decision.track):
        column = decision.taken[k]
        name = bare_name(headers[k])
        is_trackmate = name == "trackid" and "positionx" in map(bare_name, headers)
        if is_trackmate:
            decision.taken[k] = _without_marks(column)
        if "track" in named:
            continue
        numbers_the_rows = name == "id" and len(column) > 1 and column.is_unique
        is_only_cluster = name in CLUSTERS and column.nunique() == 1
        if numbers_the_rows or is_only_cluster or column.isna().all():
            decision.track.remove(k)


def _without_marks(names: pd.Series) -> pd.Series:
    """Track names with TrackMate's marks blanked; the others may then all be numbers."""
    if names.dtype.kind != "O":
        return names
    marked = names.isin(_NO_TRACK)
    return parse_names(names.astype(object).mask(marked)) if marked.any() else names


def _judge_by_content(decision: Decision, named: Named, *, may_warn: bool) -> None:
    """Look among the unused columns for a time or a track that the headers did not give."""
    table = decision.table
    lacks_clock = decision.clock is None and not _names_clock(named)
    track_is_open = "track" not in named and not decision.track_is_known
    lacks_track = track_is_open and not decision.track
    tracks_before = list(decision.track)

    candidates = decision.unused[:_MOST_JUDGED]
    unused: Taken = {}
    if candidates and (lacks_clock or lacks_track or (track_is_open and _times_repeat(decision))):
        unused = table.peek(candidates)
        if movies := [k for k in candidates if content.names_movie(table.headers[k])]:
            unused |= table.labels(movies)  # the videos 1.1 and 1.10 are two
    if lacks_clock:
        _find_clock(decision, unused, lacks_track)

    possible_tracks: tuple[int, ...] = ()
    if unused and track_is_open:
        clock = None if decision.clock is None else (unused | decision.taken)[decision.clock]
        clear, possible_tracks = _guess_track(decision, unused, clock)
        if clear is not None:
            decision.track.append(clear)
            decision.taken[clear] = unused.pop(clear)
        elif clock is not None:
            times = content.time_codes(clock)
            if several := content.tracks_by_several(unused, decision.track_codes(), times):
                decision.track = several + decision.track
                possible_tracks = ()

    possible_times = []
    if lacks_clock and decision.clock is None:
        track = decision.track_codes()
        _consider_index(decision, track, may_warn)
        possible_times = [
            k
            for k, column in unused.items()
            if content.could_be_clock(column) or content.rises_within(column, track)
        ]
    if decision.track != tracks_before:
        decision.taken = {}  # labels must be read again as text, so that 007 stays 007

    if may_warn and possible_times and not decision.index_is:
        _warn_unused(table, "time", possible_times, "The rows were taken as evenly spaced in time")
    if may_warn and possible_tracks:
        assumed = "All rows were taken as one track"
        if decision.track:
            assumed = "Rows with one time were left in one track"
        _warn_unused(table, "track", list(possible_tracks), assumed)


def _find_movies(decision: Decision, named: Named) -> None:
    """Note the columns that name each track's movie, and offer any that would split the tracks."""
    table = decision.table
    for k in decision.track if len(decision.track) > 1 and not decision.track_is_known else ():
        header = table.headers[k]
        is_outer_part = is_list(named.get("track")) and k != decision.track[-1]
        if content.names_movie(header) or (is_outer_part and role_of(header) != "track"):
            decision.movie.append(k)

    candidates = [k for k in decision.unused if content.names_movie(table.headers[k])]
    if not candidates:
        return
    track = decision.track_codes()
    columns = table.labels(candidates)
    n_tracks = len(pd.unique(track))
    whole = {k: c for k, c in columns.items() if content.count_pieces(track, c) == n_tracks}
    decision.movie += whole
    decision.movie_labels = whole

    splitting = {k: c for k, c in columns.items() if content.could_split(track, c)}
    were_judged = "kept" in table.attrs  # by the reader that kept these columns
    if not splitting or decision.track_is_known or were_judged:
        return
    if "track" in named:  # the user's word stands, unless the times speak against it
        if decision.clock is None:
            return
        times = content.time_codes(decision.taken[decision.clock])
        splitting = {k: columns[k] for k in content.tracks_by_several(splitting, track, times)}
    if splitting:
        _offer_split(decision, list(splitting), may_decline="track" not in named)


def _offer_split(decision: Decision, columns: list[int], *, may_decline: bool) -> None:
    """Say that the same track names occur under several values of these columns."""
    table = decision.table
    own = [unambiguous_name(table, k) for k in decision.track]
    more = [unambiguous_name(table, k) for k in columns]
    shown = " and ".join(repr(table.headers[k]) for k in columns)
    message = (
        f"Rows with one id were taken as one track, though they differ in {shown}. If the same id "
        f"then means another track, use {how_to_name('track', more + own)}"
    )
    if may_decline:
        message += f"; if not, say so with {how_to_name('track', own if own[1:] else own[0])}"
    warn(message + ".", InputWarning)


def _times_repeat(decision: Decision) -> bool:
    """Whether over 2 % of the rows repeat a time of their track, which may then be several.

    The first few tracks are enough to tell, and quick.
    """
    if decision.clock is None:
        return False
    track = decision.track_codes()
    rows = np.flatnonzero(track <= track.min() + _TRACKS_SAMPLED)
    times = content.time_codes(decision.taken[decision.clock].iloc[rows])
    return 50 * content.count_repeats(track[rows], times) > len(rows)


def _first_positions(decision: Decision) -> Doubles | None:
    """The first body's coordinates (row, component), NaN where absurd; None if not yet known."""
    columns = [decision.taken[k] for part, k in decision.first_body.items() if part != "likelihood"]
    if not columns:
        return None
    values = np.column_stack(columns).astype(np.float64)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _guess_track(decision: Decision, unused: Taken, clock: pd.Series | None) -> content.Guess:
    """Which unused columns could name the tracks, or divide those known, given this `clock`."""
    others = {k: column for k, column in unused.items() if column is not clock}
    if clock is not None:
        times = content.time_codes(clock)
        guess = content.track_by_repeated_times(others, decision.track_codes(), times)
        if guess != content.Guess():
            return guess
    if decision.track:
        return content.Guess()
    positions = _first_positions(decision)
    return content.track_without_repeats(others, positions, has_clock=clock is not None)


def _find_clock(decision: Decision, unused: Taken, lacks_track: bool) -> None:
    """Take the first unused column that serves as the frame or the time.

    A column can only be judged as a time together with the tracks that it implies.
    """
    for k, column in unused.items():
        if not content.could_be_clock(column):
            continue
        track = decision.track_codes()
        implied = _guess_track(decision, unused, column).clear if lacks_track else None
        if implied is not None:
            track = content.codes_of(unused[implied])
        if not content.serves_as_clock(column, track):
            continue
        if content.counts_frames(column):
            decision.frame = k
        else:
            decision.time = k
        return


def _consider_index(decision: Decision, track: Ints, may_warn: bool) -> None:
    """Take a DataFrame's index as the frame or time, since dropped rows leave their gaps in it."""
    index = decision.table.index
    if index is None:
        return
    steps = content.steps_within(index, track)
    if not len(steps):
        return
    is_whole = index.dtype.kind in "iu"
    tracks_lie_together = np.count_nonzero(np.diff(track)) < len(np.unique(track))
    if is_whole and decision.track and ((steps == 1).all() or not tracks_lie_together):
        return  # it numbers the rows of all tracks, and says nothing about time
    if not is_whole:
        decision.index_is = "time"
    elif (steps > 0).all():
        decision.index_is = "frame"
    elif may_warn:
        warn(
            "The table's index is out of order or repeats, so its rows were taken in their own "
            "order. If the index holds the times or tracks, make it a column called time or track.",
            InputWarning,
        )


def _offer_error_column(decision: Decision) -> None:
    """Point out an unused column that seems to hold position errors of very unequal size."""
    table = decision.table
    names = {k: bare_name(table.headers[k]) for k in decision.unused}
    suspects = [
        k
        for k, name in names.items()
        if _HEADER_OF_ERROR.search(name) and not _NOT_OF_POSITION.search(name)
    ]
    if not suspects:
        return
    for k, column in table.peek(suspects[:MOST_LISTED]).items():
        if not (column.dtype.kind in "iuf" and column.min() >= 0):
            continue
        low, high = column[column > 0].quantile([0.1, 0.9])  # a zero stands for an unknown error
        if high > _ERRORS_DIFFER * low:
            warn(
                f"All rows were taken as equally precise, but column {table.headers[k]!r} "
                "could be each one's position error. For segment and states, read it with "
                f"{how_to_name('error', unambiguous_name(table, k))}; or say that there is none "
                f"with {how_to_name('error', None)}.",
                InputWarning,
            )
            return


def _warn_unused(table: Table, role: str, columns: list[int], assumed: str) -> None:
    """Say what was `assumed` for want of a column with this role, and which could have it."""
    names = " or ".join(repr(table.headers[k] or k) for k in columns[:MOST_LISTED])
    warn(
        f"{assumed}, but column {names} could be the {role}. Use it with "
        f"{how_to_name(role, unambiguous_name(table, columns[0]))}, or say that there is none "
        f"with {how_to_name(role, None)}.",
        InputWarning,
    )
