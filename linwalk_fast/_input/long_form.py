"""`LongForm`: a table's chosen columns, with one row for each position.

A wide table's bodies are stacked one below the other. Units are collected, numbers that stand for
dates become dates, and the rows that the tracker itself rejects are marked.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.choice import Decision
from linwalk_fast._input.columns.decide import decide
from linwalk_fast._input.columns.names import role_of, unit_in
from linwalk_fast._input.columns.trackers import gps_fixes, movie_numbers, rows_marked_missing
from linwalk_fast._input.columns.wide import Bodies
from linwalk_fast._input.common_units import CONVERTED, Agreement, agree_on_unit
from linwalk_fast._input.geography import metres_in, warn_of_degrees, warn_of_geographic_headers
from linwalk_fast._input.movies import MOVIES, movies_by_columns
from linwalk_fast._input.row_order import mend_steps_back
from linwalk_fast._input.spellings import printed
from linwalk_fast._input.table import Table
from linwalk_fast._input.text import parse_names
from linwalk_fast._input.time import TimeColumn, is_temporal, numbers_to_dates
from linwalk_fast._input.units import conversion_factor
from linwalk_fast._input.values import resolution_of
from linwalk_kernels.arrays import Doubles, Flags

_ROWS_IN_CACHE = 2**14
_UNLIKELY = 0.3  # a pose model's likelihood below which its position is mostly a guess
_NAMES_OF_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_MOST_TOTALS = 5
_EXCLUDING_MARKS = {
    "visible": "that Movebank marks as outliers",
    "filtered": "of tracks that TrackMate's filters hide",
}


@dataclass(frozen=True)
class LongForm:
    """Columns of equal length. The index of each Series names the rows of the user's table."""

    track: pd.Series | None
    frame: pd.Series | None
    time: pd.Series | None
    values: Doubles  # (row, component); NaN where a position is missing
    components: list[str]
    resolution: float  # the relative rounding error of the values, if above float64's
    attrs: dict[str, str]  # the units, the time zone, and which columns were taken for what
    excluded: Flags | None  # rows that the tracker rejects, or that sum up others
    from_file: bool
    errors: pd.Series | None = None  # each row's position error, as stated
    unused: tuple[int, ...] = ()  # the table's other columns
    bodies: int = 1  # how many rows each of the table's has become
    body_columns: Bodies | None = None  # where each body's coordinates stand in the table


def long_form(
    table: Table,
    named: Mapping[str, Any] | None,
    min_likelihood: float | None = None,
    *,
    series: bool = False,
    epoch: str | None = None,
    kept: Collection[Hashable] = (),
) -> LongForm:
    """Decide which column is what, and read them.

    `named` is the user's `columns=`, and `kept` are the headers of those that will come along.
    """
    decision = decide(table, checked_columns(named), series=series)
    decision.kept = [k for k in decision.unused if table.headers[k] in kept]
    n_bodies = len(decision.bodies)
    axes = [part for part in decision.first_body if part != "likelihood"]
    geographic = "longitude" in axes
    was_read = "columns" in table.attrs  # what a reader returned has been judged already

    coordinates = _coordinate_columns(decision, axes)
    values = _positions(decision, coordinates)
    _blank_unlikely(decision, values, min_likelihood)
    frame = _clock_column(decision, "frame")
    time, time_note = _dated_time(decision, epoch, geographic, was_read) or (None, "")
    excluded = _excluded_rows(decision, values)
    values, space = _in_one_unit(decision, axes, values)
    attrs = _units_and_notes(decision, space, time)
    attrs["columns"] += time_note

    if geographic and "z" in axes:
        metres_per_height = metres_in(_unit_of(table, decision.bodies[""]["z"]))
        values = values * [1, 1, metres_per_height]
    elif axes == ["x", "y"] and decision.is_one_point and not (was_read or "x" in (named or ())):
        headers = [table.headers[k] for k in decision.position_columns]
        warn_of_degrees(values, time, attrs, headers)
    elif axes[:2] == ["x", "y"]:
        headers = [table.headers[decision.first_body[axis]] for axis in "xy"]
        warn_of_geographic_headers(values, headers)

    def for_each_body(column: pd.Series | None) -> pd.Series | None:
        if column is None or n_bodies == 1:
            return column
        return column.iloc[np.tile(np.arange(len(column)), n_bodies)]

    track = _track_names(decision, n_rows=len(coordinates[0][0]))
    if track is not None:
        attrs |= _movies(decision, track)
    frame = for_each_body(frame)
    time = for_each_body(time)
    return LongForm(
        track=track,
        frame=frame,
        time=None if time is None else mend_steps_back(time, track, frame),
        values=values,
        components=axes,
        resolution=max(resolution_of(column.dtype) for body in coordinates for column in body),
        attrs=attrs,
        excluded=None if excluded is None else np.tile(excluded, n_bodies),
        from_file=table.from_file,
        errors=for_each_body(_position_errors(decision, attrs, geographic)),
        unused=tuple(decision.further),
        bodies=n_bodies,
        body_columns=decision.bodies,
    )


