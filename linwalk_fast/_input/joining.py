"""Several inputs as one batch: tables in a list or a dict, and the files of one command.

Inputs are joined only if they have the same columns and kind of times, and once `common_units` has
brought them to the same units.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.common_units import Factors, common_units
from linwalk_fast._input.conditions import further_columns, stack_tables
from linwalk_fast._input.long_form import LongForm, long_form
from linwalk_fast._input.movies import MOVIES, joined_movies
from linwalk_fast._input.reread import ERROR, RECORDED, prepare_for_method
from linwalk_fast._input.table import MemoryTable
from linwalk_fast._input.time import is_temporal

Attrs = Mapping[Hashable, Any]


def check_same_columns(columns: Mapping[str, str]) -> None:
    """Refuse the named inputs unless their columns, which are given in words, are all the same."""
    (first_name, first), *others = columns.items()
    for name, own in others:
        if own != first:
            differ_in_z = ("'z'" in own) != ("'z'" in first)
            aside = " (A z that never changes does not count.)" if differ_in_z else ""
            raise ValueError(
                f"{name} has {own}, but {first_name} has {first}. Analyse them apart.{aside}"
            )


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


def join_files(tables: Mapping[str, pd.DataFrame], *, named: bool = False) -> pd.DataFrame:
    """Join tables from `read_tracks`, given by file name. Their tracks become FILE:TRACK.

    Those of a single file do so only if they are to be `named`.
    """
    if len(tables) == 1 and not named:
        return next(iter(tables.values()))
    # Only `detect` has times moved onto a grid, and it has no use for the recorded ones.
    tables = {name: table.drop(columns=RECORDED, errors="ignore") for name, table in tables.items()}
    check_same_columns({name: _columns_of_file(table) for name, table in tables.items()})
    units = common_units({name: table.attrs for name, table in tables.items()})
    tables = {
        name: rescaled_table(table, factors)
        for (name, table), factors in zip(tables.items(), units.factors, strict=True)
    }

    renamed = [
        table.assign(track=name + ":" + table["track"].astype(str))
        for name, table in tables.items()
    ]
    joined = stack_tables(renamed)
    joined.attrs = shared_attrs({name: table.attrs for name, table in tables.items()})
    joined.attrs.update(units.attrs.items())
    joined.attrs[MOVIES] = joined_movies(
        (own["track"], new["track"], own.attrs)
        for own, new in zip(tables.values(), renamed, strict=True)
    )
    return joined


def _lengths_in(table: pd.DataFrame) -> list[str]:
    """The coordinates and errors of a table from `read_tracks`, which follow its times."""
    return [name for name in table.columns[3:7] if name in ("x", "y", "z", "value", ERROR)]


def _columns_of_file(table: pd.DataFrame) -> str:
    """The coordinates of a table from `read_tracks` and its kind of times, in words."""
    return f"coordinates {_lengths_in(table)} and {kind_of_times(table['time'])} for times"


def kind_of_times(times: pd.Series | xr.DataArray | np.ndarray) -> str:
    """In a word, for messages."""
    return {"M": "dates", "m": "durations"}.get(times.dtype.kind, "numbers")


def rescaled_table(table: pd.DataFrame, factors: Factors) -> pd.DataFrame:
    """A table from `read_tracks` with its lengths and times multiplied by these factors."""
    by_column = dict.fromkeys(_lengths_in(table), factors.space)
    by_column |= {name: factors.time for name in ("time", RECORDED) if name in table}
    scaled = {name: table[name] * factor for name, factor in by_column.items() if factor != 1}
    return table.assign(**scaled) if scaled else table


def series_in_common_units(series: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Bring series from `read_series`, given by file name, to the same units."""
    check_same_columns(
        {name: f"{kind_of_times(each['time'])} for times" for name, each in series.items()}
    )
    units = common_units(
        {
            name: {"space_unit": each.attrs.get("units"), **each.attrs}
            for name, each in series.items()
        }
    )
    converted = {}
    for (name, each), factors in zip(series.items(), units.factors, strict=True):
        times = {"time": _scaled(each["time"], factors.time)}
        values = each.copy(data=each.values * factors.space)
        converted[name] = values.assign_coords(times).assign_attrs(units.attrs)
    return converted


def _scaled(numbers: Any, factor: float) -> Any:
    """Numbers times a factor. Dates, whose factor is always one, and None stay as they are."""
    return numbers if numbers is None or factor == 1 else numbers * factor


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
    forms = _forms_in_common_units(forms)
    parts = list(forms.values())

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


def _forms_in_common_units(forms: Mapping[Any, LongForm]) -> dict[Any, LongForm]:
    """Check that tables in long form are alike, and bring them to the same units."""
    named = {f"Table {name!r}": form for name, form in forms.items()}
    check_same_columns({name: _columns_of_form(form) for name, form in named.items()})
    # Degrees become metres later on, however their headers spell them.
    ignored = {"space_unit": ""} if "longitude" in next(iter(forms.values())).components else {}
    units = common_units({name: form.attrs | ignored for name, form in named.items()})
    return {
        name: replace(
            form,
            values=_scaled(form.values, factors.space),
            errors=_scaled(form.errors, factors.space),
            time=_scaled(form.time, factors.time),
            attrs=form.attrs | units.attrs,
        )
        for (name, form), factors in zip(forms.items(), units.factors, strict=True)
    }


def _as_table(member: Any) -> pd.DataFrame:
    """A member of a list as a table. One that is already stays itself, and so keeps its `attrs`."""
    return member if isinstance(member, pd.DataFrame) else pd.DataFrame(member)


def _further_table(table: pd.DataFrame, form: LongForm) -> pd.DataFrame:
    """The unused columns of a table, with a row for each row of its long form."""
    by_header = {str(table.columns[k]): k for k in further_columns(table, form.unused)}
    further = table.iloc[:, list(by_header.values())].set_axis(list(by_header), axis=1)
    return further if form.bodies == 1 else pd.concat([further] * form.bodies)


def _columns_of_form(form: LongForm) -> str:
    """The columns of a long form in words. Optional ones must be in all tables or in none."""
    optional = {"frames": form.frame, "position errors": form.errors, "times": form.time}
    columns = [*form.components, *(name for name, column in optional.items() if column is not None)]
    if form.time is not None and is_temporal(form.time):
        columns.append("dates")
    return f"the columns {columns}"


def _track_names(name: object, form: LongForm, with_own_tracks: bool) -> pd.Series:
    """Each row's track in the joined table. A row in no track stays in none."""
    n_rows = len(form.values)
    if not with_own_tracks:
        return pd.Series([name]).repeat(n_rows)
    own = pd.Series(0, range(n_rows)) if form.track is None else form.track
    return (f"{name}/" + own.astype(str)).where(own.notna().to_numpy())


def _stacked(columns: Sequence[pd.Series | None]) -> pd.Series | None:
    return None if columns[0] is None else pd.concat(columns)
