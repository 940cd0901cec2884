"""Thresholds read from a table, after checking that it was made for this test."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core.files import check_format
from linwalk_fast._core.lazy import is_lazy
from linwalk_fast._result.assembly import window_label
from linwalk_fast.models import Model, Windows, from_attrs, parts_of
from linwalk_kernels.arrays import Doubles, Ints

PValues = Callable[[Doubles], Doubles]


class Lookup:
    """A result of `quantile_table`, or of `threshold`, which is a table of one cell."""

    def __init__(self, table: xr.Dataset) -> None:
        check_format(table.attrs, "The table")
        if "threshold_error" not in table or "alpha" not in table.coords:
            raise ValueError(
                "threshold= takes a number, or a result of threshold or quantile_table."
            )
        table = table.compute() if is_lazy(table) else table
        self.attrs = table.attrs
        self._model = from_attrs(table.attrs)
        self._values = self._by_cell(table["threshold"], "alpha")
        self._tail = (
            self._by_cell(table["tail"], "tail_level") if "tail" in table.data_vars else None
        )
        self._sets = [
            [float(h) for h in str(label).split(",")] for label in self._values["window_set"].values
        ]

    def _by_cell(self, values: xr.DataArray, level: str) -> xr.DataArray:
        """Return a variable of the table as (window_set, length, `level`), with lengths ascending.

        A result of `threshold`, or a selection from a table, gets back the dimensions that it
        lacks.
        """
        if "window_set" not in values.coords and "windows" in self.attrs:
            values = values.assign_coords(
                window_set=self.attrs["windows"], length=self.attrs["length"]
            )
        dims = "window_set", "length", level
        if not set(dims) <= set(values.coords):
            raise ValueError("The table has lost its window_set or length coordinate.")
        if missing := [dim for dim in dims if dim not in values.dims]:
            values = values.expand_dims(missing)
        values = values.transpose(*dims)
        return values.sortby("length") if (np.diff(values["length"].values) < 0).any() else values

    def adopt(self, model: Model, windows: object) -> tuple[Model, Any]:
        """Return the model and windows, with what the caller left open taken from the table."""
        if model.name != self._model.name:
            raise ValueError(f"The table is for model {self._model.name!r}, not {model.name!r}.")
        left_open = [name for name in parts_of(model).data.adopted if getattr(model, name) is None]
        model = replace(model, **{name: getattr(self._model, name) for name in left_open})
        if windows is None and len(self._sets) > 1:
            raise ValueError(
                f"The table has several window sets; choose one with windows=: {self._listed()}."
            )
        return model, self._sets[0] if windows is None else windows

    def check_calibration(self, calibration: str | None, correlation: float | None) -> None:
        """Raise ValueError if the caller's calibration or correlation is not the table's."""
        for name, asked in ("calibration", calibration), ("correlation", correlation):
            made = self.attrs.get(name)
            if asked not in (None, made):
                raise ValueError(f"The table has {name} '{made}', not '{asked}'.")

    def _check_null(self, model: Model, dim: int) -> None:
        """Raise ValueError unless the table's null is that of this model in this dimension."""
        if dim != self.attrs["dim"]:
            raise ValueError(
                f"The table is for dimension {self.attrs['dim']}, but the data has dimension {dim}."
            )
        nulls = parts_of(model).nulls
        how = nulls.calibration(
            self.attrs["calibration"], 0, correlation=self.attrs.get("correlation")
        )
        if nulls.without_data(how, dim) != parts_of(self._model).nulls.without_data(how, dim):
            raise ValueError(f"The table is for model {self._model}, not {model}.")

    def _listed(self) -> str:
        """Return the table's window sets as text, for a message."""
        return "; ".join(map(window_label, self._sets))

    def thresholds(
        self,
        model: Model,
        dim: int,
        windows: Windows,
        alpha: float,
        lengths: Ints,
    ) -> tuple[Doubles, PValues | None]:
        """Return each track's threshold, and a function from their statistics to their p-values.

        A threshold is that of the next tabulated length, which is the safe side, and NaN beyond the
        last. The function is None if the table does not hold its tail.
        """
        self._check_null(model, dim)
        rules = parts_of(self._model).windows
        sets = [rules.validate(each, dim) for each in self._sets]
        if windows not in sets:
            asked = window_label(parts_of(model).windows.in_units(np.array(windows)))
            other = "" if model == self._model else f" for {self._model}"
            raise ValueError(
                f"The table has no window set {asked}; it has {self._listed()}{other}."
            )
        levels = self._values["alpha"].values
        level = np.isclose(levels, alpha, rtol=1e-9, atol=0)
        if not level.any():
            raise ValueError(f"The table has no alpha={alpha:g}; it has {levels.tolist()}.")
        column = self._values.values[sets.index(windows), :, level.argmax()]
        tabulated = np.array([rules.length_in_samples(n) for n in self._values["length"].values])
        known = ~np.isnan(column)
        cell = np.searchsorted(tabulated[known], lengths)
        values = np.append(column[known], np.nan)[cell]
        if self._tail is None:
            return values, None
        tail = self._tail.values[sets.index(windows)][known]
        return values, partial(_p_values, tail, self._tail["tail_level"].values, cell)


def _p_values(tail: Doubles, levels: Doubles, cell: Ints, statistic: Doubles) -> Doubles:
    """Interpolate each track's p-value in the table's tail, on the scale log(−log(1 − p)).

    `tail` has the thresholds as (length, level), and `cell` is each track's row. A statistic beyond
    the last level gets that level, and a track beyond the last row NaN.
    """
    result = np.full(len(cell), np.nan)
    logs = np.log(-np.log1p(-levels))
    descending = np.argsort(-levels)
    for k in np.unique(cell[cell < len(tail)]):
        order = descending[~np.isnan(tail[k][descending])]
        if len(order):
            found = np.interp(statistic[cell == k], tail[k, order], logs[order], left=10)
            result[cell == k] = -np.expm1(-np.exp(found))
    return result
