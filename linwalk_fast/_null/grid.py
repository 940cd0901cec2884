"""What a quantile table covers, and its form as a Dataset."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.files import NEWEST_FORMAT
from linwalk_fast._null.columns import TAIL_LEVELS, Columns
from linwalk_fast._result.assembly import attrs_of, window_label
from linwalk_fast.models import (
    Calibration,
    Model,
    Null,
    attrs_of_model,
    for_windows,
    from_attrs,
    parts_of,
)
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Cells
from linwalk_kernels.null.histogram import MOST_CELLS


@dataclass(frozen=True)
class TableGrid:
    """The null that a quantile table is for, and its lengths and window sets."""

    model: Model
    calibration: Calibration
    dim: int
    cells: Cells  # in samples

    @classmethod
    def of(
        cls,
        lengths: object,
        window_sets: object,
        model: str | Model,
        dim: object,
        calibration: str | None,
        seed: object,
        correlation: object,
    ) -> "TableGrid":
        """Validate the arguments of `quantile_table`. Lengths are sorted, and repeats dropped."""
        sets = [
            checks.several("A window set", s) for s in checks.several("window_sets", window_sets)
        ]
        resolved = for_windows(model, [window for windows in sets for window in windows])
        parts = parts_of(resolved)
        dim = parts.data.dim(dim)
        sizes = dict.fromkeys(parts.windows.validate(windows, dim) for windows in sets)
        samples = {parts.windows.length_in_samples(n) for n in checks.several("lengths", lengths)}
        cells = Cells(tuple(sorted(samples)), tuple(sizes))
        if cells.size > MOST_CELLS:
            raise ValueError(
                f"The table would have {cells.size:,} cells, one for each length and set of "
                f"windows. Split it into tables of at most {MOST_CELLS:,}."
            )
        how = parts.nulls.calibration(calibration, seed, None, correlation)
        grid = cls(resolved, how, dim, cells)
        grid.null  # noqa: B018 (refuses a null that needs data)
        return grid

    @cached_property
    def null(self) -> Null:
        """The null distribution to simulate. Raises ValueError if it would need data."""
        return parts_of(self.model).nulls.without_data(self.calibration, self.dim)

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides a path's maxima, in JSON's types."""
        return {
            **attrs_of_model(self.model),
            **self.calibration.attrs,
            "dim": self.dim,
            "lengths": list(self.cells.lengths),
            "window_sets": [list(windows) for windows in self.cells.window_sets],
        }

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "TableGrid":
        """Return the grid whose `settings` a shard or a checkpoint has stored."""
        how = Calibration(settings["calibration"], settings["seed"], 1, settings.get("correlation"))
        cells = Cells(tuple(settings["lengths"]), tuple(map(tuple, settings["window_sets"])))
        return cls(from_attrs(settings), how, settings["dim"], cells)

    def table(
        self, columns: Columns, alphas: list[float], attrs: dict[str, Any], backends: Iterable[str]
    ) -> xr.Dataset:
        """Return the table as a Dataset, with NaN where a set's largest window does not fit."""
        cells = self.cells
        rules = parts_of(self.model).windows
        exists = np.array(cells.lengths) >= [[rules.shortest(s[-1])] for s in cells.window_sets]

        def variable(values: Doubles, dim: str) -> tuple[tuple[str, ...], Doubles]:
            """Return the dimensions and values of a variable whose levels lie along `dim`."""
            return ("window_set", "length", dim), np.where(exists[..., None], values, np.nan)

        settings = {**self.calibration.attrs, "dim": self.dim, **attrs}
        return xr.Dataset(
            {
                "threshold": variable(columns.thresholds, "alpha"),
                "threshold_error": variable(columns.errors, "alpha"),
                "tail": variable(columns.tail, "tail_level"),
            },
            {
                "window_set": [window_label(rules.in_units(s)) for s in cells.window_sets],
                "length": rules.length_in_units(cells.lengths),
                "alpha": alphas,
                "tail_level": TAIL_LEVELS,
            },
            attrs_of(self.model, ",".join(sorted(set(backends))), **settings)
            | {"format_version": NEWEST_FORMAT},
        )
