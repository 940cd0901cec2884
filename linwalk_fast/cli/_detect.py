"""`linwalk detect`: a window test on files."""

from pathlib import Path
from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Test files for changes with a published window test.")
@_request.output_options
@_request.alpha_option
@_options.windows_option
@_options.null_options
@click.option(
    "--block-size",
    type=int,
    help="With --calibration bootstrap, the number of successive samples (or intervals between "
    "events) that are resampled together.  [default: 1]",
)
@click.option(
    "--detrend",
    type=float,
    help="For the model peaks, first subtract a slow trend. The number is the standard "
    "deviation, in samples, of the Gaussian that smooths the trend. Choose it well above "
    "the width of the peaks.",
)
@click.option(
    "--start",
    type=float,
    help="For the model rate, the time at which the recording begins.  [default: the first event]",
)
@click.option(
    "--stop",
    type=float,
    help="For the model rate, the time at which the recording ends.  [default: the last event]",
)
@click.option(
    "--table",
    type=_options.FILE,
    help="Take the thresholds from this .nc file, made by `linwalk table`, instead of "
    "simulating them.",
)
@click.option(
    "--threshold",
    type=float,
    help="Use this number as the threshold instead of simulating one. There are then no p-values.",
)
@_request.input_options
def detect(windows: tuple[str, ...], table: Path | None, **options: Any) -> None:
    """Find changes in tracks, series or event times with sliding windows.

    At each time, the window of samples before it is compared with the window after it. A change is
    reported where they differ by more than a simulated threshold.

    These tests need evenly spaced times, and take the noise to be independent from sample to sample
    and of one size. Many real tracks also diffuse, so if you are unsure, use `linwalk segment`.

    FILES may be files, folders, or a text file that lists one path on each line. A folder stands
    for all data files in it and below it.

    For example:

    \b
    linwalk detect tracks.csv --windows 30,50,100 -o results --plot
    linwalk detect spikes.txt --model rate --windows 25,50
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
