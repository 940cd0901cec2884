"""The files that a folder or a list of paths stands for, and the names that they get in a result.

This module loads no library, so that the command refuses a wrong path at once.
"""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

FOLDERS = "folders"
"""A key in the `attrs` of a result for several files: JSON with each file's folder, by its name."""

PLACES = ("file", "folder")
"""What may name the conditions or replicates of a comparison, other than a column."""

_OF_DATA = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".parquet",
    ".npy",
    ".h5",
    ".hdf5",
    ".xml",
    ".gpx",
    ".mdf",
    ".gz",
)
_OF_DATA_OR_LIST = (".txt", ".dat")
_BYTES_JUDGED = 2**13
_IN_EVERY_RESULT = ("tracks.csv", "changes.csv", "segments.csv")  # that is saved as a folder


def expanded(paths: Iterable[Path], outputs: Collection[Path] = ()) -> list[Path]:
    """Return the paths with each folder, and each file that lists paths, replaced by its files.

    In a folder, the `outputs` and all that lies within them are passed over.
    """
    files = []
    for path in paths:
        if path.is_dir():
            files += _files_in(path, {each.resolve() for each in outputs})
        else:
            files += _listed_in(path) or [path]
    return files


def _files_in(folder: Path, outputs: set[Path]) -> list[Path]:
    """Return the files of known suffixes in a folder and all below it.

    Hidden ones are passed over, and so are folders of results, whose tables would pass for tracks.
    """

    def is_wanted(path: Path) -> bool:
        # A spreadsheet program keeps ~$NAME beside an open workbook.
        is_hidden = path.name.startswith((".", "~$"))
        is_result = all((path / name).is_file() for name in _IN_EVERY_RESULT)
        return not (is_hidden or is_result or path.resolve() in outputs)

    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if is_wanted(Path(parent, name))]
        paths = (Path(parent, name) for name in names)
        suffixes = _OF_DATA + _OF_DATA_OR_LIST
        found += [path for path in paths if path.suffix.lower() in suffixes and is_wanted(path)]
    if not found:
        raise ValueError(
            f"The folder {folder} holds no file that ends in {', '.join(_OF_DATA)} or .txt."
        )
    return sorted(found)


def _listed_in(path: Path) -> list[Path]:
    """Return the paths in a file that has one on each line; none if it is no such list.

    It is one if at least half of its first lines name files. They may be relative to the working
    folder, or else to the list's own.
    """
    if path.suffix.lower() in _OF_DATA or not path.is_file():
        return []

    def lines_of(text: bytes) -> list[str]:
        lines = (
            line.strip() for line in os.fsdecode(text.removeprefix(b"\xef\xbb\xbf")).splitlines()
        )
        return [line for line in lines if line and not line.startswith("#")]

    with path.open("rb") as file:
        first_lines = lines_of(file.read(_BYTES_JUDGED))
    for base in Path(), path.parent:
        # Unlike Path.is_file, this never raises, whatever the line holds.
        n_files = sum(os.path.isfile(base / line) for line in first_lines)
        if n_files and 2 * n_files >= len(first_lines):
            return [base / line for line in lines_of(path.read_bytes())]
    return []


def by_short_names(paths: Sequence[Path]) -> dict[str, Path]:
    """Return the files by their names, or by their paths where two share a name."""
    seen = set()
    for path in paths:
        if (resolved := path.resolve()) in seen:
            raise ValueError(f"A file is given twice: {path}.")
        seen.add(resolved)
    names = [path.name for path in paths]
    if len(set(names)) < len(names):
        names = [str(path) for path in paths]
    return dict(zip(names, paths, strict=True))


def folder_names(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the name of each file's folder; or its path, if two different folders share a name."""
    folders = {name: path.absolute().parent for name, path in files.items()}
    if len({folder.name for folder in folders.values()}) == len(set(folders.values())):
        return {name: folder.name for name, folder in folders.items()}
    return {name: str(path.parent) for name, path in files.items()}


def place_labels(folders: Mapping[str, str], by: object, paired: bool) -> dict[str, dict[str, str]]:
    """Return each file's label for each of the `PLACES`, in a comparison of the conditions `by`."""
    # Files of one name in several folders are the same replicate, if those are paired.
    are_paired = paired and not (isinstance(by, str) and by == "file")
    files = {name: Path(name).name if are_paired else name for name in folders}
    return {"file": files, "folder": dict(folders)}
