"""Several input files as one batch."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.statistics import q_values
from linwalk_fast._input.reread import ERROR, RECORDED


def join_tracks(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, so that one simulation serves all. Tracks become FILE:TRACK."""
    if len(tables) > 1:  # only detect has times moved onto a grid, and it has no use for the others
        tables = {name: t.drop(columns=RECORDED, errors="ignore") for name, t in tables.items()}
    (first_name, first), *others = tables.items()

    def kind(table: pd.DataFrame) -> str:
        own = [name for name in table.columns[3:7] if name in ("x", "y", "z", "value", ERROR)]
        return (
            f"coordinates {own} and "
            f"{'dates' if table['time'].dtype.kind == 'M' else 'numbers'} for times"
        )

    for name, table in others:
        if kind(table) != kind(first):
            raise ValueError(
                f"{name} has {kind(table)}, but {first_name} has {kind(first)}. Analyse them apart."
            )
    joined = (
        pd.concat(
            [
                table.assign(track=name + ":" + table["track"].astype(str))
                for name, table in tables.items()
            ],
            ignore_index=True,
        )
        if others
        else first
    )
    # Each track keeps its own unit; the batch names one only if they all share it.
    joined.attrs = {
        k: v for k, v in first.attrs.items() if all(t.attrs.get(k) == v for _, t in others)
    }
    if others and "columns" not in joined.attrs:
        joined.attrs["columns"] = " | ".join(
            f"{name}: {t.attrs['columns']}" for name, t in tables.items()
        )
    return joined


def join_results(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Results for single series as a batch, with their files as tracks."""
    names = list(results)
    parts = list(results.values())
    if len({part["change_time"].dtype.kind == "M" for part in parts}) > 1:
        raise ValueError(
            "Some of the files have dates for times and some numbers. Analyse them apart."
        )
    variables = {}
    for name, variable in parts[0].data_vars.items():
        if "time" in variable.dims:
            continue
        arrays = [np.atleast_1d(part[name].values) for part in parts]
        variables[str(name)] = variable.dims or ("track",), np.concatenate(arrays)
    for dim in [dim for dim in ("change", "segment", "outlier", "defect") if dim in parts[0].dims]:
        variables = {
            f"{dim}_track": ((dim,), np.repeat(names, [part.sizes[dim] for part in parts]))
        } | variables
    variables["status"] = ("track",), np.full(len(parts), "ok")
    variables["q_value"] = ("track",), q_values(variables["p_value"][1])
    variables["n_changes"] = ("track",), np.array([part.sizes["change"] for part in parts])
    shared = {
        k: v for k, v in parts[0].attrs.items() if all(part.attrs.get(k) == v for part in parts)
    }
    if "columns" in parts[0].attrs and "columns" not in shared:
        shared["columns"] = " | ".join(
            f"{name}: {r.attrs['columns']}" for name, r in results.items()
        )
    counts = [part.attrs["n_paths"] for part in parts if "n_paths" in part.attrs]
    least = {"n_paths": min(counts)} if counts else {}
    backends = {"backend": ",".join(sorted({part.attrs["backend"] for part in parts}))}
    return xr.Dataset(
        variables, {"track": names, "component": parts[0]["component"]}, shared | least | backends
    )
