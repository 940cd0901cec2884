"""A command replaces only what a command wrote, and checks that before the work, not after it."""

import importlib.util
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from linwalk_fast._core.destinations import (
    NETCDF,
    ONE_TABLE_EACH,
    ZARR,
    check_replaceable_store,
    destinations,
    suffix_of,
)

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
PICTURE_MARK = "linwalk_fast, with Matplotlib"
DETECT_TABLES = ("changes", "segments", "tracks", "units")
SEGMENT_TABLES = (*DETECT_TABLES, "outliers", "defects", "bouts", "gaps")
STATE_TABLES = (*SEGMENT_TABLES, "states", "transitions", "samples")
COMPARISON_TABLES = ("comparison", "replicates")
ALL_TABLES = (*STATE_TABLES, *COMPARISON_TABLES, "skipped")

# Columns that every release has written, and that no tracker does. One set must be there.
_COLUMNS = {
    "changes": (
        {"time", "window", "score"},
        {"time", "time_lower", "time_upper", "score"},
        {"time", "time_lower", "time_upper", "probability", "from", "to"},
    ),
    "segments": (
        {"start", "end", "sigma"},
        {"start", "end", "events", "rate"},
        {"start", "end", "state", "duration", "direction", "speed"},
    ),
    "tracks": (
        {"statistic", "threshold", "rejected", "format_version"},
        {"n_states", "n_outliers", "format_version"},
    ),
    "defects": ({"kind", "start", "end"},),
    "bouts": ({"state", "start", "end", "duration", "cut", "extent"},),
    "gaps": ({"start", "end", "duration", "distance"},),
    "states": ({"state", "kind", "share_error", "dwell_error"},),
    "transitions": ({"state", "next_state", "rate", "rate_error"},),
    "samples": ({"time", "state", "probability_0"},),
    "comparison": ({"condition", "quantity", "estimate", "format_version"},),
    "replicates": ({"condition", "replicate", "state", "state_name", "quantity", "value"},),
    "units": ({"table", "column", "unit"},),
    "skipped": ({"file", "reason"},),
    "outliers": ({"time", "offset"},),
    "table": ({"threshold", "threshold_error", "format_version"},),
}
_RAW_COLUMNS = {"x", "y", "frame"}
_UNMARKED_JPEG_SIZES = ((1100, 750), (1100, 500))  # pictures of the first release have no mark


def check_tables(
    path: Path | None, inputs: Iterable[Path], parts: Sequence[str], force: bool
) -> None:
    """Refuse `--output` unless the tables named `parts` can safely be written there."""
    if path is None:
        return
    targets = destinations(path, parts)
    if path.exists() and not path.is_dir() and path not in targets:
        raise ValueError(
            f"Cannot make the folder {path}: a file has that name. Choose another name, or to "
            "write a file, end the name in .csv or .nc."
        )
    _check_place(path, targets, inputs)
    if suffix_of(path) == ZARR:
        _check_store(path, parts[0], force)
        return
    for target, part in zip(targets, parts, strict=False):
        _check_kind(target, partial(_holds_table, part=part, suffix=suffix_of(path)), force)


def _check_store(path: Path, part: str, force: bool) -> None:
    """Refuse to replace a Zarr store, unless it holds the table `part` or the user forces it."""
    if importlib.util.find_spec("zarr") is None:
        raise ValueError('A .zarr store needs Zarr: pip install "linwalk_fast[lazy]".')
    check_replaceable_store(path)
    if force or not path.exists() or not any(path.iterdir()):
        return
    try:
        attrs = json.loads((path / ".zattrs").read_text(encoding="utf-8"))
        is_ours = "format_version" in attrs and (path / _variable_of(part)).is_dir()
    except (OSError, ValueError, TypeError):
        is_ours = False
    if not is_ours:
        raise _not_ours(path)


def _variable_of(part: str) -> str:
    """A variable by which a whole result shows that it holds the table `part`."""
    return "threshold_error" if part == "table" else "change_time"


def _not_ours(path: Path) -> ValueError:
    return ValueError(
        f"{path} exists, and is not what this command writes there. Choose another name, or "
        "replace it with --force."
    )


def check_rows(path: Path | None, inputs: Iterable[Path], force: bool) -> None:
    """Refuse `--annotate` unless the annotated rows can safely be written there."""
    if path is None:
        return
    if (suffix := path.suffix.lower()) not in (*ONE_TABLE_EACH, ".xlsx"):
        raise ValueError(f"{path} must end in .csv, .tsv, .parquet or .xlsx.")
    _check_place(path, [path], inputs)

    def is_ours(file: Path) -> bool:
        # Only smoothed positions tell annotated rows from a tracker's own.
        columns = _columns_in(file, "rows", suffix)
        columns = {name.replace("linwalk_", "") for name in columns}
        return {"segment", "defect"} <= columns and any(c.endswith("_smoothed") for c in columns)

    _check_kind(path, is_ours, force)
    if beside := units_beside(path):
        _check_place(beside, [beside], inputs)
        _check_kind(beside, partial(_holds_table, part="units", suffix=suffix), force)


def units_beside(rows: Path) -> Path | None:
    """Where the units of annotated rows go, unless they are a sheet of the same workbook."""
    return None if rows.suffix.lower() == ".xlsx" else rows.with_stem(f"{rows.stem}_units")


