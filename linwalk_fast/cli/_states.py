"""`linwalk states`: one model of states for all tracks in some files."""

from functools import partial
from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options, _outputs, _request


@click.command(short_help="Tell what the tracks in files are doing, and when.")
@_request.output_options
@click.option(
    "--states",
    "--n-states",
    "n_states",
    type=click.IntRange(1, 8),
    help="The number of states.  [default: chosen, up to 3]",
)
@click.option(
    "--like", type=_options.FILE, help="Apply the states of this earlier result, a .nc file."
)
@click.option(
    "--sort-by",
    type=click.Choice(["auto", "motion", "speed"]),
    help="Tell states apart by their motion, or for smooth tracks by speed.  [default: auto]",
)
@click.option("--exposure", help="For how long each frame was lit, as a number or such as 2ms.")
@click.option(
    "--focal-depth", help="The depth of the slice in focus, as a number or such as 700nm."
)
@click.option("--min-length", help="Merge bouts of fewer samples, or under a duration such as 60s.")
@_request.max_gap_option
@_request.compare_options
@_request.clean_option
@_request.no_samples_option
@_request.step_option
@click.option("--seed", type=int, help="Of the fit.  [default: 0]")
@_options.backend_options
@_request.input_options
def states(**options: Any) -> None:
    """Label the tracks in FILES as still, confined, diffusing or directed, sample by sample.

    One model is fitted to all tracks of all files.

    A folder stands for all files in it, and a text file with a path on each line for those.
    """
    like = options.pop("like")
    request = _request.Request.take(options, _outputs.STATE_TABLES, [like] if like else [])
    settings = _request.with_min_length(_options.given(options))

    from linwalk_fast.cli._analyse import run

    analysis = partial(lw.states, like=lw.load(like) if like else None)
    run(request, analysis, "tracks", settings, snap=False)
