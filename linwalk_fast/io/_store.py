"""Results and tables on disk."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr
from xarray.backends import H5NetCDFStore

from linwalk_fast._files import StrPath, check_format, write_atomically
from linwalk_fast._warnings import InputWarning, warn

_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf", ".h5")
_FORMULA_MARKS = ("=", "+", "-", "@")
_XLSX_ROWS = 2**20 - 1


def load(path: StrPath) -> xr.Dataset:
    """Read a result or table from netCDF, wholly into memory, after checking its format version."""
    with Path(path).open("rb") as file:
        try:
            dataset = xr.load_dataset(file, engine="h5netcdf")
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"{path} is cut short, or is not a netCDF file of linwalk_fast."
            ) from error
    check_format(dataset.attrs, str(path))
    return dataset


def save(result: xr.Dataset, path: StrPath) -> list[Path]:
    """Write a result or table atomically, and return the files written. The suffix decides how.

    `.nc` holds everything. `.xlsx` has a sheet for each of `tables(result)`. With `.csv`, the first
    of them goes to `path` and the others beside it, as in `out_segments.csv`. Any other path is a
    folder for `changes.csv`, `segments.csv` and `tracks.csv`.
    """
    path = Path(path)
    suffix = _suffix(path)
    if suffix in _NETCDF:
        files = {path: _netcdf(result)}
    elif suffix == ".xlsx":
        files = {path: _workbook(tables(result))}
    else:
        parts = tables(result)
        files = dict(zip(destinations(path, parts), map(_csv, parts.values()), strict=True))
        names = result["track"].values.flat if "track" in result.coords else ()
        if any(isinstance(name, str) and name.startswith(_FORMULA_MARKS) for name in names):
            message = (
                "A spreadsheet may take some track names in CSV for formulas; use .xlsx there."
            )
            warn(message, InputWarning)
        if suffix != ".csv":
            path.mkdir(exist_ok=True)
    write_atomically(files)
    return list(files)


def _suffix(path: Path) -> str:
    return "" if path.is_dir() else path.suffix.lower()


def destinations(path: Path, parts: Iterable[str]) -> list[Path]:
    """The files that `save` writes for a result with these tables."""
    if _suffix(path) in (*_NETCDF, ".xlsx"):
        return [path]
    if _suffix(path) == ".csv":
        return [
            path.with_stem(f"{path.stem}_{name}") if k else path for k, name in enumerate(parts)
        ]
    return [path / f"{name}.csv" for name in parts]


def tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A result of `detect` as the DataFrames "changes", "segments" and "tracks".

    Any other result, such as a quantile table, gives one called "table".
    """
    settings = {key: value for key, value in result.attrs.items() if key not in result.variables}
    if "change" not in result.dims or "segment" not in result.dims:
        table = result.to_dataframe() if result.dims else result.expand_dims("row").to_dataframe()
        return {"table": table.reset_index(drop=not result.dims).assign(**settings)}
    batch = (
        result
        if "track" in result.dims
        else result.drop_vars("track", errors="ignore").expand_dims("track")
    )
    tracks = _rows(batch, "track")
    if "track" in result.dims:
        tracks.insert(0, "track", result["track"].values)
    return {
        "changes": _rows(result, "change"),
        "segments": _rows(result, "segment"),
        "tracks": tracks.assign(**settings),
    }


def _rows(result: xr.Dataset, dim: str) -> pd.DataFrame:
    columns = {}
    for name, variable in result.data_vars.items():
        header = str(name).removeprefix(f"{dim}_")
        if dim == "track" and variable.dims != (dim,):
            continue
        if variable.dims == (dim,):
            columns[header] = variable.values
        elif variable.dims[:1] == (dim,):
            for k, label in enumerate(result[variable.dims[1]].values):
                columns[f"{header}_{label}"] = variable.values[:, k]
    return pd.DataFrame(columns)


def _netcdf(result: xr.Dataset) -> bytes:
    import h5netcdf

    # `to_netcdf` would ask any active Dask scheduler for a lock, which fails for a buffer.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        result.compute().dump_to_store(H5NetCDFStore(file, mode="w"))
    return buffer.getvalue()


def _csv(table: pd.DataFrame) -> bytes:
    # Quotes mark what is text, so that 007 stays 007.
    return table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").encode()


def _workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    from openpyxl.utils.exceptions import IllegalCharacterError

    if max(map(len, sheets.values())) > _XLSX_ROWS:
        raise ValueError(f"A sheet ends at {_XLSX_ROWS:,} rows; save as CSV or netCDF.")
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, table in sheets.items():
            try:
                # A spreadsheet's numbers cannot hold a 64-bit seed.
                table.astype({"seed": str} if "seed" in table else {}).to_excel(
                    writer, sheet_name=name, index=False
                )
            except IllegalCharacterError:
                raise ValueError(
                    "A track's name has a control character; save as CSV or netCDF."
                ) from None
            for cell in (cell for row in writer.sheets[name].iter_rows() for cell in row):
                if cell.data_type in "fe":  # text that only looks like a formula or an error
                    cell.data_type = "s"
    return buffer.getvalue()
