"""The chosen columns with one row for each position, and without the rows that trackers disown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.choice import Decision
from linwalk_fast._input.columns import split_unit
from linwalk_fast._input.decision import decide
from linwalk_fast._input.geography import metres_in, warn_of_degrees
from linwalk_fast._input.row_order import mend_steps_back
from linwalk_fast._input.table import Table
from linwalk_fast._input.text import parse_names
from linwalk_fast._input.time import numbers_to_dates
from linwalk_fast._input.trackers import movie_numbers
from linwalk_fast._input.values import resolution_of
from linwalk_kernels.arrays import Doubles, Flags

_ROWS_IN_CACHE = 2**14
_UNLIKELY = 0.3
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_MOST_TOTALS = 5
_DISOWNED = {
    "visible": "that Movebank marks as outliers",
    "filtered": "of tracks that TrackMate's filters hide",
}


@dataclass(frozen=True)
class LongForm:
    track: pd.Series | None
    frame: pd.Series | None
    time: pd.Series | None
    values: Doubles  # NaN where a position is missing
    components: list[str]
    resolution: float
    attrs: dict[str, str]
    disowned: Flags | None
    from_file: bool
    errors: pd.Series | None = None  # each row's position error, as stated
    unused: tuple[int, ...] = ()  # the table's other columns
    bodies: int = 1  # how many rows each of the table's has become


def long_form(
    table: Table,
    named: Mapping[str, Any] | None,
    min_likelihood: float | None = None,
    *,
    series: bool = False,
    epoch: str | None = None,
) -> LongForm:
    decision = decide(table, checked_columns(named), series=series)
    taken = decision.taken
    bodies = decision.bodies
    axes = [a for a in next(iter(bodies.values())) if a != "likelihood"]
    if "z" in axes and not all("z" in parts for parts in bodies.values()):
        raise ValueError("Some pairs of columns have a z and some do not; analyse them apart.")
    columns = [[taken[parts[axis]] for axis in axes] for parts in bodies.values()]
    values = _already_side_by_side(columns[0]) if decision.is_one_point else None
    if values is None:
        values = _side_by_side(columns)
    if table.from_file and not np.isfinite(values.sum()):
        values[np.isinf(values)] = np.nan  # TRex's mark for a lost sample
    _blank_unlikely(decision, values, min_likelihood)

    def repeated(column: pd.Series | None) -> pd.Series | None:
        if column is None or len(bodies) == 1:
            return column
        return column.iloc[np.tile(np.arange(len(column)), len(bodies))]

    clocks = {
        role: None if k is None else taken[k]
        for role, k in (("frame", decision.frame), ("time", decision.time))
    }
    if decision.index_is:
        assert table.index is not None
        clocks[decision.index_is] = pd.Series(table.index, table.index, name="index")
    note = ""
    geographic = "longitude" in axes
    reread = "columns" in table.attrs  # what a reader returned has been judged already
    if (time := clocks["time"]) is not None:
        time = time if decision.time_scale == 1 else time * decision.time_scale
        settled = "none" if reread else None
        clocks["time"], note = numbers_to_dates(
            time, _time_unit(decision), epoch or settled, geographic
        )
    elif epoch not in (None, "none"):
        raise ValueError('epoch was given, but no time. Name its column with columns={"time": …}.')
    disowned = _disowned(decision)
    attrs = _attrs(decision, axes, clocks["time"])
    attrs["columns"] += note
    if geographic and "z" in axes:
        height = metres_in(_unit(table, bodies[""]["z"]))
        values = values * [1, 1, height]
    elif axes == ["x", "y"] and decision.is_one_point and not (reread or "x" in (named or ())):
        headers = [table.headers[k] for k in decision.position_columns]
        warn_of_degrees(values, clocks["time"], attrs, headers)
    track = _track_names(decision, len(columns[0][0]))
    frame = repeated(clocks["frame"])
    time = repeated(clocks["time"])
    return LongForm(
        track,
        frame,
        None if time is None else mend_steps_back(time, track, frame),
        values,
        axes,
        max(resolution_of(column.dtype) for body in columns for column in body),
        attrs,
        None if disowned is None else np.tile(disowned, len(bodies)),
        table.from_file,
        repeated(_errors(decision, attrs, geographic)),
        tuple(decision.unused),
        len(bodies),
    )


def checked_columns(named: object) -> Mapping[str, Any]:
    if named is not None and not isinstance(named, Mapping):
        raise ValueError(f'columns must map roles to columns, as {{"x": "east"}}; got {named!r}.')
    return named or {}


def _already_side_by_side(columns: list[pd.Series]) -> Doubles | None:
    """The array whose columns these are, as in a large file or a result of `read_tracks`."""
    arrays = [column.to_numpy() for column in columns]
    owner = arrays[0].base
    if not isinstance(owner, np.ndarray) or owner.size != len(arrays) * len(arrays[0]):
        return None
    if owner.dtype != np.float64 or not owner.flags.carray:
        return None

    def place(array: Doubles) -> tuple[object, ...]:
        return array.ctypes.data, array.strides, array.dtype

    values = owner.reshape(-1, len(arrays))
    return values if list(map(place, arrays)) == list(map(place, values.T)) else None


def _side_by_side(bodies: list[list[pd.Series]]) -> Doubles:
    rows = len(bodies[0][0])
    values = np.empty((len(bodies), rows, len(bodies[0])))
    for out, body in zip(values, bodies, strict=True):
        arrays = [column.to_numpy() for column in body]
        for start in range(0, rows, _ROWS_IN_CACHE):
            for c, array in enumerate(arrays):
                out[start : start + _ROWS_IN_CACHE, c] = array[start : start + _ROWS_IN_CACHE]
    return values.reshape(-1, values.shape[2])


def _blank_unlikely(decision: Decision, values: Doubles, least: float | None) -> None:
    if least is not None and not 0 <= checks.finite("min_likelihood", least) <= 1:
        raise ValueError(f"min_likelihood must lie from 0 to 1; got {least}.")
    bodies = decision.bodies.values()
    if not any("likelihood" in parts for parts in bodies):
        if least is not None:
            raise ValueError("min_likelihood was given, but the file has no likelihoods.")
        return
    certain = np.ones(len(values) // len(bodies))
    likelihood = np.concatenate(
        [
            decision.taken[p["likelihood"]].to_numpy() if "likelihood" in p else certain
            for p in bodies
        ]
    )
    # DeepLabCut writes −1 for a body part that it did not find.
    values[likelihood < 0 if least is None else ~(likelihood >= least)] = np.nan
    present = ~np.isnan(values[:, 0])
    if least is not None and not present.any():
        raise ValueError(f"No position has a likelihood of {least} or more.")
    if least is None and (low := np.count_nonzero(present & (likelihood < _UNLIKELY))):
        warn(
            f"{low:,} positions ({low / present.sum():.1%}) have a likelihood below "
            f"{_UNLIKELY}, and "
            f"were kept. Make them gaps with min_likelihood={_UNLIKELY} in read_tracks "
            f"(--min-likelihood {_UNLIKELY}).",
            InputWarning,
        )


def _disowned(decision: Decision) -> Flags | None:
    result = None
    for name in decision.marks.keys() & _DISOWNED:
        column = decision.taken[decision.marks[name]]
        codes, labels = pd.factorize(column)
        hidden = np.array(
            [str(v).strip().lower() in ("false", "0", "0.0") for v in labels] + [False]
        )[codes]
        if name == "filtered" and decision.track:
            hidden &= decision.taken[decision.track[0]].notna().to_numpy()
        if hidden.any():
            warn(f"{hidden.sum():,} rows {_DISOWNED[name]} were left out.", InputWarning)
            result = hidden if result is None else result | hidden
    for k in decision.track[:1]:
        if (totals := _totals(decision.taken[k])).any():
            decision.taken[k] = parse_names(decision.taken[k].astype(object).mask(totals))
            result = totals if result is None else result | totals
    return result


def _totals(names: pd.Series) -> Flags:
    """A spreadsheet's last rows may sum up the others."""
    totals = np.zeros(len(names), bool)
    last = names.iloc[-_MOST_TOTALS:]
    for back, name in enumerate(last):
        is_total = isinstance(name, str) and name.strip(" :").casefold() in _TOTALS
        if is_total and len(names) > _MOST_TOTALS and (names == name).sum() == 1:
            warn(
                f"Row {last.index[back]}, {name!r}, sums up others and was left out.", InputWarning
            )
            totals[back - len(last)] = True
    return totals


