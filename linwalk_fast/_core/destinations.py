"""Which files a path stands for. It loads no library, so that a wrong path is refused at once."""

from collections.abc import Iterable
from pathlib import Path

NETCDF = (".nc", ".nc4", ".netcdf", ".cdf", ".h5")
WHOLE = (*NETCDF, ".xlsx", ".geojson")
ONE_TABLE_EACH = (".csv", ".tsv", ".parquet")
_NOT_WRITTEN = (
    *(".xls", ".ods", ".txt", ".json", ".xml", ".mat", ".npy", ".npz", ".pkl", ".pickle", ".hdf5"),
    *(".feather", ".gz", ".zip", ".png", ".pdf", ".svg", ".jpg", ".html"),
)


def suffix_of(path: Path) -> str:
    """Empty for a folder, whether it exists or is to be made."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return ""
    if suffix in _NOT_WRITTEN or str(path) == "-":
        raise ValueError(
            f"Results cannot be written as {suffix or 'standard output'}. End the name in .csv, "
            ".tsv, .parquet, .xlsx, .geojson or .nc, or name a folder."
        )
    return suffix if suffix in WHOLE + ONE_TABLE_EACH else ""


def destinations(path: Path, parts: Iterable[str]) -> list[Path]:
    """The files that `save` writes for a result with these tables."""
    suffix = suffix_of(path)
    if suffix in WHOLE:
        return [path]
    if suffix:
        return [
            path.with_stem(f"{path.stem}_{name}") if k else path for k, name in enumerate(parts)
        ]
    return [path / f"{name}.csv" for name in parts]
