"""`linwalk detect`: a window test on files."""

from pathlib import Path
from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Run a published window test on files.")
@_request.output_options
@_request.alpha_option
@_options.windows_option
@_options.null_options
@click.option("--block-size", type=int, help="bootstrap: samples or intervals in a block.")
@click.option("--detrend", type=float, help="peaks: the width of the trend's kernel, in samples.")
@click.option("--start", type=float, help="rate: where the recording begins.")
@click.option("--stop", type=float, help="rate: where it ends.")
@click.option("--table", type=_options.FILE, help="Take thresholds from this quantile table.")
@click.option("--threshold", type=float, help="Use this threshold.")
@_request.input_options
def detect(windows: tuple[str, ...], table: Path | None, **options: Any) -> None:
    """Find the changes in FILES of tracks, series or events, with sliding windows.

    The tests take the noise to be independent and of one size. If unsure, use `linwalk segment`.

    A folder stands for all files in it, and a text file with a path on each line for those.
    """
    request = _request.Request.take(options, _outputs.DETECT_TABLES, [table] if table else [])
    settings = _options.given(options) | {"windows": _options.windows_in(windows)}
    if table and "threshold" in settings:
        raise ValueError("Give either --table or --threshold.")

    from linwalk_fast.cli._analyse import run
    from linwalk_fast.models import parts_of

    if table:
        settings["threshold"] = lw.load(table)
    model = _options.take_model(settings, leave="step")
    settings["model"] = model
    run(request, lw.detect, parts_of(model).data.kind, settings, snap=True)