def _track_names(decision: Decision, rows: int) -> pd.Series | None:
    """Several columns, and the body, join as "animal/part"."""
    columns = [decision.taken[k] for k in decision.track]
    bodies = list(decision.bodies)
    if (movies := movie_numbers(decision)) is not None:
        columns.insert(0, movies)
    is_named = len(bodies) > 1 or (bodies != [""] and bool(decision.table.attrs.get("name_bodies")))
    if len(columns) <= 1 and not is_named:
        return columns[0] if columns else None
    codes = np.zeros(rows, np.int64)
    names = [""]
    for column in columns:
        own, labels = pd.factorize(column)
        known = (codes >= 0) & (own >= 0)
        pairs, inverse = np.unique((codes * len(labels) + own)[known], return_inverse=True)
        codes = np.full(rows, -1)
        codes[known] = inverse
        names = [f"{names[p // len(labels)]}/{_label(labels[p % len(labels)])}" for p in pairs]
    if is_named:
        codes = np.where(
            codes < 0, -1, codes + len(names) * np.arange(len(bodies))[:, None]
        ).ravel()
        names = [f"{name}/{body}" for body in bodies for name in names]
    distinct, places = np.unique([name[1:] for name in names], return_inverse=True)
    return pd.Series(pd.Categorical.from_codes(np.append(places, -1)[codes], distinct))


