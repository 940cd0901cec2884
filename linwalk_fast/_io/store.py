"""`save` and `load`: results and quantile tables on disk."""

import io
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import H5NetCDFStore

from linwalk_fast._core import checks, lazy
from linwalk_fast._core.destinations import (
    NETCDF,
    ZARR,
    check_replaceable_store,
    destinations,
    suffix_of,
)
from linwalk_fast._core.files import Content, StrPath, check_format, write_atomically
from linwalk_fast._input.values import on_host
from linwalk_fast._io.cells import as_fields, with_numbers
from linwalk_fast._io.csv_writer import delimited_text, joined_fields
from linwalk_fast._io.geojson import geojson
from linwalk_fast._io.zarr_store import read_store, write_store
from linwalk_fast._result.kinds import check_is_result
from linwalk_fast._result.selection import own_tracks_only, restrict_to_own_tracks
from linwalk_fast._result.tables import tables

# The start of a text that a spreadsheet would run: a sign, = or @, unless it is just a number.
_FORMULA = r"^(?![-+]?\d+\.?\d*$)(?= *[-=+@\t\r\n＝＋－＠])"
_XLSX_ROWS = 2**20 - 1
_XLSX_INTEGERS = 10**15  # a cell keeps fifteen digits


def load(path: StrPath, chunks: lazy.Chunks = None) -> xr.Dataset:
    """Read a result that `save` or the command wrote as netCDF or Zarr.

    Results of earlier releases are read too. One in a newer format than this release knows is
    refused.

    Parameters
    ----------
    path : path
        A `.nc` file or a `.zarr` store.
    chunks : "auto" or dict, optional
        Return Dask arrays, which read the file only when needed, in chunks such as `{"track":
        1000}`. `{}` keeps the chunks in which the data was stored. By default everything is read
        into memory.

    Returns
    -------
    xarray.Dataset
        The result as it was saved.

    See Also
    --------
    save : Write a result.
    """
    source = Path(path)
    with ExitStack() as opened:
        if source.is_dir():
            dataset = opened.enter_context(read_store(source, None))
        else:  # given a name, HDF5 would lock the file, which some network disks refuse
            file = opened.enter_context(source.open("rb"))
            dataset = opened.enter_context(_read_netcdf(source, file, None))
        if chunks is None:
            checks.fits_in_memory(dataset.nbytes, str(path), 'Load it with chunks="auto".')
            try:
                return dataset.load()
            except Exception as error:  # each library fails in its own ways on a damaged file
                raise ValueError(f"{path} is cut short or damaged.") from error
        lazy.asked_sizes(chunks, dataset.dims)
    if source.is_dir():
        return read_store(source, chunks)
    return _read_netcdf(source, source.resolve(), chunks)


def _read_netcdf(path: Path, source: BinaryIO | Path, chunks: Any) -> xr.Dataset:
    """Open the netCDF file `path` through `source`. Without `chunks`, arrays are read when used."""
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    try:
        dataset = xr.open_dataset(source, engine=engine, chunks=chunks)
    except Exception as error:  # each library fails in its own ways on a damaged file
        raise ValueError(
            f"{path} is cut short, or is not a netCDF file of linwalk_fast."
        ) from error
    check_format(dataset.attrs, str(path))
    return dataset


def save(result: xr.Dataset, path: StrPath, *, verbatim: bool = False) -> list[Path]:
    """Write a result to a file, or to a folder of tables.

    Files that exist are replaced, but only once the new ones are complete.

    Parameters
    ----------
    result : xarray.Dataset
        The result of an analysis or a simulation, such as a quantile table.
    path : path
        Where to write. The ending decides the format.

        - `.nc` (netCDF) holds everything, and `load` reads it back.
        - `.zarr` also holds everything. It is written chunk by chunk, so a lazy result need not fit
          in memory.
        - `.xlsx` has a sheet for each table that `tables` gives.
        - `.csv`, `.tsv` and `.parquet` put the first table in `path`, and the others beside it
          under names such as `out_segments.csv`.
        - `.geojson` has the segments, changes and bouts of tracks in longitude and latitude.
        - A folder gets a CSV file for each table, such as `changes.csv`.
    verbatim : bool
        Whether to write text to CSV and TSV files exactly as it is. By default, text that a
        spreadsheet would run as a formula gets a leading apostrophe.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    See Also
    --------
    load : Read a saved result.
    """
    check_is_result("save", result)
    files = files_for(result, Path(path), verbatim)
    write_atomically(files)
    return list(files)


