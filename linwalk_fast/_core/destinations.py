"""Which files a result is written to, given the path that the user names.

This module loads no library, so that the command refuses a wrong path at once.
"""

from collections.abc import Iterable
from pathlib import Path

NETCDF = (".nc", ".nc4", ".netcdf", ".cdf", ".h5")
ZARR = ".zarr"
WHOLE = (*NETCDF, ZARR, ".xlsx", ".geojson")  # formats that hold a whole result under one name
ONE_TABLE_EACH = (".csv", ".tsv", ".parquet")
_NOT_WRITTEN = (
    *(".xls", ".ods", ".txt", ".json", ".xml", ".mat", ".npy", ".npz", ".pkl", ".pickle", ".hdf5"),
    *(".feather", ".gz", ".zip", ".png", ".pdf", ".svg", ".jpg", ".html"),
)


def suffix_of(path: Path) -> str:
    """The format that a path asks for, by its suffix; "" for a folder, existing or to be made."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix != ZARR:
        return ""
    if suffix in _NOT_WRITTEN or str(path) == "-":
        raise ValueError(
            f"Results cannot be written as {suffix or 'standard output'}. End the name in .csv, "
            ".tsv, .parquet, .xlsx, .geojson, .nc or .zarr, or name a folder."
        )
    return suffix if suffix in WHOLE + ONE_TABLE_EACH else ""


def check_replaceable_store(path: Path) -> None:
    """Refuse to put a Zarr store in the place of anything but another, or an empty folder.

    The whole folder is replaced, so it must not hold anything else, such as CSV files.
    """

    def is_zarr(folder: Path) -> bool:
        return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))

    if not path.exists():
        return
    if not path.is_dir():
        raise ValueError(f"Cannot write the store {path}: a file has that name.")
    own = (".zgroup", ".zattrs", ".zmetadata", "zarr.json", ".DS_Store")
    for entry in sorted(path.iterdir()):
        if entry.name not in own and not (entry.is_dir() and is_zarr(entry) and is_zarr(path)):
            raise ValueError(
                f"{path} holds {entry.name}, which is no part of a Zarr store and would be lost. "
                "Choose another name, or move that away. For a folder of CSV files, leave out "
                "the .zarr."
            )


def destinations(path: Path, parts: Iterable[str]) -> list[Path]:
    """The files that `save` writes for a result whose tables have the names `parts`.

    With out.csv, the first table goes there and the others to out_segments.csv and so on.
    """
    suffix = suffix_of(path)
    if suffix in WHOLE:
        return [path]
    if suffix:
        _, *further = parts
        return [path, *(path.with_stem(f"{path.stem}_{name}") for name in further)]
    return [path / f"{name}.csv" for name in parts]
