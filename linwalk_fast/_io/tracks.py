"""`read_tracks`: any known format, recognised by its content, to one tidy table."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.conditions import KEPT_BY_NAME
from linwalk_fast._input.long_form import LongForm, checked_columns, long_form
from linwalk_fast._input.maps import DEGREES
from linwalk_fast._input.reread import ERROR, HAS_KEPT, RECORDED
from linwalk_fast._input.rows import Rows, rows_of
from linwalk_fast._input.samples import Labels, bounds_of
from linwalk_fast._input.spellings import SPELLINGS
from linwalk_fast._input.table import Table
from linwalk_fast._input.time import numbers_to_times, times_to_numbers
from linwalk_fast._input.values import principal_plane, varying_axes
from linwalk_fast._io.cells import cells_of
from linwalk_fast._io.open import open_table
from linwalk_fast._io.scaling import in_chosen_units, with_frame_interval, with_pixel_size
from linwalk_fast._io.sheet import Dialect, Sheet
from linwalk_fast._io.source import Source, name_of, naming_the_file
from linwalk_kernels.arrays import Ints


def read_tracks(
    path: Source,
    *,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    min_likelihood: float | None = None,
    project: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    snap: bool = True,
    epoch: str | None = None,
    pixel_size: object = None,
    frame_interval: object = None,
    keep: object = None,
    space_unit: str | None = None,
    time_unit: str | None = None,
) -> pd.DataFrame:
    """Read a tracker's file as a table of tracks.

    The format is recognised by the file's content. It may be that of TrackMate, Imaris, trackpy,
    MOSAIC, MTrackJ, CELLMIA, CellProfiler, ISBI, DeepLabCut, SLEAP, Anipose, idtracker.ai, TRex,
    EthoVision, Tracker, Motive, Movebank or GPX, or any CSV, TSV, xlsx, Parquet or .npy table. Each
    animal or body part becomes a track.

    Parameters
    ----------
    path : path or file object
        The file to read.
    columns : dict, optional
        Which column holds what, if that is not recognised, such as `{"x": "east"}`. The keys are
        "track", "frame", "time", "x", "y", "z", "longitude", "latitude", "value" and "error". Each
        value is a header, a position from 0, or None if the file has no such column. "z" can be an
        altitude. "error" is each row's position error, and is returned as `position_error`. "track"
        can be a list of columns that name a track together, such as `["subject", "trial"]`.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min": the one nearest each point of
        an even grid. A bare number is in the unit of the times, or in seconds for dates.
        To give the time between frames, use `frame_interval` instead. A file with frames but no
        times is not thinned; its times become frame × `step`, without a unit.
    min_likelihood : float, optional
        For pose trackers such as DeepLabCut, treat positions with a lower likelihood as missing.
    project : bool
        Whether to project each track onto the plane in which it moves most, which is that of its
        first two principal components.
    encoding : str, optional
        The text encoding of a file that is not UTF-8, such as "cp1252".
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if an error asks for it.
    dayfirst : bool, optional
        Whether a date such as 03/04/2024 begins with the day. It is needed only if an error asks
        for it.
    sheet : str, optional
        The name of the sheet to read, if a workbook has several.
    snap : bool
        Whether to move times that jitter about an even grid onto that grid, which then gives the
        frames. The original times are kept in the column `recorded_time`, for `segment` and
        `states`. With False they stay in `time`.
    epoch : str, optional
        How to read times that are numbers: as "s", "ms", "us" or "ns" since 1970, as a
        spreadsheet's "serial" days, or with "none" as plain numbers. By default they become dates
        only where that is clear.
    pixel_size : float, str or list, optional
        The size of a pixel, if positions are in pixels. Give it with its unit if you can, such as
        "0.16 µm". A list gives each axis its own size.
    frame_interval : float or str, optional
        The time between frames, such as "50 ms", or the frame rate, such as "60 fps", if the file
        counts time in frames.
    keep : str, list of str or True, optional
        The headers of further columns to return, such as the conditions for `compare`. True returns
        all columns. Of those that change within a track, a later result then carries only the ones
        with few distinct values.
    space_unit, time_unit : str, optional
        The units to convert to, such as "um" and "s". All results will be in these units. With any
        unit of time but seconds, dates become numbers that count from the file's earliest date.

    Returns
    -------
    pandas.DataFrame
        A row for each sample that has a position, in order of time. The columns are `track`,
        `frame`, `time`, `x`, `y`, and `z` unless it is absent or constant. Longitude and latitude
        are projected to x and y in metres, and are also kept. If a track's times are uneven or
        repeat, its `frame` is missing, which `segment` and `states` do not mind.

        Check `attrs["columns"]`, which says which column was taken for what. The units are in
        `attrs` too.

    See Also
    --------
    open_tracks : Analyse many files as one batch.
    read_series : Read values that are not positions.
    read_events : Read event times.
    """
    dialect = Dialect(encoding, decimal, dayfirst, sheet)
    options = TrackOptions(
        columns,
        step,
        min_likelihood,
        project,
        snap,
        epoch,
        pixel_size,
        frame_interval,
        keep,
        space_unit,
        time_unit,
    )
    return read_file(path, dialect, options).tidy


class TrackOptions(NamedTuple):
    """The arguments of `read_tracks` that say what to make of a file's table."""

    columns: Mapping[str, Any] | None = None
    step: object = None
    min_likelihood: float | None = None
    project: bool = False
    snap: bool = True
    epoch: str | None = None
    pixel_size: object = None
    frame_interval: object = None
    keep: object = None
    space_unit: str | None = None
    time_unit: str | None = None
    kept_if_there: tuple[str, ...] = ()  # headers to add to `keep`