def files_for(result: xr.Dataset, path: Path, verbatim: bool) -> dict[Path, Content]:
    """The content of each file that `save` would write. A folder for them is made already."""
    suffix = suffix_of(path)
    result = _on_host(result)
    files: dict[Path, Content]
    if suffix == ZARR:
        check_replaceable_store(path)
        files = {path: partial(write_store, own_tracks_only(result))}
    elif suffix in NETCDF:
        remedy = "Save it as .zarr, which is written chunk by chunk."
        files = {path: netcdf_bytes(lazy.loaded(own_tracks_only(result), "This file", remedy, 2))}
    elif suffix == ".geojson":
        files = {path: geojson(restrict_to_own_tracks(result))}
    elif suffix == ".xlsx":
        files = {path: _workbook(tables(result))}
    else:
        parts = tables(result)
        contents = (table_bytes(table, suffix, verbatim) for table in parts.values())
        files = dict(zip(destinations(path, parts), contents, strict=True))
        if not suffix:
            path.mkdir(exist_ok=True)
    return files


def _on_host(result: xr.Dataset) -> xr.Dataset:
    """A result with its CuPy arrays, or the CuPy chunks of its lazy ones, copied to the host."""
    copies = {}
    for name, variable in result.data_vars.variables.items():
        data = variable.data
        if hasattr(getattr(data, "_meta", data), "__cuda_array_interface__"):
            meta = np.empty((0,) * data.ndim, data.dtype)
            on_cpu = data.map_blocks(on_host, meta=meta) if lazy.is_lazy(data) else on_host(data)
            copies[name] = variable.copy(data=on_cpu)
    return result.assign(copies) if copies else result


def table_bytes(table: pd.DataFrame, suffix: str, verbatim: bool) -> bytes:
    """One table as the content of a file with this suffix; CSV if there is none."""
    if suffix == ".parquet":
        return table.to_parquet(index=False)
    return _delimited(table, suffix, verbatim)


def annotated_bytes(rows: pd.DataFrame, units: pd.DataFrame, suffix: str, verbatim: bool) -> bytes:
    """The user's own cells with the findings, as the content of a file with this suffix.

    Only a workbook has room for the table of the findings' `units`.
    """
    if suffix == ".xlsx":
        return _workbook({"rows": with_numbers(rows, suffix), "units": units})
    if suffix == ".parquet":
        return with_numbers(rows, suffix).rename(columns=str).to_parquet(index=False)
    headers = [str(header) for header in rows.columns]
    if not verbatim:
        headers = [re.sub(_FORMULA, "'", header) for header in headers]
    fields = [as_fields(column, verbatim) for _, column in rows.items()]
    return joined_fields(headers, fields, "\t" if suffix == ".tsv" else ",")


def netcdf_bytes(result: xr.Dataset) -> bytes:
    """A Dataset as the content of a netCDF-4 file."""
    import h5netcdf

    # `to_netcdf` would ask any active Dask scheduler for a lock, which fails for a buffer.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        result.compute().dump_to_store(H5NetCDFStore(file, mode="w"))
    return buffer.getvalue()


def _delimited(table: pd.DataFrame, suffix: str, verbatim: bool) -> bytes:
    """A table as CSV or TSV. Unless `verbatim`, cells and headers cannot pass for formulas."""
    if not verbatim:
        for name, column in table.items():
            if column.dtype.kind == "O":
                labels = (label for label in column.unique() if isinstance(label, str))
                escaped = {label: f"'{label}" for label in labels if re.match(_FORMULA, label)}
                if escaped:
                    table[name] = column.map(lambda label, new=escaped: new.get(label, label))
        table = table.rename(columns=lambda name: re.sub(_FORMULA, "'", str(name)))
    return delimited_text(table, "\t" if suffix == ".tsv" else ",")


def _for_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Convert what a spreadsheet's cells cannot hold: long whole numbers, zones and durations."""
    table = table.copy()
    for k, (name, column) in enumerate(table.items()):
        if column.dtype.kind == "m":
            table.isetitem(k, column.dt.total_seconds().array)
        elif isinstance(column.dtype, pd.DatetimeTZDtype):
            table.isetitem(k, column.map(pd.Timestamp.isoformat, na_action="ignore").array)
        elif column.dtype.kind in "iu":
            is_seed = name == "seed" and "format_version" in table
            if is_seed or (column.abs() >= _XLSX_INTEGERS).any():
                table.isetitem(k, column.astype("string").array)
    return table


def _workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    """Tables as the content of an xlsx file, with a sheet for each. Text stays text."""
    from openpyxl.utils.exceptions import IllegalCharacterError

    if max(map(len, sheets.values())) > _XLSX_ROWS:
        raise ValueError(f"A sheet can have at most {_XLSX_ROWS:,} rows; save as CSV or netCDF.")
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, table in sheets.items():
            try:
                _for_cells(table).to_excel(writer, sheet_name=name, index=False)
            except IllegalCharacterError:
                raise ValueError(
                    "A track's name has a control character; save as CSV or netCDF."
                ) from None
            for cell in (cell for row in writer.sheets[name].iter_rows() for cell in row):
                if cell.data_type in "fe":  # text that only looks like a formula or an error
                    cell.data_type = "s"
    return buffer.getvalue()
