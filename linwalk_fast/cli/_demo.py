"""`linwalk demo`."""

from pathlib import Path

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _shortcuts

_CHANGES = {
    50: "direction, by -110 degrees",
    110: "direction, by 10 degrees",
    345: "speed, by -0.15",
}


@click.command(short_help="Find the changes of a simulated track.")
@click.option("--seed", default=1, show_default=True, help="Of the simulated track.")
@click.option(
    "--plot",
    type=_options.FILE,
    default="linwalk_demo.png",
    show_default=True,
    help="Where to save the summary.",
)
@click.option("--no-plot", is_flag=True, help="Only print.")
@_options.force_option
@_options.backend_options
def demo(
    seed: int, plot: Path, no_plot: bool, force: bool, backend: str, threads: int | None
) -> None:
    """Simulate the track of Fig. 5 E in Plomer et al., and find its changes."""
    _outputs.check_picture(None if no_plot else plot, [], force, place=False)

    import numpy as np

    from linwalk_fast.cli import _text

    _shortcuts.expect_tracks(threads)
    track = lw.simulate_track(
        530,
        directions=np.radians([55, -55, -45, -45]),
        speeds=[1, 1, 1, 0.85],
        sigma=3,
        change_points=list(_CHANGES),
        seed=seed,
    )
    click.echo("A linear walk of 530 samples with sigma = 3. True changes:")
    for time, what in _CHANGES.items():
        click.echo(f"{time:5}  {what}")
    result = lw.detect(track, [30, 50, 100], backend=backend, threads=threads)
    click.echo(f"\nFound with {_text.describe(result)}")
    if not no_plot:
        _shortcuts.expect_plots()
        from linwalk_fast.cli import _picture

        try:
            _picture.save_summary(result, plot)
            click.echo(f"\nWrote {plot}")
        except OSError as error:  # the demo has made its point, even in a read-only folder
            click.echo(f"Warning: {plot} was not saved: {error.strerror}", err=True)