def checked_columns(named: object) -> Mapping[str, Any]:
    """The argument `columns=` as a mapping, which is empty if it was not given."""
    if named is not None and not isinstance(named, Mapping):
        raise ValueError(f'columns must map roles to columns, as {{"x": "east"}}; got {named!r}.')
    return named or {}


# Positions


def _coordinate_columns(decision: Decision, axes: list[str]) -> list[list[pd.Series]]:
    """For each body, its column for each of the axes."""
    bodies = decision.bodies.values()
    if "z" in axes and not all("z" in body for body in bodies):
        raise ValueError("Some pairs of columns have a z and some do not; analyse them apart.")
    return [[decision.taken[body[axis]] for axis in axes] for body in bodies]


def _positions(decision: Decision, coordinates: list[list[pd.Series]]) -> Doubles:
    """The coordinates as one array (row, component), body after body; copied only if need be."""
    values = _underlying_array(coordinates[0]) if decision.is_one_point else None
    if values is None:
        values = _side_by_side(coordinates)
    if decision.table.from_file and not np.isfinite(values.sum()):
        values[np.isinf(values)] = np.nan  # TRex's mark for a lost sample
    return values


def _underlying_array(columns: list[pd.Series]) -> Doubles | None:
    """The array (row, component) of which these columns are views, if there is one.

    Large files and the results of `read_tracks` are laid out so, which spares a copy.
    """
    arrays = [column.to_numpy() for column in columns]
    owner = arrays[0].base
    if not isinstance(owner, np.ndarray) or owner.size != len(arrays) * len(arrays[0]):
        return None
    if owner.dtype != np.float64 or not owner.flags.carray:
        return None

    def memory_of(array: Doubles) -> tuple[object, ...]:
        return array.ctypes.data, array.strides, array.dtype

    values = owner.reshape(-1, len(arrays))
    return values if list(map(memory_of, arrays)) == list(map(memory_of, values.T)) else None


def _side_by_side(bodies: list[list[pd.Series]]) -> Doubles:
    """Copy the columns into one array (row, component), in blocks that stay in the cache."""
    n_rows = len(bodies[0][0])
    dim = len(bodies[0])
    values = np.empty((len(bodies), n_rows, dim))
    for out, body in zip(values, bodies, strict=True):
        arrays = [column.to_numpy() for column in body]
        for start in range(0, n_rows, _ROWS_IN_CACHE):
            block = slice(start, start + _ROWS_IN_CACHE)
            for axis, array in enumerate(arrays):
                out[block, axis] = array[block]
    return values.reshape(-1, dim)