class TrackFile(NamedTuple):
    """A file that has been read."""

    tidy: pd.DataFrame  # as `read_tracks` returns it
    whole: pd.DataFrame | None  # the file's own cells, if wanted; see `cells_of`
    source: Ints | None  # each tidy row's place among those
    n_bodies: int = 1  # if several, `whole` has their rows in turn, with the track as its index


def read_file(
    path: Source, dialect: Dialect, options: TrackOptions, *, whole: bool = False
) -> TrackFile:
    """Do the work of `read_tracks`. With `whole`, also keep the file's own table for annotating."""
    named = checked_columns(options.columns)
    if options.step is not None and options.frame_interval is not None:
        raise ValueError("Give step or frame_interval, not both.")
    with naming_the_file(path):
        table, text = open_table(path, dialect, named)
        if isinstance(table, Sheet) and not table.has_header and not named:
            raise ValueError(
                "No header row was found. Add one, or give the columns' positions, as in "
                'columns={"x": 0, "y": 1} (--column x=0 --column y=1).'
            )
        if present := [name for name in options.kept_if_there if name in table.headers]:
            options = options._replace(keep=[*_named_in(options.keep), *present])
        kept = table.headers if options.keep is True else _named_in(options.keep)
        form = long_form(table, named, options.min_likelihood, epoch=options.epoch, kept=kept)
        further = _further_columns(table, form, options.keep)
        rows = rows_of(form, options.step, grid=options.snap, numbered=bool(further) or whole)
        if options.pixel_size is not None:
            rows = with_pixel_size(rows, options.pixel_size)
        if options.frame_interval is not None:
            has_frames = form.frame is not None
            rows = with_frame_interval(rows, options.frame_interval, has_frames=has_frames)
        own_table = cells_of(table, form) if whole else None
        n_bodies = form.bodies

    n_left_out, what = table.attrs.get("left_out", (0, ""))
    if n_left_out > 0:
        rows.attrs["columns"] += f"; {n_left_out:,} {what} are left out"
    if text is not None and text.guessed_encoding and _has_names_beyond_ascii(rows):
        warn(
            f"{name_of(path)} is not UTF-8, so its track names were read as Windows-1252. If they "
            "look wrong, give encoding=.",
            InputWarning,
        )

    geographic = form.components[:2] == DEGREES
    del table, text, form  # sorting needs their memory
    rows = rows.in_time_order()
    tidy = _tidy_table(_without_needless_z(rows, options.project))
    tidy = in_chosen_units(tidy, options.space_unit, options.time_unit, geographic=geographic)
    spellings = {}
    for name, column in further.items():
        assert rows.source is not None
        table_rows = rows.source % len(column)  # a row of a wide table holds several samples
        header = f"{name}_kept" if name in tidy else name
        tidy[header] = column.array.take(table_rows)
        if SPELLINGS in column.attrs:
            spellings[str(header)] = column.attrs[SPELLINGS]
    if spellings:
        tidy.attrs = tidy.attrs | {SPELLINGS: json.dumps(spellings)}
    if options.keep is not None:
        tidy.attrs = tidy.attrs | {HAS_KEPT: "columns"}
    if named_to_keep := _named_in(options.keep):
        tidy.attrs[KEPT_BY_NAME] = json.dumps([str(name) for name in named_to_keep])
    return TrackFile(tidy, own_table, rows.source, n_bodies)


