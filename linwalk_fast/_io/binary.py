"""Files that are not text: Parquet and .npy are read, and other known formats refused by name.

A format is known by its first bytes, its *signature*.
"""

import io
import math
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.arrays import is_time_first, warn_if_misread
from linwalk_fast._input.table import MOST_COLUMNS
from linwalk_fast._io.hdf5 import read_hdf5
from linwalk_fast._io.source import unpacked_limit

_EXPORT = "Save the tracks as CSV, Parquet or xlsx."
_UNPACK = "Unpack it first."
_IMAGE = "Track it first, as with TrackMate or DeepLabCut."
_PICKLE = "a Python pickle, which could run code", f"Open it yourself if you trust it. {_EXPORT}"
# For each signature: what the file is, and what to do with it instead.
_NOT_READ = {
    b"MATLAB ": (
        "a MATLAB file",
        "Save it with writetable, or open it with scipy.io.loadmat and pass the array.",
    ),
    b"\xd0\xcf\x11\xe0": ("an Excel 97 workbook (.xls)", "Save it as xlsx or CSV."),
    b"SQLite format": ("an SQLite database or GeoPackage", _EXPORT),
    b"ARROW1": ("an Arrow or Feather file", "Open it with pandas.read_feather and pass the table."),
    b"CDF\x01": ("a netCDF file", "Open a result with load, and other data with xarray."),
    b"CDF\x02": ("a netCDF file", "Open a result with load, and other data with xarray."),
    b"RDX": ("an R data file", _EXPORT),
    b"X\n\0\0": ("an R data file", _EXPORT),
    b"\0\0\x27\x0a": ("a shapefile", _EXPORT),
    b"%PDF": ("a PDF document", _EXPORT),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"\x89PNG": ("a PNG image", _IMAGE),
    b"\xff\xd8\xff": ("a JPEG image", _IMAGE),
    b"II*\0": ("a TIFF image", _IMAGE),
    b"MM\0*": ("a TIFF image", _IMAGE),
    b"RIFF": ("an AVI or WAV recording", _IMAGE),
    b'{"': ("a JSON file", _EXPORT),
    b"{\n": ("a JSON file", _EXPORT),
    b"[{": ("a JSON file", _EXPORT),
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
_HDF5 = b"\x89HDF"
_PARQUET = b"PAR1"
_NPY = b"\x93NUMPY"


def is_binary(head: bytes) -> bool:
    """Whether a file with these first bytes is for `read_binary`. Refuses other known formats."""
    found = next((what for mark, what in _NOT_READ.items() if head.startswith(mark)), None)
    if head.startswith(b"MATLAB ") and b"MAT-file" not in head[:30]:
        found = None  # a table whose title begins with that word
    if found is None and head[4:8] == b"ftyp":  # MP4 and its kin begin with a length
        found = "a video", _IMAGE
    if found is not None:
        what, advice = found
        raise ValueError(f"It is {what}, and is not read. {advice}")
    return head.startswith((_HDF5, _PARQUET, _NPY))


def refuse_other_archives(data: bytes) -> None:
    """Refuse a zip archive that is no xlsx workbook, saying what it is instead."""
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except Exception:  # the workbook's reader says what is wrong
        return
    if not names:
        return
    if all(name.endswith(".npy") for name in names):
        raise ValueError(
            "It is a NumPy archive (.npz), and is not read. Open it with numpy.load and pass its "
            "arrays as a table, or have the tracker write CSV."
        )
    if "content.xml" in names:
        raise ValueError(
            "It is an OpenDocument file (.ods), and is not read. Save it as xlsx or CSV."
        )
    has_workbook_parts = any(name.startswith(("xl/", "[Content_Types]")) for name in names)
    if not has_workbook_parts and all("." in name for name in names):
        raise ValueError(f"It is a zip archive, and is not read. {_UNPACK}")


def read_binary(data: bytes, *, named: bool) -> pd.DataFrame:
    """An HDF5, Parquet or .npy file as a table. `named` says whether the user gave `columns=`."""
    if data.startswith(_HDF5):
        return read_hdf5(data)
    if data.startswith(_PARQUET):
        return _read_parquet(data)
    return _read_npy(data, named)


def _read_parquet(data: bytes) -> pd.DataFrame:
    """Read a Parquet file, unless its metadata show that it would unpack to an absurd size."""
    from pyarrow import BufferReader, parquet

    try:
        file = parquet.ParquetFile(BufferReader(data))
        metadata = file.metadata
        groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
        stated_size = sum(group.total_byte_size for group in groups)
        size = max(stated_size, 8 * metadata.num_rows * metadata.num_columns)
        if metadata.num_columns <= MOST_COLUMNS and size <= unpacked_limit(len(data)):
            return _with_exact_ids(file.read())
    except Exception as error:  # Arrow has many classes for a damaged file
        raise ValueError(
            f"The Parquet file is cut short or damaged ({str(error)[:200]})."
        ) from None
    raise ValueError(
        f"It unpacks to {size:,} bytes in {metadata.num_columns:,} columns, over the limit for its "
        "size."
    )


def _with_exact_ids(arrow: Any) -> pd.DataFrame:
    """An Arrow table for pandas, which would round long whole numbers to floats beside a blank."""
    from pyarrow import types

    table: pd.DataFrame = arrow.to_pandas()
    for name, column in zip(arrow.column_names, arrow.columns, strict=True):
        became_floats = types.is_integer(column.type) and column.null_count and name in table
        if became_floats and table[name].abs().max() >= 2**53:
            table[name] = pd.array(column.to_pylist())
    return table


def _read_npy(data: bytes, named: bool) -> pd.DataFrame:
    """A .npy file as a table: a structured array by its fields, or an array of positions."""
    array = _load_npy(data)
    dtype = array.dtype
    if dtype.names and array.ndim == 1:
        fields = {name: array[name] for name in dtype.names}
        if all(dtype[name].kind in "biufUmM" for name in fields):
            return pd.DataFrame({name: _in_native_order(own) for name, own in fields.items()})
    too_wide = array.ndim > 1 and array.shape[-1] > MOST_COLUMNS
    if dtype.kind not in "iuf" or not 1 <= array.ndim <= 3 or too_wide:
        raise ValueError(
            f"The array holds {dtype} in the shape {array.shape}; it must hold numbers as (time,), "
            "(time, component) or (track, time, component)."
        )
    return _table_of_positions(_in_native_order(array), named)


def _in_native_order(array: np.ndarray) -> np.ndarray:
    """The array in this machine's byte order, the only one that pandas takes."""
    return array.astype(array.dtype.newbyteorder("="))


def _load_npy(data: bytes) -> np.ndarray:
    """Load an array, after its header has shown that it is all there and holds no pickle."""
    file = io.BytesIO(data)
    npy = np.lib.format
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        is_complete = 0 < math.prod(shape) * dtype.itemsize <= len(data)
        if is_complete and not dtype.hasobject:
            return np.load(io.BytesIO(data))
    except Exception as error:  # the header is Python's syntax, and fails in all its ways
        raise ValueError(f"The .npy file is cut short or damaged ({str(error)[:200]}).") from None
    if dtype.hasobject:
        what, advice = _PICKLE
        raise ValueError(f"It is a .npy file that holds {what}. {advice}")
    raise ValueError("The .npy file is cut short or empty.")


def _table_of_positions(array: np.ndarray, named: bool) -> pd.DataFrame:
    """An array as a table with a row for each sample. Its columns get names unless `named`."""
    n_columns = array.shape[-1] if array.ndim > 1 else 1
    table = pd.DataFrame(array.reshape(-1, n_columns))
    if named:
        return table
    if array.ndim < 3:
        warn_if_misread(array)
    if n_columns > len(table):
        raise ValueError(
            f"The array has the shape {array.shape}, but time must come before component."
        )
    if n_columns <= 3:
        table.columns = ["value"] if n_columns == 1 else list("xyz"[:n_columns])
    if array.ndim < 3:
        return table

    track, frame = np.indices(array.shape[:2]).reshape(2, -1)
    first_is_longer = array.shape[0] > array.shape[1]
    if (first_is_longer and array.shape[1] < 10) or is_time_first(array):
        warn(
            f"The array of shape {array.shape} was read as (time, track, component).", InputWarning
        )
        track, frame = frame, track
    elif first_is_longer:
        warn(
            f"The array of shape {array.shape} was read as (track, time, component). If time "
            "comes first, open it with numpy.load and pass its swapaxes(0, 1).",
            InputWarning,
        )
    return table.assign(track=track, frame=frame + 1)
