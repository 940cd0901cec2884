"""From files to a result, and from that to files and the terminal, for every method."""

from collections.abc import Callable, Mapping
from typing import Any

import click
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._core.files import write_atomically
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.joining import join_files
from linwalk_fast._io.source import naming_the_file
from linwalk_fast._io.store import files_for, table_bytes
from linwalk_fast._result.stacking import stack_results
from linwalk_fast.cli import _options, _outputs, _study, _text
from linwalk_fast.cli._request import Request

Analysis = Callable[..., xr.Dataset]

_DIALECT = ("encoding", "decimal", "dayfirst", "sheet", "epoch")
_FOR_TRACKS = ("min_likelihood", "project", "pixel_size", "frame_interval")


def run(
    request: Request, analysis: Analysis, kind: str, settings: dict[str, Any], *, snap: bool
) -> None:
    """`kind` is what the files hold: "tracks", "series" or "events"."""
    reading = {name: settings.pop(name) for name in (*_DIALECT, *_FOR_TRACKS) if name in settings}
    with _options.cluster(request.scheduler) as client:
        settings["client"] = client
        if kind == "tracks":
            reading |= {
                "columns": request.columns,
                "step": settings.pop("step", None),
                "snap": snap,
            }
            if snap and request.columns.get("error") is not None:
                raise ValueError("detect takes all rows as equally precise; use segment or states.")
            files = _study.read_files(request, reading)
            tracks = join_files({name: read.tidy for name, read in files.items()})
            alone = request.plot is not None and tracks["track"].nunique() == 1
            over_time = alone or request.pages is not None
            result = analysis(tracks, keep_process=over_time or None, **settings)
            pages = [result]
        else:
            results = _each_file(request, analysis, kind, reading, settings)
            result = stack_results(results) if len(results) > 1 else next(iter(results.values()))
            pages = [each.assign_coords(track=name) for name, each in results.items()]
    compared = _study.comparison(request, result) if request.by else None
    contents = files_for(result, request.output, request.verbatim) if request.output else {}
    if request.output and compared is not None:
        contents |= files_for(compared, request.comparison, request.verbatim)
    if request.annotate:
        rows = _study.annotated(files, tracks, result)
        suffix = request.annotate.suffix.lower()
        contents[request.annotate] = table_bytes(rows, suffix, request.verbatim)
    write_atomically(contents)
    written = list(contents)
    for stale in _outputs.stale_tables(request.output, written) if request.output else ():
        warn(f"{stale} is from an earlier run, and does not belong to this result.", InputWarning)
    click.echo(_text.describe(result))
    if compared is not None:
        click.echo(_text.describe_comparison(compared))
    if request.plot or request.pages:
        from linwalk_fast.cli import _picture

        if request.plot:
            _picture.save_summary(result, request.plot)
            written.append(request.plot)
        if request.plot and compared is not None:
            _picture.save_summary(compared, request.comparison_plot)
            written.append(request.comparison_plot)
        if request.pages and result.sizes["segment"]:
            _picture.save_pages(pages, request.pages)
            written.append(request.pages)
    for path in written:
        click.echo(f"Wrote {path}")


def _each_file(
    request: Request,
    analysis: Analysis,
    kind: str,
    reading: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> dict[str, xr.Dataset]:
    clocks = {
        k: v
        for k, v in request.columns.items()
        if kind == "series" and k in ("time", "frame", "track")
    }
    values = [column for role, column in request.columns.items() if role not in clocks]
    if (
        len(values) > 1
        or reading.keys() & set(_FOR_TRACKS)
        or request.annotate
        or request.by
        or request.keep
    ):
        raise ValueError(
            "A series takes one --column of values, and neither --project nor --min-likelihood, "
            "--pixel-size, --frame-interval, --keep, --annotate or --by."
        )
    if kind == "events" and "epoch" in reading:
        raise ValueError("Events need no --epoch, as only the times between them count.")
    column = values[0] if values else None
    data = {
        name: lw.read_events(path, column=column, **reading)
        if kind == "events"
        else lw.read_series(path, column=column, columns=clocks, **reading)
        for name, path in request.sources.items()
    }
    keep = len(data) == 1 or request.pages is not None
    results = {}
    for name, path in request.sources.items():
        with naming_the_file(path):
            results[name] = analysis(data[name], keep_process=keep, **settings)
    return results
