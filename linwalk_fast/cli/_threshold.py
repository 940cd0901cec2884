"""`linwalk threshold`: the threshold of a window test for one length."""

from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options


@click.command(short_help="Simulate the threshold of a window test.")
@click.option("-T", "--length", type=float, required=True, help="Samples; for rate, the duration.")
@_options.windows_option
@_options.alphas_option
@_options.dim_option
@_options.null_options
def threshold(
    length: float, windows: tuple[str, ...], alphas: tuple[str, ...], **options: Any
) -> None:
    """Simulate the threshold for one length and window set."""
    settings = _options.given(options)
    levels = _options.all_numbers(alphas) or [0.05]
    sizes = _options.all_numbers(windows)
    _options.check_levels(levels)

    from linwalk_fast.cli import _text

    model = _options.take_model(settings)
    result = lw.threshold(length, sizes, alpha=levels, model=model, **settings)
    for alpha, row in result.to_dataframe().iterrows():
        click.echo(
            f"threshold {row['threshold']:.4f} +- {row['threshold_error']:.4f} at alpha {alpha:g}"
        )
    click.echo(
        f"length {length:g}, windows {result.attrs['windows']}, {_text.settings_line(result)}"
    )
