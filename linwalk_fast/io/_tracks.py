"""`read_tracks`: any known format, recognised by its content, to one tidy table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast import _checks
from linwalk_fast._files import StrPath
from linwalk_fast._input import times as grids
from linwalk_fast._input.rows import Rows, rows_of
from linwalk_fast._input.samples import Labels, bounds_of
from linwalk_fast._input.values import principal_plane, varying_axes
from linwalk_fast._warnings import InputWarning, warn
from linwalk_fast.io._delimited import read_delimited
from linwalk_fast.io._mtrackj import is_mtrackj, read_mtrackj
from linwalk_fast.io._sheet import Dialect, Sheet
from linwalk_fast.io._source import naming_the_file, read_bytes
from linwalk_fast.io._trackmate_xml import is_xml, read_trackmate_xml


def read_tracks(
    path: StrPath,
    *,
    columns: Mapping[str, Any] | None = None,
    step: Any = None,
    min_likelihood: float | None = None,
    project: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a tracker's export as a table of `track, frame, time, x, y[, z]`, ordered by frame.

    Reads TrackMate (CSV and XML), Imaris, trackpy, MOSAIC, MTrackJ, DeepLabCut, Movebank, and any
    CSV, TSV or xlsx with recognisable headers. A frame without a position has no row. Longitude and
    latitude become metres, a constant z is dropped, and units go to `attrs`.

    Parameters
    ----------
    columns
        Headers for any of "track", "frame", "time", "x", "y", "z", "longitude" and "latitude".
    step
        The spacing of a grid for uneven times, such as "2h"; for a file with only frames, their
        interval.
    min_likelihood
        Treat positions with a lower DeepLabCut likelihood as missing.
    project
        Replace x, y, z by each track's first two principal components.
    encoding, decimal, dayfirst, sheet
        Needed only where the file is ambiguous; the error then says so.
    """
    dialect, named = Dialect(encoding, decimal, dayfirst, sheet), dict(columns or {})
    with naming_the_file(path):
        text = dialect.text_of(read_bytes(Path(path)))
        if is_xml(text.data):
            table = read_trackmate_xml(text.data)
        elif is_mtrackj(text.data):
            table = read_mtrackj(text.data)
        else:
            table = read_delimited(Sheet(text, dialect, named.values()), named)
        rows = rows_of(_likely(table, min_likelihood), step=step)
    if (
        text.guessed_encoding
        and rows.tracks is not None
        and not "".join(map(str, rows.tracks)).isascii()
    ):
        warn(
            f"{path} is not UTF-8, so its track names were read as Windows-1252. If they look "
            "wrong, give encoding=.",
            InputWarning,
        )
    return _tidy(rows, project)


def _likely(table: pd.DataFrame, least: float | None) -> pd.DataFrame:
    if least is not None:
        if not 0 <= _checks.finite("min_likelihood", least) <= 1:
            raise ValueError(f"min_likelihood must lie from 0 to 1; got {least}.")
        if "likelihood" not in table:
            raise ValueError("min_likelihood was given, but the file has no likelihoods.")
        table = table[table["likelihood"] >= least]
        if table.empty:
            raise ValueError(f"No position has a likelihood of {least} or more.")
    return table.drop(columns="likelihood", errors="ignore")


def _tidy(rows: Rows, project: bool) -> pd.DataFrame:
    rows = rows.in_order_of(rows.frame)
    if "z" in rows.components:
        with np.errstate(invalid="ignore"):
            moving = varying_axes(rows.values[:, 2:], bounds_of(np.bincount(rows.track)))
        if not moving:
            rows = replace(rows, values=rows.values[:, :2], components=["x", "y"])
        elif project:
            rows = replace(
                rows, values=principal_plane(rows.values, rows.track), components=["x", "y"]
            )
    frames = pd.Series(rows.frame)
    if rows.uneven.any():
        warn(
            f"{rows.uneven.sum():,} tracks have uneven times or rows without a frame, so they "
            "got no frames. Give step= to use them.",
            InputWarning,
        )
        frames = frames.astype("Int64").mask(rows.uneven[rows.track])
    table = pd.DataFrame(
        {
            "track": rows.track if rows.tracks is None else rows.tracks[rows.track],
            "frame": frames,
            "time": _snapped_times(rows),
            **dict(zip(rows.components, rows.values.T, strict=True)),
        }
    )
    table.attrs = rows.attrs
    return table


def _snapped_times(rows: Rows) -> Labels:
    if rows.time is None or rows.grid is None:
        return rows.frame if rows.time is None else rows.time
    numbers, epoch = grids.as_numbers(rows.time)
    grid = rows.grid
    if epoch is not None:  # whole seconds, where a second is far below a step
        grid = replace(grid, origins=np.where(grid.steps >= 60, grid.origins.round(), grid.origins))
    snapped = np.where(rows.uneven[rows.track], numbers, grid.times(rows.track, rows.frame))
    jittered = (np.abs(snapped - numbers) > 1e-6 * grid.steps[rows.track]).any()
    return grids.from_numbers(snapped, epoch) if jittered else rows.time
