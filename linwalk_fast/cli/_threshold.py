"""`linwalk threshold`: the threshold of a window test for one length."""

from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options


@click.command(short_help="Simulate the threshold of a window test.")
@click.option(
    "-T",
    "--length",
    type=float,
    required=True,
    help="The number of samples in the track. For the model rate, the duration of the recording.",
)
@_options.windows_option
@_options.alphas_option
@_options.dim_option
@_options.null_options
def threshold(
    length: float, windows: tuple[str, ...], alphas: tuple[str, ...], **options: Any
) -> None:
    """Simulate the threshold of a window test for one length of track.

    The threshold is the score that a track without a change exceeds with the probability alpha. It
    is printed with the standard error that comes from simulating a finite number of paths.

    For example:

    \b
    linwalk threshold --length 400 --windows 30,50 --alpha 0.05,0.01
    """
    settings = _options.given(options)
    levels = _options.all_numbers(alphas) or [0.05]
    sizes = _options.all_numbers(windows)
    _options.check_levels(levels)

    model = _options.take_model(settings)
    click.echo(lw.summary(lw.threshold(length, sizes, alpha=levels, model=model, **settings)))
