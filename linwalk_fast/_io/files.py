"""`open_tracks`: many files as one batch, each of which is read only when it is analysed."""

import glob
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._batch.packing import digest_of
from linwalk_fast._batch.source import Conversion, Part, Source
from linwalk_fast._batch.tuning import TUNING
from linwalk_fast._core import checks
from linwalk_fast._core.files import StrPath
from linwalk_fast._core.paths import FOLDERS, by_short_names, expanded, folder_names
from linwalk_fast._core.printable import counted
from linwalk_fast._core.shard import Shard
from linwalk_fast._input.convert import Reading, with_all_components
from linwalk_fast._input.joining import rescaled_table
from linwalk_fast._input.long_form import checked_columns
from linwalk_fast._input.movies import MOVIES, joined_movies
from linwalk_fast._input.samples import Samples
from linwalk_fast._io.sheet import Dialect
from linwalk_fast._io.source import naming_the_file
from linwalk_fast._io.tracks import TrackFile, TrackOptions, read_file


def open_tracks(
    paths: StrPath | Iterable[StrPath],
    *,
    skip_bad: bool = False,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    min_likelihood: float | None = None,
    project: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    snap: bool | None = None,
    epoch: str | None = None,
    pixel_size: object = None,
    frame_interval: object = None,
    keep: object = None,
    space_unit: str | None = None,
    time_unit: str | None = None,
) -> "TrackFiles":
    """Name many files of tracks as one batch, without reading them yet.

    Give the batch to `detect`, `segment` or `states`. Each thread or Dask worker then reads its own
    files, so all files together may be far larger than the memory. Tracks are named FILE:TRACK, and
    all files are converted to the units of the first. `compare` can then take each "file" or each
    "folder" as a condition or a replicate.

    The arguments from `columns` on apply to every file. `read_tracks` describes them in full.

    Parameters
    ----------
    paths : path or list of paths
        A list of files, a folder, a pattern such as `"day*/*.csv"`, or a text file with a path on
        each line.
    skip_bad : bool
        Whether to go on without the files that cannot be read. A warning then names them, and the
        result lists them in `skipped_file` and `skipped_reason`.
    columns : dict, optional
        Which column holds what, such as `{"x": "east"}`.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min". To give the time between
        frames, use `frame_interval` instead.
    min_likelihood : float, optional
        For pose trackers, treat positions with a lower likelihood as missing.
    project : bool
        Whether to project each track onto the plane in which it moves most.
    encoding, decimal, dayfirst, sheet : optional
        The text encoding, the decimal mark, whether dates begin with the day, and the sheet of a
        workbook.
    snap : bool, optional
        Whether to move times that jitter about an even grid onto it. By default that is done only
        for `detect`, which needs a grid.
    epoch : str, optional
        How to read times that are numbers, such as "s" for seconds since 1970.
    pixel_size, frame_interval : float or str, optional
        The size of a pixel and the time between frames, such as "0.16 µm" and "50 ms".
    keep : str, list of str or True, optional
        Further columns to carry into the result, such as the conditions for `compare`.
    space_unit, time_unit : str, optional
        The units to convert to, such as "um" and "s".

    Returns
    -------
    object
        The batch, to be passed as the `data` of an analysis.

    See Also
    --------
    read_tracks : Read one file into a table.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not isinstance(paths, Iterable):
        raise ValueError(f"paths must be a path or a list of them; got {paths!r}.")
    files = expanded(match for path in paths for match in _matches(path))
    if not files:
        raise ValueError("No file was given.")
    options = TrackOptions(
        columns=checked_columns(columns) or None,
        step=step,
        min_likelihood=min_likelihood,
        project=project,
        epoch=epoch,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        keep=keep,
        space_unit=space_unit,
        time_unit=time_unit,
    )
    dialect = Dialect(encoding, decimal, dayfirst, sheet)
    return TrackFiles(
        by_short_names(files), dialect, options, snap, skip_bad=checks.flag("skip_bad", skip_bad)
    )


def _matches(path: object) -> list[Path]:
    """Return the files that match a pattern, or else the path itself."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"open_tracks takes paths; got a {type(path).__name__}.")
    text = os.fspath(path)
    if Path(text).exists() or not any(sign in text for sign in "*?["):
        return [Path(text)]
    if not (found := sorted(glob.glob(text, recursive=True))):
        raise ValueError(f"No file matches {text}.")
    return list(map(Path, found))