def _has_names_beyond_ascii(rows: Rows) -> bool:
    if rows.track_names is None or rows.track_names.dtype.kind != "U":
        return False
    return not "".join(rows.track_names).isascii()


def _columns_at(table: Table, positions: Sequence[int]) -> list[pd.Series]:
    """These columns of a table as they stand, with their rows numbered from 0."""
    peeked = table.peek(list(positions)) if positions else {}
    return [peeked[k].reset_index(drop=True) for k in positions]


def _named_in(keep: object) -> list[Any]:
    """The headers that the argument `keep` names."""
    if keep is None or isinstance(keep, bool):
        return []
    return list(keep) if isinstance(keep, list | tuple | set | pd.Index) else [keep]


def _further_columns(table: Table, form: LongForm, keep: object) -> dict[Hashable, pd.Series]:
    """The columns to return beside the positions: any degrees, and those that the user keeps."""
    headers = list(table.headers)
    if keep is True:
        wanted = list(form.unused)
    else:
        names = _named_in(keep)
        if missing := [name for name in names if name not in headers]:
            raise ValueError(
                f"There is no column {missing[0]!r} to keep; the first are {headers[:12]}."
            )
        wanted = [headers.index(name) for name in names]

    columns: dict[Hashable, pd.Series] = {}
    if form.components[:2] == DEGREES:
        columns |= {name: pd.Series(form.values[:, k]) for k, name in enumerate(DEGREES)}
    for k, column in table.labels(wanted).items() if wanted else ():
        columns[headers[k]] = column
    return columns


def _without_needless_z(rows: Rows, project: bool) -> Rows:
    """Drop a z that never changes within a track; or `project` each track onto its own plane."""
    if "z" not in rows.components:
        return rows
    with np.errstate(invalid="ignore"):
        z_varies = varying_axes(rows.values[:, 2:], bounds_of(np.bincount(rows.track)))
    if not z_varies:
        return replace(rows, values=rows.values[:, :2], components=["x", "y"])
    if project:
        return replace(rows, values=principal_plane(rows.values, rows.track), components=["x", "y"])
    return rows


def _tidy_table(rows: Rows) -> pd.DataFrame:
    """Rows in order of time as the table of `read_tracks`, which shares their arrays."""
    if rows.time is not None and rows.frames_are_derived:
        # Rows that share a frame would pass for a track that split, so such tracks get no frames.
        repeats_frame = (np.diff(rows.frame) == 0) & (np.diff(rows.track) == 0)
        has_repeats = np.bincount(rows.track[1:][repeats_frame], minlength=rows.n_tracks) > 0
        rows = replace(rows, uneven=rows.uneven | has_repeats)
    frames = pd.Series(rows.frame, copy=False)
    if rows.uneven.any():
        frames = frames.astype("Int64").mask(rows.uneven[rows.track])
    times = _snapped_times(rows)  # before `_track_names` overwrites the codes

    columns = {"track": _track_names(rows), "frame": frames, "time": times}
    columns |= dict(zip(rows.components, rows.values.T, strict=True))
    if rows.errors is not None:
        columns[ERROR] = rows.errors
    if rows.time is not None and times is not rows.time:
        columns[RECORDED] = rows.time
    table = pd.DataFrame(columns, copy=False)
    table.attrs = rows.attrs
    return table


def _track_names(rows: Rows) -> Labels:
    """Each row's track by name. Consecutive numbers are made in place, overwriting `rows.track`."""
    if rows.track_names is None:
        return rows.track
    if rows.track_names.dtype == rows.track.dtype and (np.diff(rows.track_names) == 1).all():
        first = rows.track_names[0]
        return np.add(rows.track, first, out=rows.track) if first else rows.track
    return rows.track_names[rows.track]


def _snapped_times(rows: Rows) -> Labels:
    """The times moved onto their grid if they jitter about one, and else `rows.time` itself."""
    if rows.time is None:
        return rows.frame.copy()
    if rows.grid is None:
        return rows.time
    numbers, origin = times_to_numbers(rows.time)
    grid = rows.grid
    if origin is not None:  # dates get whole seconds, where a second is far below a step
        grid = replace(grid, origins=np.where(grid.steps >= 60, grid.origins.round(), grid.origins))
    snapped = np.where(rows.uneven[rows.track], numbers, grid.times(rows.track, rows.frame))
    jitters = (np.abs(snapped - numbers) > 1e-6 * grid.steps[rows.track]).any()
    return numbers_to_times(snapped, origin) if jitters else rows.time
