"""What a quantile table covers, and the table that its counted maxima give."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast import _checks
from linwalk_fast._results import attrs_of, window_label
from linwalk_fast.models import (
    Calibration,
    Model,
    Null,
    attrs_of_model,
    for_windows,
    from_attrs,
    parts_of,
)
from linwalk_fast.null import _quantiles
from linwalk_kernels.jobs import Cells
from linwalk_kernels.null_samples.histogram import BINS_PER_UNIT, MOST_CELLS, Histogram


@dataclass(frozen=True)
class TableGrid:
    model: Model
    calibration: Calibration
    dim: int
    cells: Cells  # in samples

    @classmethod
    def of(
        cls,
        lengths: Any,
        window_sets: Any,
        model: str | Model,
        dim: Any,
        calibration: str | None,
        seed: Any,
        correlation: Any,
    ) -> "TableGrid":
        sets = [
            _checks.several("A window set", s) for s in _checks.several("window_sets", window_sets)
        ]
        resolved = for_windows(model, [window for windows in sets for window in windows])
        dim = parts_of(resolved).data.dim(dim)
        sizes = dict.fromkeys(parts_of(resolved).windows.checked(windows, dim) for windows in sets)
        samples = sorted(
            {
                parts_of(resolved).windows.length_in_samples(n)
                for n in _checks.several("lengths", lengths)
            }
        )
        cells = Cells(tuple(samples), tuple(sizes))
        if cells.size > MOST_CELLS:
            raise ValueError(
                f"The table would have {cells.size:,} cells; split it into ones of {MOST_CELLS:,}."
            )
        grid = cls(
            resolved,
            parts_of(resolved).nulls.calibration(calibration, seed, None, correlation),
            dim,
            cells,
        )
        grid.null  # noqa: B018 (refuses a null that needs data)
        return grid

    @cached_property
    def null(self) -> Null:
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
        how = Calibration(settings["calibration"], settings["seed"], 1, settings.get("correlation"))
        cells = Cells(tuple(settings["lengths"]), tuple(map(tuple, settings["window_sets"])))
        return cls(from_attrs(settings), how, settings["dim"], cells)

    def table(
        self, histogram: Histogram, alphas: list[float], n_paths: int, backends: Iterable[str]
    ) -> xr.Dataset:
        cells, model = self.cells, self.model
        largest = partial(histogram.largest, cells=cells.size)
        ranks = [_quantiles.rank_of(alpha, n_paths) for alpha in alphas]
        exists = np.array(cells.lengths) >= [
            [parts_of(model).windows.shortest(s[-1])] for s in cells.window_sets
        ]

        def variable(columns: list[Any]) -> tuple[tuple[str, ...], Any]:
            values = np.stack(columns, axis=-1).reshape(*cells.shape, -1)
            return ("window_set", "length", "alpha"), np.where(exists[..., None], values, np.nan)

        return xr.Dataset(
            {
                "threshold": variable([largest(rank) for rank in ranks]),
                "threshold_error": variable(
                    [_quantiles.threshold_error(largest, r, n_paths) for r in ranks]
                ),
            },
            {
                "window_set": [
                    window_label(parts_of(model).windows.in_units(np.array(s)))
                    for s in cells.window_sets
                ],
                "length": parts_of(model).windows.length_in_units(np.array(cells.lengths)),
                "alpha": alphas,
            },
            attrs_of(
                model,
                ",".join(sorted(set(backends))),
                **self.calibration.attrs,
                dim=self.dim,
                n_paths=n_paths,
                bin_width=1 / BINS_PER_UNIT,
            ),
        )


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    """The settings that differ, for a message; empty if none does."""
    keys = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
    return "; ".join(f"{k} is {str(theirs.get(k))[:60]}, not {str(ours.get(k))[:60]}" for k in keys)