def _label(value: object) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _unit(table: Table, k: int) -> str:
    return table.unit(k) or split_unit(table.headers[k])[1]


def _time_unit(decision: Decision) -> str:
    if decision.time is None or decision.time_scale != 1:
        return decision.time_unit
    return _unit(decision.table, decision.time)


def _errors(decision: Decision, attrs: Mapping[str, str], geographic: bool) -> pd.Series | None:
    if decision.error is None:
        return None
    errors = decision.taken[decision.error].astype(float)
    unit = _unit(decision.table, decision.error)
    if geographic:
        return errors * metres_in(unit)
    if unit and attrs.get("space_unit", unit).casefold() != unit.casefold():
        raise ValueError(
            f"Column {errors.name!r} is in {unit}, but the positions in {attrs['space_unit']}; "
            "convert it to their unit."
        )
    return errors


def _attrs(decision: Decision, axes: list[str], time: pd.Series | None) -> dict[str, str]:
    table = decision.table
    first = next(iter(decision.bodies.values()))
    alike = [axis for axis in axes if axis != "z" or "longitude" not in axes]
    space = {_unit(table, first[axis]) for axis in alike} - {""}
    if len({each.casefold() for each in space}) > 1:
        headers = [table.headers[first[axis]] for axis in axes]
        raise ValueError(f"The columns {headers} are in different units; convert them to one.")
    attrs = {
        "space_unit": min(space, default=""),
        "time_unit": _time_unit(decision),
    }
    if "unit" in decision.marks and len(stated := decision.taken[decision.marks["unit"]].dropna()):
        attrs["space_unit"] = str(stated.iloc[0])
    attrs["columns"] = decision.summary()
    # What a reader found out stands, as long as its table has not been given other columns.
    stated_keys = ["space_unit", "time_unit", "time_zone"] + (
        [] if decision.unused and "kept" not in table.attrs else ["columns"]
    )
    attrs |= {key: str(table.attrs[key]) for key in stated_keys if key in table.attrs}
    if time is None:
        attrs["time_unit"] = "frame"
    elif time.attrs.get("time_of_day"):
        attrs["time_unit"] = "s"
    elif time.dtype.kind in "mM":
        attrs |= {"time_unit": "s", **time.attrs}
    if time is None or time.dtype.kind != "M":
        attrs.pop("time_zone", None)
    return {key: value for key, value in attrs.items() if value}
