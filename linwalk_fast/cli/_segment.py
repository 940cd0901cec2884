"""`linwalk segment`: the changes in files, with the noise fitted too."""

from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Find where tracks turn or change speed, allowing for their noise.")
@_request.output_options
@_request.alpha_option
@click.option(
    "--signal",
    type=click.Choice(["velocity", "mean"]),
    default="velocity",
    show_default=True,
    help="What to look for: changes in the velocity of tracks, or in the mean of a series.",
)
@click.option(
    "--noise",
    type=click.Choice(["auto", "shared", "white"]),
    default="auto",
    show_default=True,
    help="How to treat the noise. With auto, it is fitted to each track. With shared, one mix "
    "of position error and diffusion is fitted to all tracks, which helps if they are "
    "short and alike. With white, it is taken to be independent, Gaussian and of one "
    "size.",
)
@click.option(
    "--min-length",
    help="The shortest segment allowed, as a number of samples or a duration such as 60s.  "
    "[default: 3]",
)
@click.option(
    "--min-speed",
    type=float,
    help="Call segments paused if they are slower than this, in the units of the results. By "
    "default a segment is paused if its velocity does not differ significantly from zero.",
)
@_request.max_gap_option
@_request.compare_options
@_request.clean_option
@_request.no_samples_option
@_request.step_option
@click.option(
    "--seed",
    type=int,
    help="The seed of the random numbers, which mainly serve --noise shared.  [default: 0]",
)
@_options.backend_options
@_request.input_options
def segment(**options: Any) -> None:
    """Find where tracks change their velocity, or series their mean.

    Each track is cut into pieces of constant velocity, and a cut is kept only if the track's own
    noise cannot explain it. The noise may be any mix of position error and diffusion. Times may be
    uneven, and a track needs ten samples.

    FILES may be files, folders, or a text file that lists one path on each line. A folder stands
    for all data files in it and below it.

    For example:

    \b
    linwalk segment tracks.csv -o results --plot
    linwalk segment voltage.csv --signal mean
    """
    request = _request.Request.take(options, _outputs.SEGMENT_TABLES)
    settings = _request.with_min_length(_options.given(options))

    from linwalk_fast.cli._analyse import run

    names_coordinates = bool(request.columns.keys() & {"x", "y", "longitude"})
    names_tracks = request.columns.get("track") is not None
    are_tracks = settings["signal"] == "velocity" or names_coordinates or names_tracks
    run(request, lw.segment, "tracks" if are_tracks else "series", settings, snap=False)
