"""`linwalk table`: quantile tables, made whole or in shards."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import linwalk_fast as lw
from linwalk_fast._core.shard import Shard
from linwalk_fast.cli import _options, _outputs

if TYPE_CHECKING:
    import xarray as xr

_GRID_KEYS = ("lengths", "window_sets", "alphas")
_NULL_KEYS = ("model", "dim", "calibration", "correlation", "n_paths", "seed", "sampler")
_MODEL_KEYS = ("region", "two_sided", "walk", "speed_to_noise", "step")
_KEYS = (*_GRID_KEYS, *_NULL_KEYS, *_MODEL_KEYS)


@click.command(short_help="Simulate a table of thresholds for many track lengths.")
@click.argument("grid", type=_options.FILE, required=False)
@click.option(
    "-T",
    "--lengths",
    multiple=True,
    metavar="LIST",
    help="The track lengths in samples, such as 100,200, or 100:2000:10 for 100 to 2000 in "
    "steps of 10.",
)
@click.option(
    "-w",
    "--windows",
    multiple=True,
    metavar="LIST",
    help="One set of window sizes that are used together, such as 30,50,100. Repeat the option "
    "for more sets.",
)
@_options.alphas_option
@_options.dim_option
@_options.null_options
@click.option(
    "-o",
    "--output",
    type=_options.FILE,
    help="Save the table as a .nc or .csv file instead of printing it. With --shard, the file "
    "may have any name.",
)
@click.option(
    "--shard",
    metavar="I/N",
    help="Split the simulation between N separate jobs, and run only part I, such as 3/20. I "
    "may count from 0 or from 1. Join the parts with `linwalk merge`.",
)
@click.option(
    "--checkpoint",
    type=_options.FILE,
    metavar="DIR",
    help="Keep finished chunks of paths in this folder. If you run the command again, it "
    "resumes from them.",
)
@click.option(
    "--chunk-paths",
    type=int,
    help="The number of paths in a chunk, which is the piece of work that is saved or sent to "
    "a worker. By default it follows from the size of the job.",
)
@_options.scheduler_option
@_options.force_option
@click.option("-q", "--quiet", is_flag=True, help="Do not show the progress.")
def table(
    grid: Path | None,
    lengths: tuple[str, ...],
    windows: tuple[str, ...],
    alphas: tuple[str, ...],
    output: Path | None,
    shard: str | None,
    checkpoint: Path | None,
    chunk_paths: int | None,
    scheduler: str | None,
    force: bool,
    quiet: bool,
    backend: str,
    threads: int | None,
    **options: Any,
) -> None:
    """Simulate thresholds for many track lengths, sets of windows and levels at once.

    Save the table as a .nc file, and `linwalk detect --table` need not simulate again.

    Describe the table with options, or in the TOML file GRID. Its keys are `lengths`, `window_sets`
    and `alphas`, and if needed `model` with that model's options, `dim`, `calibration`,
    `correlation`, `n_paths`, `sampler` and `seed`. Options on the command line override the file.

    For example:

    \b
    linwalk table --lengths 200:2000:100 -w 30 -w 30,50,100 -o table.nc
    """
    options |= {
        "lengths": _options.all_numbers(lengths),
        "window_sets": [_options.numbers(text) for text in windows] or None,
        "alphas": _options.all_numbers(alphas),
    }
    settings = (_read_grid(grid) if grid else {}) | _options.given(options)
    if not {"lengths", "window_sets"} <= settings.keys():
        raise ValueError(
            "Give --lengths and --windows, or a TOML file with lengths and window_sets."
        )
    inputs = [grid] if grid else []
    if shard is None:
        _outputs.check_tables(output, inputs, ["table"], force)
    elif output is None or output.is_dir():
        raise ValueError("--shard needs -o FILE, to keep the shard for `linwalk merge`.")
    else:
        _outputs.check_shard(output, inputs, force)

    from linwalk_fast._core.runtime import Runtime
    from linwalk_fast._null.grid import TableGrid
    from linwalk_fast._null.shards import write_shard
    from linwalk_fast._null.table import TableJob

    model = _options.take_model(settings)
    get = settings.get
    cells = TableGrid.of(
        get("lengths"),
        get("window_sets"),
        model,
        get("dim"),
        get("calibration"),
        get("seed", 0),
        get("correlation"),
    )
    job = TableJob.of(
        cells, get("alphas", (0.1, 0.05, 0.01)), get("n_paths"), get("sampler"), checkpoint
    )
    part = None if shard is None else Shard.parse(shard)
    with _options.cluster(scheduler) as client:
        runtime = Runtime.of(backend, threads, not quiet, client)
        paths = (part or Shard(0, 1)).share_of(job.n_paths)
        piece = job.count(paths, runtime, checkpoint, chunk_paths)
    if part and output:
        write_shard(output, job, part, piece)
        click.echo(f"Wrote {output}")
    else:
        deliver_table(job.table(piece), output)


def deliver_table(result: "xr.Dataset", output: Path | None) -> None:
    """Save a finished table, or print it if there is no output; then say how it was made."""
    from linwalk_fast._summary.settings import settings

    if output is None:
        rows = result[["threshold", "threshold_error"]].to_dataframe().reset_index()
        click.echo(rows.to_string(index=False))
    else:
        click.echo(f"Wrote {lw.save(result, output)[0]}")
    sizes = " x ".join(f"{size} {name}" for name, size in result["threshold"].sizes.items())
    click.echo(f"{sizes}; {settings(result)}")


def _read_grid(path: Path) -> dict[str, Any]:
    """The settings of a table from a TOML file, with its ranges written out."""
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None
    if unknown := settings.keys() - set(_KEYS):
        raise ValueError(
            f"{path} has unknown keys {sorted(unknown)}; known are {', '.join(_KEYS)}."
        )

    def expand(value: object) -> Any:
        """A range may be written as on the command line."""
        return _options.numbers(value) if isinstance(value, str) else value

    for key in settings.keys() & {"lengths", "alphas"}:
        settings[key] = expand(settings[key])
    if isinstance(settings.get("window_sets"), list):
        settings["window_sets"] = [expand(windows) for windows in settings["window_sets"]]
    return settings