def stale_tables(files: Mapping[str, Path], written: Sequence[Path]) -> list[Path]:
    """Of these `files`, by table, those that an earlier run left and were not `written` now."""

    def is_ours(part: str, path: Path) -> bool:
        try:
            return _holds_table(path, part, suffix_of(path))
        except Exception:  # whatever cannot be read as ours is not ours
            return False

    return [path for part, path in files.items() if path not in written and is_ours(part, path)]


def check_shard(path: Path, inputs: Iterable[Path], force: bool) -> None:
    """Refuse a path unless a shard of a quantile table can safely be written there."""
    _check_place(path, [path], inputs)

    def is_shard(file: Path) -> bool:
        return "shard" in json.loads(zipfile.ZipFile(file).read("header.json"))

    _check_kind(path, is_shard, force)


def check_shard_of_result(path: Path | None, inputs: Iterable[Path], force: bool) -> None:
    """Refuse a path unless a shard of an analysis, which is netCDF, can safely be written there."""
    if path is None or path.is_dir() or suffix_of(path) not in ("", *NETCDF):
        raise ValueError("--shard needs -o FILE.nc, to keep the shard for `linwalk merge`.")
    _check_place(path, [path], inputs)
    _check_kind(path, partial(_holds_table, part="changes", suffix=".nc"), force)


def check_picture(
    path: Path | None,
    inputs: Iterable[Path],
    force: bool,
    *,
    formats: Sequence[str] = PICTURES,
    place: bool = True,
) -> None:
    """Refuse a path unless a picture can safely go there. `place` also checks its folder."""
    if path is None:
        return
    if path.suffix.lower() not in formats:
        raise ValueError(f"The plot's name, {path}, must end in one of {', '.join(formats)}.")
    if place:
        _check_place(path, [path], inputs)
    _check_kind(path, _is_plot, force)


def _check_place(path: Path, targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse a folder that is missing or read-only, and any target that is one of the inputs."""
    folder = path if path.is_dir() else path.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"Cannot write {path}: the folder is read-only.")
    there = [target for target in targets if target.exists()]
    sources = {_identity(each) for each in inputs if there and each.exists()}
    for target in there:
        if _identity(target) in sources:
            raise ValueError(f"{target} is an input; write the output elsewhere.")


def _identity(path: Path) -> tuple[int, int]:
    """What is the same for all names of one file."""
    status = path.stat()
    return status.st_dev, status.st_ino


def _check_kind(path: Path, is_ours: Callable[[Path], bool], force: bool) -> None:
    """Refuse to replace a file with content, unless it `is_ours` or the user forces it."""
    if not path.exists():
        return
    if not path.is_file():
        raise ValueError(f"Cannot write {path}: it is a folder or a device.")
    try:
        replaceable = force or not path.stat().st_size or is_ours(path)
    except Exception:  # whatever cannot be read as ours is not ours
        replaceable = False
    if not replaceable:
        raise _not_ours(path)


def _holds_table(path: Path, part: str, suffix: str) -> bool:
    """Whether a file holds the table called `part`, as some release of this package writes it."""
    if suffix in NETCDF:
        from linwalk_fast._io.store import load

        return _variable_of(part) in load(path)
    if suffix == ".geojson":
        with path.open("rb") as file:
            return b'"generator": "linwalk_fast"' in file.read(100)
    columns = _columns_in(path, part, suffix)
    # A kept column may have any name, but no tracker writes a format version.
    is_trackers = columns & _RAW_COLUMNS and "format_version" not in columns
    return any(columns >= known for known in _COLUMNS[part]) and not is_trackers


def _columns_in(path: Path, part: str, suffix: str) -> set[str]:
    """The headers of a table in a file. A workbook with any sheet of the user's own has none."""
    if suffix == ".xlsx":
        import openpyxl

        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True)
            only_ours = set(book.sheetnames) <= {*_COLUMNS, "rows"}
            columns = set(next(book[part].values)) if only_ours else set()
    elif suffix == ".parquet":
        from pyarrow import parquet

        columns = set(parquet.read_schema(path).names)
    else:
        with path.open(encoding="utf-8") as file:
            header = file.readline(2**16).strip().split("\t" if suffix == ".tsv" else ",")
        columns = {name.strip('"') for name in header}
    return set(map(str, columns))


def is_unmarked_plot(path: Path) -> bool:
    """Whether a file is a plot without our mark: the user's own, or that of an earlier release."""
    try:
        return PICTURE_MARK.encode() not in _metadata_of(path) and _is_plot(path)
    except Exception:  # there is no such file, or it is no picture
        return False


def _metadata_of(path: Path) -> bytes:
    """The bytes in which a picture names the program that made it: its start, and a PDF's end."""
    with path.open("rb") as file:
        head = file.read(2**16)
        file.seek(max(path.stat().st_size - 2**20, 0))
        return head + file.read() if head.startswith(b"%PDF") else head


def _is_plot(path: Path) -> bool:
    """Whether Matplotlib made a picture. A photograph or a paper may have the same name."""
    if b"Matplotlib" in _metadata_of(path):
        return True
    from PIL import Image

    with Image.open(path) as image:
        return image.format == "JPEG" and image.size in _UNMARKED_JPEG_SIZES and not image.getexif()