def _blank_unlikely(decision: Decision, values: Doubles, min_likelihood: float | None) -> None:
    """Make gaps of the positions that a pose model doubts, in place; or warn that they are kept."""
    if min_likelihood is not None and not 0 <= checks.finite("min_likelihood", min_likelihood) <= 1:
        raise ValueError(f"min_likelihood must lie from 0 to 1; got {min_likelihood}.")
    bodies = decision.bodies.values()
    if not any("likelihood" in body for body in bodies):
        if min_likelihood is not None:
            raise ValueError("min_likelihood was given, but the file has no likelihoods.")
        return

    def likelihoods_of(body: dict[str, int]) -> Doubles:
        if "likelihood" in body:
            return decision.taken[body["likelihood"]].to_numpy()
        return np.ones(len(values) // len(bodies))

    likelihood = np.concatenate([likelihoods_of(body) for body in bodies])
    if min_likelihood is not None:
        values[~(likelihood >= min_likelihood)] = np.nan
        if np.isnan(values[:, 0]).all():
            raise ValueError(f"No position has a likelihood of {min_likelihood} or more.")
        return

    values[likelihood < 0] = np.nan  # DeepLabCut writes −1 for a body part that it did not find
    present = ~np.isnan(values[:, 0])
    n_unlikely = np.count_nonzero(present & (likelihood < _UNLIKELY))
    if n_unlikely:
        warn(
            f"{n_unlikely:,} positions ({n_unlikely / present.sum():.1%}) have a likelihood below "
            f"{_UNLIKELY}, and were kept. Make them gaps with min_likelihood={_UNLIKELY} in "
            f"read_tracks (--min-likelihood {_UNLIKELY}).",
            InputWarning,
        )


def _position_errors(
    decision: Decision, attrs: dict[str, str], geographic: bool
) -> pd.Series | None:
    """The column of stated position errors, if there is one, in the unit of the positions.

    Among Argos fixes, those by GPS state no error but are the best. They get the smallest, and a
    note in `attrs` says so.
    """
    if decision.error is None:
        return None
    errors = decision.taken[decision.error].astype(float)
    unit = _unit_of(decision.table, decision.error)
    if geographic:
        is_stated = errors > 0
        unstated_gps = ~is_stated & gps_fixes(decision)
        if unstated_gps.any() and is_stated.any():
            errors = errors.mask(unstated_gps, errors[is_stated].min())
            attrs["columns"] += f"; {unstated_gps.sum():,} GPS fixes get the smallest stated error"
        return errors * metres_in(unit)
    if not unit or "space_unit" not in attrs:
        return errors
    units = {"each position": attrs["space_unit"], f"Column {errors.name!r}": unit}
    return errors * agree_on_unit(units, "values", "Convert it to their unit.").factors[1]


# Times


def _clock_column(decision: Decision, role: str) -> pd.Series | None:
    """The frames or the times, as `role` says, from their column or from the table's index."""
    if decision.index_is == role:
        index = decision.table.index
        return pd.Series(index, index, name="index")
    k = decision.frame if role == "frame" else decision.time
    return None if k is None else decision.taken[k]


def _dated_time(
    decision: Decision, epoch: str | None, geographic: bool, was_read: bool
) -> TimeColumn | None:
    """The times, as dates where their numbers stand for dates; None if the table has no times."""
    time = _clock_column(decision, "time")
    if time is None:
        if epoch not in (None, "none"):
            raise ValueError(
                'epoch was given, but no time. Name its column with columns={"time": …}.'
            )
        return None
    if decision.time_scale != 1:
        time = time * decision.time_scale
    default_epoch = "none" if was_read else None
    return numbers_to_dates(time, _time_unit(decision), epoch or default_epoch, geographic)


# Tracks, and the rows that belong to none


def _excluded_rows(decision: Decision, values: Doubles) -> Flags | None:
    """The rows that the tracker marks as invalid, or that hold totals; None if there are none."""
    found = []
    for mark in decision.marks.keys() & _EXCLUDING_MARKS:
        hidden = _is_false(decision.taken[decision.marks[mark]])
        if mark == "filtered" and decision.track:  # spots in no track are counted elsewhere
            hidden &= decision.taken[decision.track[0]].notna().to_numpy()
        if hidden.any():
            warn(f"{hidden.sum():,} rows {_EXCLUDING_MARKS[mark]} were left out.", InputWarning)
            found.append(hidden)
    missing = rows_marked_missing(decision)
    if missing is not None and (n_filled := np.isfinite(values[: len(missing)][missing, 0]).sum()):
        warn(
            f"{n_filled:,} rows with a position are marked 'missing', and were treated as gaps.",
            InputWarning,
        )
        found.append(missing)
    found += _unassigned_rows(decision)
    if decision.track:
        names = decision.taken[decision.track[0]]
        totals = _rows_of_totals(names)
        if totals.any():
            # Without the word "Total", the other names may all be numbers.
            decision.taken[decision.track[0]] = parse_names(names.astype(object).mask(totals))
            found.append(totals)
    return np.logical_or.reduce(found) if found else None


def _unassigned_rows(decision: Decision) -> list[Flags]:
    """Blank the id −1, which trackers give to spots in no track, and return each column's rows.

    It is an ordinary id beside other negative ones, and in a column such as the trial.
    """
    found = []
    for k in decision.track:
        ids = decision.taken[k]
        is_categorical = isinstance(ids.dtype, pd.CategoricalDtype)
        numbers = ids.cat.categories if is_categorical else ids
        names_objects = len(decision.track) == 1 or role_of(ids.name) == "track"
        if not names_objects or numbers.dtype.kind not in "if" or not len(numbers):
            continue
        if pd.isna(lowest := numbers.min()) or lowest != -1 or numbers.max() < 0:
            continue
        unassigned = ids.isin([-1]).to_numpy(bool)
        if unassigned.any():
            warn(
                f"{unassigned.sum():,} rows have the {ids.name!r} -1, the usual mark for spots in "
                "no track, and were left out. If they are a track, give it another id.",
                InputWarning,
            )
            decision.taken[k] = ids.astype("category").cat.remove_categories([-1])
            found.append(unassigned)
    return found


def _is_false(flags: pd.Series) -> Flags:
    """Which cells say false or 0, in any spelling. A blank does not."""
    codes, labels = pd.factorize(flags)
    label_is_false = [str(label).strip().lower() in ("false", "0", "0.0") for label in labels]
    return np.array([*label_is_false, False])[codes]  # the last entry serves the code −1


def _rows_of_totals(names: pd.Series) -> Flags:
    """Which of a spreadsheet's last rows sum up the others, as their track's name shows."""
    totals = np.zeros(len(names), bool)
    if len(names) <= _MOST_TOTALS:
        return totals
    for row in range(len(names) - _MOST_TOTALS, len(names)):
        name = names.iloc[row]
        says_total = isinstance(name, str) and name.strip(" :").casefold() in _NAMES_OF_TOTALS
        if says_total and (names == name).sum() == 1:
            warn(
                f"Row {names.index[row]}, {name!r}, sums up others, as a total or a mean does, "
                "and was left out.",
                InputWarning,
            )
            totals[row] = True
    return totals


def _movies(decision: Decision, track: pd.Series) -> dict[str, str]:
    """The `attrs` that give each track's movie: as a reader found it, or from the columns."""
    if MOVIES in decision.table.attrs:
        return {MOVIES: decision.table.attrs[MOVIES]}
    columns = [(decision.taken | decision.movie_labels)[k] for k in decision.movie]
    numbers = movie_numbers(decision)
    if numbers is not None:
        columns.append(numbers)
    return movies_by_columns(track, columns) if columns else {}


def _track_names(decision: Decision, n_rows: int) -> pd.Series | None:
    """Each position's track. Several track columns, and the body, join as "animal/part"."""
    columns = [decision.taken[k] for k in decision.track]
    movies = movie_numbers(decision)
    if movies is not None:
        columns.insert(0, movies)
    bodies = list(decision.bodies)
    file_names_its_body = bodies != [""] and bool(decision.table.attrs.get("name_bodies"))
    with_body = len(bodies) > 1 or file_names_its_body
    if len(columns) <= 1 and not with_body:
        return columns[0] if columns else None

    # Text is joined once for each distinct name. Rows hold only codes, with −1 for no track.
    codes = np.zeros(n_rows, np.int64)
    names = [""]
    for column in columns:
        label_codes, labels = pd.factorize(column)
        known = (codes >= 0) & (label_codes >= 0)
        pairs, inverse = np.unique((codes * len(labels) + label_codes)[known], return_inverse=True)
        codes = np.full(n_rows, -1)
        codes[known] = inverse
        names = [
            f"{names[pair // len(labels)]}/{printed(labels[pair % len(labels)])}" for pair in pairs
        ]
    if with_body:
        first_code_of_body = len(names) * np.arange(len(bodies))[:, None]
        codes = np.where(codes < 0, -1, codes + first_code_of_body).ravel()
        names = [f"{name}/{body}" for body in bodies for name in names]
    distinct, rank = np.unique([name.removeprefix("/") for name in names], return_inverse=True)
    return pd.Series(pd.Categorical.from_codes(np.append(rank, -1)[codes], distinct))


# Units


def _unit_of(table: Table, k: int) -> str:
    """The unit of column k, from a row of units or else from its header; "" if it has none."""
    return table.unit(k) or unit_in(table.headers[k])


def _time_unit(decision: Decision) -> str:
    if decision.time is None or decision.time_scale != 1:
        return decision.time_unit
    return _unit_of(decision.table, decision.time)


def _in_one_unit(decision: Decision, axes: list[str], values: Doubles) -> tuple[Doubles, Agreement]:
    """The positions in the unit of their first column. Degrees and heights are left as they are."""
    table = decision.table
    columns = [body[axis] for body in decision.bodies.values() for axis in axes]
    units = [_unit_of(table, k) for k in columns]
    if "longitude" in axes or len(set(units)) == 1:
        return values, Agreement(units[0], [], [])
    by_header = {
        f"Column {table.headers[k]!r}": unit for k, unit in zip(columns, units, strict=True)
    }
    agreement = agree_on_unit(
        by_header, "values", "They are in different units; convert them to one."
    )
    factors = [conversion_factor(unit or agreement.unit, agreement.unit) for unit in units]
    by_body = values.reshape(len(decision.bodies), -1, len(axes))
    scaled = by_body * np.array(factors, float).reshape(-1, 1, len(axes))
    return scaled.reshape(values.shape), agreement


def _space_unit(decision: Decision, of_headers: str) -> str:
    """The unit of the positions: that in a column of units, or else that `of_headers`."""
    if "unit" in decision.marks:
        stated = decision.taken[decision.marks["unit"]].dropna()
        if len(stated):
            return str(stated.iloc[0])
    return of_headers


def _units_and_notes(
    decision: Decision, space: Agreement, time: pd.Series | None
) -> dict[str, str]:
    """The `attrs` of the data: those of its units and time zone that are known, and its columns."""
    table = decision.table
    attrs = {
        "space_unit": _space_unit(decision, space.unit),
        "time_unit": _time_unit(decision),
        "columns": decision.summary(),
        CONVERTED: "; ".join(space.notes),
    }
    # What a reader found out stands, as long as its table has not been given other columns.
    inherited = ["space_unit", "time_unit", "time_zone", CONVERTED]
    if not decision.unused or "kept" in table.attrs:
        inherited.append("columns")
    attrs |= {key: str(table.attrs[key]) for key in inherited if key in table.attrs}

    if time is None:
        attrs["time_unit"] = "frame"
    elif time.attrs.get("time_of_day"):
        attrs["time_unit"] = "s"
    elif is_temporal(time):
        attrs |= {"time_unit": "s", **time.attrs}
    if time is None or time.dtype.kind != "M":
        attrs.pop("time_zone", None)
    return {key: value for key, value in attrs.items() if value}
