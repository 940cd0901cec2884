"""`linwalk segment`: the changes in files, with the noise fitted too."""

from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Find the changes in files, with nothing to choose.")
@_request.output_options
@_request.alpha_option
@click.option(
    "--signal",
    type=click.Choice(["velocity", "mean"]),
    default="velocity",
    show_default=True,
    help="What changes: a track's velocity, or the mean of a series.",
)
@click.option(
    "--noise",
    type=click.Choice(["auto", "shared", "white"]),
    default="auto",
    show_default=True,
    help="Fit each track's noise; fit one shape to all, for short tracks; or take it as white.",
)
@click.option(
    "--min-length", help="The fewest samples in a segment, or a duration such as 60s.  [default: 3]"
)
@click.option(
    "--min-speed", type=float, help="Slower segments are paused.  [default: by their errors]"
)
@_request.max_gap_option
@_request.compare_options
@_request.clean_option
@_request.no_samples_option
@_request.step_option
@click.option("--seed", type=int, help="Of the simulations for shared noise.  [default: 0]")
@_options.backend_options
@_request.input_options
def segment(**options: Any) -> None:
    """Find where the tracks in FILES change velocity, or where series change their mean.

    The noise is fitted to each track, and times may be uneven.

    A folder stands for all files in it, and a text file with a path on each line for those.
    """
    request = _request.Request.take(options, _outputs.SEGMENT_TABLES)
    settings = _request.with_min_length(_options.given(options))

    from linwalk_fast.cli._analyse import run

    names_coordinates = bool(request.columns.keys() & {"x", "y", "longitude"})
    names_tracks = request.columns.get("track") is not None
    are_tracks = settings["signal"] == "velocity" or names_coordinates or names_tracks
    run(request, lw.segment, "tracks" if are_tracks else "series", settings, snap=False)
