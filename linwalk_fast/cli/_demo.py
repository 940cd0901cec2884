"""`linwalk demo`: `detect` and `states` on simulated tracks, whose truth is printed too."""

from pathlib import Path

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs

_CHANGES = {
    50: "direction, by -110 degrees",
    110: "direction, by 10 degrees",
    345: "speed, by -0.15",
}
_STATES = {"position_error": 0.5, "dwell": 40}, {"position_error": 0.5, "speed": 1, "dwell": 25}


@click.command(short_help="Try the program on simulated tracks.")
@click.option(
    "--seed", default=1, show_default=True, help="The seed from which the tracks are simulated."
)
@click.option(
    "--plot",
    type=_options.FILE,
    default="linwalk_demo.png",
    show_default=True,
    help="The file in which to save the figure.",
)
@click.option("--no-plot", is_flag=True, help="Print the findings without saving a figure.")
@_options.force_option
@_options.backend_options
def demo(
    seed: int, plot: Path, no_plot: bool, force: bool, backend: str, threads: int | None
) -> None:
    """Try the program on simulated tracks, and compare its findings with the truth.

    It first finds the three changes of a track like that in Fig. 5 E of Plomer et al. (2024), and
    then the states of ten tracks that rest and run. No files are needed.
    """
    _outputs.check_picture(None if no_plot else plot, [], force, place=False)

    import numpy as np

    track = lw.simulate_track(
        530,
        directions=np.radians([55, -55, -45, -45]),
        speeds=[1, 1, 1, 0.85],
        sigma=3,
        change_points=list(_CHANGES),
        seed=seed,
    )
    click.echo("A simulated track of 530 samples with a position error of 3. Its true changes are:")
    for time, what in _CHANGES.items():
        click.echo(f"{time:5}  {what}")
    result = lw.detect(track, [30, 50, 100], backend=backend, threads=threads)
    click.echo(f"\n{lw.summary(result)}")
    tracks = lw.simulate_states(_STATES, 200, n_tracks=10, seed=seed)
    click.echo(
        "\nTen simulated tracks with a position error of 0.5. In truth they rest for about 40 "
        "samples at a time,\nand run at a speed of 1 for about 25."
    )
    click.echo(f"\n{lw.summary(lw.states(tracks, threads=threads))}")
    if not no_plot:
        from linwalk_fast.cli import _picture

        try:
            _picture.save_summary(result, plot)
            click.echo(f"\nWrote {plot}")
        except OSError as error:  # the demo has made its point, even in a read-only folder
            click.echo(f"Warning: {plot} was not saved: {error.strerror}", err=True)
