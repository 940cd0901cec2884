"""`linwalk states`: one model of states for all tracks in some files."""

from functools import partial
from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Find states of motion, and when each track is in which.")
@_request.output_options
@click.option(
    "--states",
    "--n-states",
    "n_states",
    type=click.IntRange(1, 8),
    help="The number of states to fit. By default the data decide, up to three.",
)
@click.option(
    "--like",
    type=_options.FILE,
    help="Label the tracks with the states of an earlier result, saved as a .nc file, instead "
    "of fitting new ones.",
)
@click.option(
    "--sort-by",
    type=click.Choice(["auto", "motion", "speed"]),
    help="How to tell states apart: by their kind of motion, which suits rough or noisy "
    "tracks, or by speed alone, which suits smooth ones such as GPS fixes. With auto, the "
    "data decide.  [default: auto]",
)
@click.option(
    "--exposure",
    help="The time for which the camera lit each frame, such as 2ms, or a number in the data's "
    "unit. The position error is then corrected for motion blur.",
)
@click.option(
    "--focal-depth",
    help="The thickness of the slice that is in focus, such as 700nm, or a number in the "
    "data's unit. The states' shares are then corrected for fast molecules that leave it.",
)
@click.option(
    "--min-length",
    help="Merge a bout (an unbroken stay in one state) with a neighbour if it has fewer "
    "samples than this, or is shorter than a duration such as 60s. By default none is "
    "merged.",
)
@_request.max_gap_option
@_request.compare_options
@_request.clean_option
@_request.no_samples_option
@_request.step_option
@click.option("--seed", type=int, help="The seed of the random numbers in the fit.  [default: 0]")
@_options.backend_options
@_request.input_options
def states(**options: Any) -> None:
    """Find what tracks are doing, and when.

    One model is fitted to all tracks of all files, so even short tracks contribute. Each sample is
    assigned to a state, which may be still, confined, diffusing or directed.

    FILES may be files, folders, or a text file that lists one path on each line. A folder stands
    for all data files in it and below it.

    For example:

    \b
    linwalk states tracks.csv -o results --plot
    linwalk states control treated --by folder --replicate file
    """
    like = options.pop("like")
    request = _request.Request.take(options, _outputs.STATE_TABLES, [like] if like else [])
    settings = _request.with_min_length(_options.given(options))

    from linwalk_fast.cli._analyse import run

    analysis = partial(lw.states, like=lw.load(like) if like else None)
    run(request, analysis, "tracks", settings, snap=False)
