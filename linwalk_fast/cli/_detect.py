"""`linwalk detect`."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import linwalk_fast as lw
from linwalk_fast.cli import _files, _options, _picture, _text
from linwalk_fast.io._source import naming_the_file

_DIALECT = ("encoding", "decimal", "dayfirst", "sheet")
_READERS: dict[str, Any] = {"series": lw.read_series, "events": lw.read_events}


@click.command()
@click.argument("files", type=_options.FILE, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=_options.FILE,
    help="A folder for CSV files, or a .csv, .xlsx or .nc file.",
)
@click.option(
    "--plot",
    type=_options.FILE,
    is_flag=False,
    flag_value="linwalk_summary.png",
    help="Save the summary plot.  [default name: linwalk_summary.png]",
)
@_options.windows_option
@click.option("-a", "--alpha", type=float, help="The level.  [default: 0.05]")
@_options.null_options
@click.option("--block-size", type=int, help="bootstrap: samples or intervals in a block.")
@click.option("--detrend", type=float, help="peaks: the width of the trend's kernel, in samples.")
@click.option("--start", type=float, help="rate: where the recording begins.")
@click.option("--stop", type=float, help="rate: where it ends.")
@click.option("--table", type=_options.FILE, help="Take thresholds from this quantile table.")
@click.option("--threshold", type=float, help="Use this threshold.")
@_options.scheduler_option
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=NAME",
    help="Such as x=PosX; repeat for more.",
)
@click.option("--min-likelihood", type=float, help="DeepLabCut: less likely positions are missing.")
@click.option(
    "--project", is_flag=True, default=None, help="Use each track's first two principal components."
)
@click.option("--encoding", help="Of a file that is not UTF-8.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where unclear.")
@click.option("--dayfirst/--monthfirst", default=None, help="The order in dates, where unclear.")
@click.option("--sheet", help="Of a workbook.")
def detect(
    files: tuple[Path, ...],
    output: Path | None,
    plot: Path | None,
    windows: tuple[str, ...],
    table: Path | None,
    scheduler: str | None,
    columns: tuple[str, ...],
    **options: Any,
) -> None:
    """Find the changes in FILES of tracks, series or events."""
    _picture.check_format(plot)
    inputs = [*files, *filter(None, [table])]
    _options.check_output(output, inputs, ("changes", "segments", "tracks"))
    _options.check_output(plot, inputs)
    settings = _options.given(options)
    if table:
        if "threshold" in settings:
            raise ValueError("Give either --table or --threshold.")
        settings["threshold"] = lw.load(table)
    model = _options.take_model(settings, leave="step")
    reading = {
        name: settings.pop(name)
        for name in (*_DIALECT, "min_likelihood", "project")
        if name in settings
    }
    sources, roles = dict(zip(_files.short_names(files), files, strict=True)), _roles(columns)
    settings |= {"model": model, "windows": _options.joined(windows)}
    with _options.cluster(scheduler) as client:
        if model._data_kind in _READERS:
            result = _detect_each(sources, roles, reading, settings | {"client": client})
        else:
            reading |= {"columns": roles, "step": settings.pop("step", None)}
            tracks = _files.join_tracks(
                {name: lw.read_tracks(path, **reading) for name, path in sources.items()}
            )
            alone = plot is not None and tracks["track"].nunique() == 1
            result = lw.detect(tracks, client=client, keep_process=alone, **settings)
    written = lw.save(result, output) if output else []
    if plot:
        _picture.save_summary(result, plot)
        written.append(plot)
    click.echo(_text.describe(result))
    for path in written:
        click.echo(f"Wrote {path}")


def _roles(columns: tuple[str, ...]) -> dict[str, Any]:
    roles: dict[str, Any] = {}
    for text in columns:
        role, equals, name = text.partition("=")
        if not equals:
            raise ValueError(
                f"--column takes ROLE=NAME, such as x=PosX or value=pulse; got {text!r}."
            )
        roles[role.strip().lower()] = int(name) if name.isdecimal() else name or None
    return roles


def _detect_each(
    sources: dict[str, Path],
    roles: dict[str, Any],
    reading: dict[str, Any],
    settings: dict[str, Any],
) -> xr.Dataset:
    if len(roles) > 1 or reading.keys() - set(_DIALECT):
        raise ValueError("A series takes one --column, and neither --project nor --min-likelihood.")
    read, results = _READERS[settings["model"]._data_kind], {}
    data = {
        name: read(path, column=next(iter(roles.values()), None), **reading)
        for name, path in sources.items()
    }
    for name, path in sources.items():
        with naming_the_file(path):
            results[name] = lw.detect(data[name], keep_process=len(sources) == 1, **settings)
    return _files.join_results(results) if len(results) > 1 else results[name]
