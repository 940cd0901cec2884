"""Files that are not text: those that are read, and the names of those that are not."""

import io
import math
import zipfile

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
_READ = (b"\x89HDF", b"PAR1", b"\x93NUMPY")


def is_binary(head: bytes) -> bool:
    """Whether `read_binary` reads it. Refuses a known format that nothing here reads."""
    found = next((what for mark, what in _NOT_READ.items() if head.startswith(mark)), None)
    if found == _NOT_READ[b"MATLAB "] and b"MAT-file" not in head[:30]:
        found = None
    found = found or (("a video", _IMAGE) if head[4:8] == b"ftyp" else None)
    if found:
        raise ValueError("It is {}, and is not read. {}".format(*found))
    return head.startswith(_READ)


def refuse_other_archives(data: bytes) -> None:
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except Exception:  # the workbook's reader says what is wrong
        return
    if names and all(name.endswith(".npy") for name in names):
        raise ValueError(
            "It is a NumPy archive (.npz), and is not read. Open it with numpy.load and pass its "
            "arrays as a table, or have the tracker write CSV."
        )
    if "content.xml" in names:
        raise ValueError(
            "It is an OpenDocument file (.ods), and is not read. Save it as xlsx or CSV."
        )
    if (
        names
        and not any(name.startswith(("xl/", "[Content_Types]")) for name in names)
        and all("." in n for n in names)
    ):
        raise ValueError(f"It is a zip archive, and is not read. {_UNPACK}")


def read_binary(data: bytes, *, named: bool) -> pd.DataFrame:
    """`named` says whether the user has said which column is which."""
    if data.startswith(b"\x89HDF"):
        return read_hdf5(data)
    return _read_parquet(data) if data.startswith(b"PAR1") else _read_npy(data, named)


def _read_parquet(data: bytes) -> pd.DataFrame:
    from pyarrow import BufferReader, parquet

    try:
        file = parquet.ParquetFile(BufferReader(data))
        about = file.metadata
        stated = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        size = max(stated, 8 * about.num_rows * about.num_columns)
        if about.num_columns <= MOST_COLUMNS and size <= unpacked_limit(len(data)):
            return file.read().to_pandas()
    except Exception as error:  # Arrow has many classes for a damaged file
        raise ValueError(
            f"The Parquet file is cut short or damaged ({str(error)[:200]})."
        ) from None
    raise ValueError(
        f"It unpacks to {size:,} bytes in {about.num_columns:,} columns, over the limit for "
        "its size."
    )


def _read_npy(data: bytes, named: bool) -> pd.DataFrame:
    file = io.BytesIO(data)
    fmt = np.lib.format
    try:
        first_version = fmt.read_magic(file) == (1, 0)
        read_header = fmt.read_array_header_1_0 if first_version else fmt.read_array_header_2_0
        shape, _, dtype = read_header(file)
        complete = 0 < math.prod(shape) * dtype.itemsize <= len(data)
        array = np.load(io.BytesIO(data)) if complete and not dtype.hasobject else None
    except Exception as error:  # the header is Python's syntax, and fails in all its ways
        raise ValueError(f"The .npy file is cut short or damaged ({str(error)[:200]}).") from None
    if dtype.hasobject:
        raise ValueError("It is a .npy file that holds {}. {}".format(*_PICKLE))
    if array is None:
        raise ValueError("The .npy file is cut short or empty.")
    if (
        dtype.names
        and array.ndim == 1
        and all(dtype[name].kind in "biufUmM" for name in dtype.names)
    ):
        return pd.DataFrame(
            {name: array[name].astype(dtype[name].newbyteorder("=")) for name in dtype.names}
        )
    if (
        dtype.kind not in "iuf"
        or not 1 <= array.ndim <= 3
        or (array.ndim > 1 and shape[-1] > MOST_COLUMNS)
    ):
        raise ValueError(
            f"The array holds {dtype} in the shape {shape}; it must hold numbers as (time,), "
            "(time, component) or (track, time, component)."
        )
    return _table_of(array.astype(dtype.newbyteorder("=")), named)


def _table_of(array: np.ndarray, named: bool) -> pd.DataFrame:
    table = pd.DataFrame(array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1))
    if named:
        return table
    if array.ndim < 3:
        warn_if_misread(array)
    if table.shape[1] > len(table):
        raise ValueError(
            f"The array has the shape {array.shape}, but time must come before component."
        )
    if table.shape[1] <= 3:
        table.columns = ["value"] if table.shape[1] == 1 else list("xyz"[: table.shape[1]])
    if array.ndim == 3:
        outer, inner = np.indices(array.shape[:2]).reshape(2, -1)
        if array.shape[0] > array.shape[1] < 10 or is_time_first(array):
            warn(
                f"The array of shape {array.shape} was read as (time, track, component).",
                InputWarning,
            )
            outer, inner = inner, outer
        elif array.shape[0] > array.shape[1]:
            warn(
                f"The array of shape {array.shape} was read as (track, time, component). If time "
                "comes first, open it with numpy.load and pass its swapaxes(0, 1).",
                InputWarning,
            )
        table = table.assign(track=outer, frame=inner + 1)
    return table