@dataclass(frozen=True)
class FilePart(Part):
    """One file of a batch."""

    name: str
    path: Path  # absolute, as a worker may be in another folder
    dialect: Dialect
    options: TrackOptions
    labels: Mapping[str, str]  # columns to add, such as the file's name
    is_one_of_several: bool

    def size(self) -> int:
        return self.path.stat().st_size if self.path.is_file() else 0

    def fingerprint(self) -> object:
        try:
            status = self.path.stat()
        except OSError:
            return self, None
        # A copy can be given the time of modification that it likes, but not that of change.
        return self, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def table(self, *, whole: bool = False) -> TrackFile:
        """Read the file, with the columns that are to be added."""
        file = read_file(self.path, self.dialect, self.options, whole=whole)
        for header, label in self.labels.items():
            if header not in self.options.kept_if_there or header not in file.tidy:
                file.tidy[header] = label
        return file

    def read(self, how: Reading, conversion: Conversion) -> tuple[Samples, dict[str, Any]]:
        table = rescaled_table(self.table().tidy, conversion.factors)
        table.attrs = table.attrs | (conversion.units or {})
        if self.is_one_of_several:
            table = self._with_file_in_names(table)
        with naming_the_file(self.path):
            samples = with_all_components(table, Reading(grid=how.grid, is_part=True))
        return samples, {str(key): value for key, value in table.attrs.items()}

    def _with_file_in_names(self, table: pd.DataFrame) -> pd.DataFrame:
        codes, tracks = pd.factorize(table["track"])
        names = pd.Index([f"{self.name}:{track}" for track in tracks], dtype=object)
        renamed = table.assign(track=pd.Categorical.from_codes(codes, names))
        if MOVIES in table.attrs:
            renamed.attrs[MOVIES] = joined_movies([(table["track"], renamed["track"], table.attrs)])
        return renamed


@dataclass(frozen=True, repr=False)
class TrackFiles(Source):
    """Files of tracks that have not been read, as `open_tracks` returns them."""

    paths: Mapping[str, Path]  # by the names that the result gives them
    dialect: Dialect
    options: TrackOptions
    snap: bool | None = None
    skip_bad: bool = False
    shard: Shard | None = None
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by header, and by file
    also_shared: Mapping[str, Any] = field(default_factory=dict)  # settings for all shards
    folders: Mapping[str, str] = field(init=False)  # the name of each file's folder

    noun = "files"
    parts_stand_alone = True
    bundle_size = TUNING.bundle_bytes

    def __post_init__(self) -> None:
        if self.shard and self.shard.count > len(self.paths):
            raise ValueError(
                f"{self.shard.count} shards need as many files, but there are {len(self.paths)}."
            )
        object.__setattr__(self, "folders", folder_names(self.paths))
        object.__setattr__(self, "paths", {k: path.absolute() for k, path in self.paths.items()})

    def __len__(self) -> int:
        return len(self.paths)

    def __repr__(self) -> str:
        return (
            f"<{counted(len(self), 'file')} of tracks, not yet read: {next(iter(self.paths))}, …>"
        )

    def parts(self, how: Reading) -> list[FilePart]:
        """Return the files in the order in which their tracks' names sort; a shard's own share."""
        options = self._options_for(how)
        names = self._in_order()
        if self.shard:
            names = names[slice(*self.shard.share_of(len(names)))]
        return [
            FilePart(
                name,
                self.paths[name],
                self.dialect,
                options,
                {header: own[name] for header, own in self.labels.items()},
                is_one_of_several=len(self) > 1,
            )
            for name in names
        ]

    def settings(self) -> dict[str, Any]:
        files = f"{len(self):,} files ({digest_of(self._in_order())[:8]})"
        reading = asdict(self.dialect) | self.options._asdict()
        return {"list of files": files, **reading, **self.also_shared}

    def attrs(self) -> dict[str, str]:
        if len(self) == 1:
            return {}
        return {FOLDERS: json.dumps({name: self.folders[name] for name in self._in_order()})}

    def _in_order(self) -> list[str]:
        names = list(self.paths)
        return [names[k] for k in np.argsort([f"{name}:" for name in names], kind="stable")]

    def _options_for(self, how: Reading) -> TrackOptions:
        """Return the reader's options, with any that were given to the method instead."""
        options = self.options._replace(snap=how.grid if self.snap is None else self.snap)
        for name in "columns", "step", "project":
            if (given := getattr(how, name)) is not None and given is not False:
                if getattr(options, name) not in (None, False, given):
                    raise ValueError(f"Give {name}= to open_tracks or to the method, not to both.")
                options = options._replace(**{name: given})
        if how.grid and (options.columns or {}).get("error") is not None:
            raise ValueError(
                "detect takes all rows as equally precise, so it cannot use a column of position "
                "errors. Leave it out, or use segment or states."
            )
        return options
