"""From files to a result, and from that to files and the terminal, for every method."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._core.files import Content, write_atomically
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.joining import join_files, series_in_common_units
from linwalk_fast._io.source import naming_the_file
from linwalk_fast._io.store import annotated_bytes, files_for, table_bytes
from linwalk_fast._result.stacking import stack_results
from linwalk_fast.cli import _annotated, _options, _outputs, _study, _text
from linwalk_fast.cli._request import Request

Analysis = Callable[..., xr.Dataset]

_DIALECT = ("encoding", "decimal", "dayfirst", "sheet", "epoch")
_FOR_TRACKS = (
    "min_likelihood",
    "project",
    "pixel_size",
    "frame_interval",
    "space_unit",
    "time_unit",
)


def run(
    request: Request, analysis: Analysis, kind: str, settings: dict[str, Any], *, snap: bool
) -> None:
    """Read the files, analyse them, write what was asked for, and print a summary.

    `kind` is what the files hold: "tracks", "series" or "events". `settings` are the options for
    the reader and the `analysis`. With `snap`, times are moved onto an even grid.
    """
    reading = {name: settings.pop(name) for name in (*_DIALECT, *_FOR_TRACKS) if name in settings}
    with _options.cluster(request.scheduler) as client:
        settings["client"] = client
        if kind == "tracks":
            step = settings.pop("step", None)
            reading |= {"columns": request.columns, "step": step, "snap": snap}
            if snap and request.columns.get("error") is not None:
                raise ValueError("detect takes all rows as equally precise; use segment or states.")
            files = _study.read_files(request, reading)
            tracks = join_files({name: file.tidy for name, file in files.items()})
            plots_one_track = request.plot is not None and tracks["track"].nunique() == 1
            needs_process = plots_one_track or request.pages is not None
            result = analysis(tracks, keep_process=True if needs_process else None, **settings)
            for_pages = [result]
        else:
            results = _analyse_each_file(request, analysis, kind, reading, settings)
            result = stack_results(results) if len(results) > 1 else next(iter(results.values()))
            for_pages = [each.assign_coords(track=name) for name, each in results.items()]
    compared = _study.comparison(request, result) if request.by else None

    contents = _table_files(request, result, compared)
    if request.annotate:
        rows, units = _annotated.annotated_rows(files, tracks, result)
        suffix = request.annotate.suffix.lower()
        contents[request.annotate] = annotated_bytes(rows, units, suffix, request.verbatim)
        if len(units) and (beside := _outputs.units_beside(request.annotate)):
            contents[beside] = table_bytes(units, suffix, request.verbatim)
    write_atomically(contents)
    written = list(contents)
    if request.output:
        for stale in _outputs.stale_tables(request.table_files(), written):
            message = f"{stale} is from an earlier run, and does not belong to this result."
            warn(message, InputWarning)

    click.echo(_text.describe(result))
    if compared is not None:
        click.echo(_text.describe_comparison(compared))
    if request.plot or request.pages:
        written += _save_pictures(request, result, compared, for_pages)
    for path in written:
        click.echo(f"Wrote {path}")


def _table_files(
    request: Request, result: xr.Dataset, compared: xr.Dataset | None
) -> dict[Path, Content]:
    """The content of each file that `--output` asks for."""
    if not request.output:
        return {}
    contents = files_for(result, request.output, request.verbatim)
    if compared is not None:
        files = request.table_files()
        parts = lw.tables(compared)
        if files["units"] in contents:  # one table of units serves all the files
            parts["units"] = pd.concat([lw.tables(result)["units"], parts["units"]])
        for part, table in parts.items():
            path = files[part]
            contents[path] = table_bytes(table, path.suffix.lower(), request.verbatim)
    return contents


def _save_pictures(
    request: Request, result: xr.Dataset, compared: xr.Dataset | None, for_pages: list[xr.Dataset]
) -> list[Path]:
    """Save what `--plot` and `--pages` ask for, and return the files written."""
    from linwalk_fast.cli import _picture  # Matplotlib takes long to load

    written = []
    if request.plot:
        _picture.save_summary(result, request.plot)
        written.append(request.plot)
    if request.plot and compared is not None:
        _picture.save_summary(compared, request.comparison_plot)
        written.append(request.comparison_plot)
    if request.pages and result.sizes["segment"]:
        _picture.save_pages(for_pages, request.pages)
        written.append(request.pages)
    return written


def _analyse_each_file(
    request: Request,
    analysis: Analysis,
    kind: str,
    reading: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> dict[str, xr.Dataset]:
    """Analyse files of series or events one by one, once all have been read without an error."""
    label_roles = ("time", "frame", "track") if kind == "series" else ()
    labels = {role: column for role, column in request.columns.items() if role in label_roles}
    values = [column for role, column in request.columns.items() if role not in label_roles]
    has_track_options = reading.keys() & set(_FOR_TRACKS)
    if len(values) > 1 or has_track_options or request.annotate or request.by or request.keep:
        raise ValueError(
            "A series takes one --column of values, and neither --project nor --min-likelihood, "
            "--pixel-size, --frame-interval, --space-unit, --time-unit, --keep, --annotate or --by."
        )
    if kind == "events" and "epoch" in reading:
        raise ValueError("Events need no --epoch, as only the times between them count.")

    read: Callable[..., Any] = lw.read_events
    if kind == "series":
        read = partial(lw.read_series, columns=labels)
    column = values[0] if values else None
    data = {name: read(path, column=column, **reading) for name, path in request.sources.items()}
    if kind == "series":
        data = series_in_common_units(data)

    keep_process = len(data) == 1 or request.pages is not None
    results = {}
    for name, path in request.sources.items():
        with naming_the_file(path):
            results[name] = analysis(data[name], keep_process=keep_process, **settings)
    return results
