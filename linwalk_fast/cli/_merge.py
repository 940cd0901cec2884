"""`linwalk merge`: the shards of a job array as one table or result."""

from dataclasses import replace
from pathlib import Path

import click

from linwalk_fast.cli import _options, _outputs
from linwalk_fast.cli._request import Request
from linwalk_fast.cli._table import deliver_table

_HDF5 = b"\x89HDF"


@click.command(short_help="Join the parts of a job that was split with --shard.")
@click.argument("shards", type=_options.FILE, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=_options.FILE,
    help="Where to save the joined result. A table of thresholds goes to a .nc or .csv file. "
    "An analysis goes to a folder, or to any kind of file that its own command can write.",
)
@click.option(
    "--plot", type=_options.FILE, help="Save a figure of the joined analysis under this name."
)
@click.option(
    "--verbatim",
    is_flag=True,
    help="Write text to CSV and TSV files exactly as it is. By default, text that a "
    "spreadsheet would run as a formula gets a leading apostrophe.",
)
@_options.force_option
def merge(
    shards: tuple[Path, ...], output: Path | None, plot: Path | None, verbatim: bool, force: bool
) -> None:
    """Join the parts of a job that was split with --shard.

    SHARDS are the files that the separate jobs wrote, and none may be missing. The result is the
    table or analysis that a single run would have given. If the jobs were given --by, the
    conditions are compared now.

    For example:

    \b
    linwalk merge part0.nc part1.nc -o results
    """
    if not any(map(_is_result, shards)):
        if plot:
            raise ValueError("--plot is for the shards of an analysis; a table has no plot.")
        _outputs.check_tables(output, shards, ["table"], force)
        from linwalk_fast._null.shards import merge_shards

        deliver_table(merge_shards(shards), output)
        return

    request = Request({}, {}, output, plot, verbatim=verbatim)
    request.check_outputs(list(shards), _outputs.DETECT_TABLES, force)

    from linwalk_fast._io.merge import merge_results
    from linwalk_fast._result.kinds import Kind, kind_of
    from linwalk_fast.cli._analyse import deliver
    from linwalk_fast.cli._study import DESIGN

    result, settings = merge_results(shards)
    request = replace(request, skip_bad="skipped" in result.dims)
    request = replace(request, **{name: settings[name] for name in DESIGN})
    tables = {Kind.STATES: _outputs.STATE_TABLES, Kind.SEGMENT: _outputs.SEGMENT_TABLES}
    request.check_outputs(list(shards), tables.get(kind_of(result), _outputs.DETECT_TABLES), force)
    deliver(request, result)


def _is_result(path: Path) -> bool:
    """Whether a file is netCDF, as the shard of an analysis is. A table's is a zip archive."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5
