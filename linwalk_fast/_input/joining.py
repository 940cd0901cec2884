"""Several inputs as one batch: tables in a list or a dict, and the files of one command.

Inputs are joined only if they are alike, which `InputKind` decides for all of them. Pooling microns
with pixels, or dates with numbers, would give wrong numbers without any sign of it.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._input.conditions import further_columns, stack_tables
from linwalk_fast._input.long_form import LongForm, long_form
from linwalk_fast._input.movies import MOVIES, joined_movies
from linwalk_fast._input.reread import ERROR, RECORDED, prepare_for_method
from linwalk_fast._input.table import MemoryTable
from linwalk_fast._input.time import is_temporal

Attrs = Mapping[Hashable, Any]


class InputKind(NamedTuple):
    """All that must be the same in two inputs for them to be joined, each part in words."""

    columns: str  # which coordinates it has, and what its times are
    space_unit: str
    time_unit: str

    @classmethod
    def of(cls, columns: str, attrs: Mapping[Any, Any]) -> "InputKind":
        """The kind of an input with such `columns`, and with the units in its `attrs`."""

        def described(what: str, unit: object) -> str:
            return f"{what} in {unit}" if unit else f"{what} without a unit"

        space_unit = described("values", attrs.get("space_unit"))
        return cls(columns, space_unit, described("times", attrs.get("time_unit")))


class Mismatch(NamedTuple):
    """How one input differs from the first."""

    name: Any
    has: str
    first_name: Any
    first_has: str

    def __str__(self) -> str:
        return (
            f"{self.name} has {self.has}, but {self.first_name} has {self.first_has}. "
            "Analyse them apart."
        )


def first_mismatch(kinds: Mapping[Any, InputKind]) -> Mismatch | None:
    """The first of the named inputs that is not of the same kind as the first, if any."""
    (first_name, first), *others = kinds.items()
    for name, kind in others:
        for own, wanted in zip(kind, first, strict=True):
            if own != wanted:
                return Mismatch(name, own, first_name, wanted)
    return None


def shared_attrs(attrs: Mapping[str, Attrs]) -> dict[Hashable, Any]:
    """The attrs on which all named inputs agree. Notes on their columns that differ are listed."""
    first, *others = attrs.values()
    shared = {
        key: value
        for key, value in first.items()
        if all(other.get(key) == value for other in others)
    }
    if "columns" in first and "columns" not in shared:
        shared["columns"] = " | ".join(f"{name}: {own['columns']}" for name, own in attrs.items())
    return shared


def join_files(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join tables from `read_tracks`, given by file name. Their tracks become FILE:TRACK.

    As one batch, they share one simulation of thresholds or one model of states.
    """
    if len(tables) == 1:
        return next(iter(tables.values()))
    # Only `detect` has times moved onto a grid, and it has no use for the recorded ones.
    tables = {name: table.drop(columns=RECORDED, errors="ignore") for name, table in tables.items()}
    mismatch = first_mismatch({name: _kind_of_file(table) for name, table in tables.items()})
    if mismatch is not None:
        raise ValueError(str(mismatch))

    renamed = [
        table.assign(track=name + ":" + table["track"].astype(str))
        for name, table in tables.items()
    ]
    joined = stack_tables(renamed)
    joined.attrs = shared_attrs({name: table.attrs for name, table in tables.items()})
    joined.attrs[MOVIES] = joined_movies(
        (own["track"], new["track"], own.attrs)
        for own, new in zip(tables.values(), renamed, strict=True)
    )
    return joined


def _kind_of_file(table: pd.DataFrame) -> InputKind:
    """The kind of a table from `read_tracks`, whose coordinates follow track, frame and time."""
    coordinates = [name for name in table.columns[3:7] if name in ("x", "y", "z", "value", ERROR)]
    times = "dates" if table["time"].dtype.kind == "M" else "numbers"
    return InputKind.of(f"coordinates {coordinates} and {times} for times", table.attrs)


def join_tables(
    tables: Mapping[Any, Any], named: Mapping[str, Any] | None, grid: bool
) -> tuple[LongForm, pd.DataFrame | None]:
    """Join users' tables, given by name. The columns of each are decided on their own.

    If each table holds one track, its name is the track's. Otherwise tracks become NAME/TRACK.
    For a method without a `grid`, any further columns come too, with a row for each position.
    """
    prepared = {
        name: prepare_for_method(_as_table(table), named, grid) for name, table in tables.items()
    }
    forms = {name: long_form(MemoryTable(table), own) for name, (table, own) in prepared.items()}
    parts = list(forms.values())
    mismatch = first_mismatch({name: _kind_of_form(form) for name, form in forms.items()})
    if mismatch is not None:
        raise ValueError(
            f"Table {mismatch.name!r} ({forms[mismatch.name].attrs['columns']}) differs from the "
            f"first ({parts[0].attrs['columns']}) in its columns or units. Analyse them apart."
        )

    any_has_several = any(part.track is not None and part.track.nunique() > 1 for part in parts)
    tracks = [_track_names(name, form, any_has_several) for name, form in forms.items()]
    excluded = [
        np.zeros(len(part.values), bool) if part.excluded is None else part.excluded
        for part in parts
    ]
    movies = joined_movies(
        (part.track, names, part.attrs) for part, names in zip(parts, tracks, strict=True)
    )
    joined = replace(
        parts[0],
        attrs=parts[0].attrs | {MOVIES: movies},
        track=_stacked(tracks),
        frame=_stacked([part.frame for part in parts]),
        time=_stacked([part.time for part in parts]),
        errors=_stacked([part.errors for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        resolution=max(part.resolution for part in parts),
        excluded=np.concatenate(excluded),
    )
    if grid or not any(part.unused for part in parts):
        return joined, None
    further = [_further_table(prepared[name][0], form) for name, form in forms.items()]
    return joined, stack_tables(further)


def _as_table(member: Any) -> pd.DataFrame:
    """A member of a list as a table. One that is already stays itself, and so keeps its `attrs`."""
    return member if isinstance(member, pd.DataFrame) else pd.DataFrame(member)


def _further_table(table: pd.DataFrame, form: LongForm) -> pd.DataFrame:
    """The unused columns of a table, with a row for each row of its long form."""
    by_header = {str(table.columns[k]): k for k in further_columns(table, form.unused)}
    further = table.iloc[:, list(by_header.values())].set_axis(list(by_header), axis=1)
    return further if form.bodies == 1 else pd.concat([further] * form.bodies)


def _kind_of_form(form: LongForm) -> InputKind:
    """The kind of a table in long form. Its optional columns must be in all tables or in none."""
    optional = {"frames": form.frame, "position errors": form.errors, "times": form.time}
    columns = [*form.components, *(name for name, column in optional.items() if column is not None)]
    if form.time is not None and is_temporal(form.time):
        columns.append("dates")
    return InputKind.of(f"the columns {columns}", form.attrs)


def _track_names(name: object, form: LongForm, with_own_tracks: bool) -> pd.Series:
    """Each row's track in the joined table. A row in no track stays in none."""
    n_rows = len(form.values)
    if not with_own_tracks:
        return pd.Series([name]).repeat(n_rows)
    own = pd.Series(0, range(n_rows)) if form.track is None else form.track
    return (f"{name}/" + own.astype(str)).where(own.notna().to_numpy())


def _stacked(columns: Sequence[pd.Series | None]) -> pd.Series | None:
    return None if columns[0] is None else pd.concat(columns)
