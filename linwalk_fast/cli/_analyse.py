"""From files to a result, and from that to files and the terminal, for every method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._batch.shards import EmptyShard
from linwalk_fast._core.files import Content, write_atomically
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.joining import series_in_common_units
from linwalk_fast._io.files import FilePart, TrackFiles
from linwalk_fast._io.source import naming_the_file
from linwalk_fast._io.store import annotated_bytes, files_for, netcdf_bytes, table_bytes
from linwalk_fast._result.stacking import stack_results
from linwalk_fast._summary.summary import summary_with_comparison
from linwalk_fast.cli import _annotated, _options, _outputs, _study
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
            reading |= {"columns": request.columns or None, "step": settings.pop("step", None)}
            files = _study.open_files(request, reading)
            try:
                result = _analyse_tracks(request, analysis, files, Reading(grid=snap), settings)
            except EmptyShard as empty:
                _deliver_empty_shard(request, empty)
                return
            for_pages = [result]
        else:
            results = _analyse_each_file(request, analysis, kind, reading, settings)
            result = stack_results(results) if len(results) > 1 else next(iter(results.values()))
            for_pages = [each.assign_coords(track=name) for name, each in results.items()]
    annotated = None
    if request.annotate:
        annotated = _annotated.annotated_rows(_in_given_order(files, Reading(grid=snap)), result)
    deliver(request, result, annotated, for_pages)


def _in_given_order(files: TrackFiles, how: Reading) -> list[FilePart]:
    parts = {part.name: part for part in files.parts(how)}
    return [parts[name] for name in files.paths if name in parts]


def _analyse_tracks(
    request: Request, analysis: Analysis, files: TrackFiles, how: Reading, settings: dict[str, Any]
) -> xr.Dataset:
    """Analyse files of tracks, each on the thread or worker that reads it."""
    keep_process = True if request.pages else None
    if len(files) > 1 or request.shard or request.checkpoint:
        return analysis(files, keep_process=keep_process, checkpoint=request.checkpoint, **settings)
    # The tracks of a single file are spread over the threads or workers instead.
    (part,) = files.parts(how)
    tracks = replace(part, path=request.sources[part.name]).table().tidy
    if request.plot is not None and tracks["track"].nunique() == 1:
        keep_process = True
    return analysis(tracks, keep_process=keep_process, **settings)


def deliver(
    request: Request,
    result: xr.Dataset,
    annotated: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    for_pages: Sequence[xr.Dataset] = (),
) -> None:
    """Compare the conditions, write what was asked for, and print a summary.

    `annotated` are the rows for `--annotate` and their units. A shard is compared only once merged.
    """
    compared = _study.comparison(request, result) if request.by and not request.shard else None
    contents = _table_files(request, result, compared)
    if request.annotate and annotated:
        rows, units = annotated
        suffix = request.annotate.suffix.lower()
        contents[request.annotate] = annotated_bytes(rows, units, suffix, request.verbatim)
        if len(units) and (beside := _outputs.units_beside(request.annotate)):
            contents[beside] = table_bytes(units, suffix, request.verbatim)
    write_atomically(contents)
    written = list(contents)
    if request.output and not request.shard:
        for stale in _outputs.stale_tables(request.table_files(), written):
            message = f"{stale} is from an earlier run, and does not belong to this result."
            warn(message, InputWarning)

    if compared is None:
        click.echo(lw.summary(result))
    else:
        click.echo(summary_with_comparison(result, compared))
    if request.plot or request.pages:
        written += _save_pictures(request, result, compared, for_pages)
    for path in written:
        click.echo(f"Wrote {path}")


def _deliver_empty_shard(request: Request, empty: EmptyShard) -> None:
    """Write a shard that only lists its files as skipped, so that the others can be merged."""
    assert request.output is not None
    warn(f"All files of this shard are skipped. {empty}", InputWarning)
    write_atomically({request.output: netcdf_bytes(empty.result)})
    click.echo(f"Wrote {request.output}")


def _table_files(
    request: Request, result: xr.Dataset, compared: xr.Dataset | None
) -> dict[Path, Content]:
    """The content of each file that `--output` asks for."""
    if not request.output:
        return {}
    if request.shard:
        return {request.output: netcdf_bytes(result)}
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
    request: Request,
    result: xr.Dataset,
    compared: xr.Dataset | None,
    for_pages: Sequence[xr.Dataset],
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
        _picture.save_pages(list(for_pages), request.pages)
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
    if request.shard or request.checkpoint or request.skip_bad:
        raise ValueError(
            "--shard, --checkpoint and --skip-bad are for files of tracks. Series and events are "
            "analysed each on their own, so run them in groups."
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
