"""`linwalk compile`: fill the cache of compiled kernels."""

import time
import warnings
from typing import Any

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options

_QUICKLY: dict[str, Any] = {"n_paths": 64, "backend": "cpu", "progress": False}


@click.command(
    "compile", short_help="Compile the numerical code now, so that first runs start quickly."
)
@click.option(
    "-m",
    "--model",
    "models",
    type=click.Choice(["states", "segment", *_options.MODELS]),
    multiple=True,
    help="Compile only for this method, or this model of detect. Repeat the option for more.  "
    "[default: all]",
)
@click.option(
    "-d",
    "--dim",
    "dims",
    type=click.IntRange(1, 256),
    multiple=True,
    help="Compile the models lw and rw for tracks with this many coordinates. Repeat the "
    "option for more.  [default: 2]",
)
def compile_kernels(models: tuple[str, ...], dims: tuple[int, ...]) -> None:
    """Compile the numerical code for the CPU ahead of its first use.

    Otherwise each method is compiled when it first runs. Doing it beforehand helps when you build a
    container image, or before you start many jobs on a cluster.

    The compiled code is kept on disk, in the folder that the environment variable NUMBA_CACHE_DIR
    names if it is set. Machines with the same kind of CPU can share it.
    """
    for name in models or ("states", "segment", *_options.MODELS):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for dim in _dims_of(name, dims):
                _run_analyses(name, dim)
                _run_tables(name, dim)
        click.echo(f"{name}: {time.perf_counter() - start:.1f} s")


def _dims_of(model: str, asked: tuple[int, ...]) -> tuple[int, ...]:
    """The dimensions to compile a model for. Only the two walks have kernels for each."""
    if model in ("lw", "rw"):
        return asked or (2,)
    return (2,) if model == "direction" else (1,)


def _run_analyses(model: str, dim: int) -> None:
    """Analyse data that reach every kernel of a method, since each compiles when first called."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    times = np.arange(400)[:, None]
    turning = rng.normal(size=(400, dim)) + 50 * np.abs(times - 200)
    jumping = turning + np.where(times > 300, 1e4, 0)
    if model == "states":
        lw.simulate_states(lw.states(jumping), 10)
    elif model == "segment":
        lw.segment(jumping)
    elif model == "rate":
        lw.detect(np.cumsum(rng.exponential(size=2000)), model=model, **_QUICKLY)
    else:
        diffusing = np.cumsum(rng.normal(size=turning.shape), axis=0)
        two_lengths = np.vstack([turning, turning[:350]])
        table = pd.DataFrame(two_lengths).assign(track=np.arange(750) // 400)
        with_gap = table.assign(frame=np.arange(750)).drop(index=9)
        for data in turning, diffusing, table, with_gap:
            lw.detect(data, model=model, **_QUICKLY)


def _run_tables(model: str, dim: int) -> None:
    """Make a small quantile table with each calibration and sampler that the model has."""
    if model in ("states", "segment", "direction"):
        return
    calibrations = ["limit"] if model in ("rate", "meanvar") else ["limit", "exact"]
    for calibration in calibrations:
        for sampler in "plain", "importance":
            lw.quantile_table(
                400,
                [[30]],
                alphas=0.1,
                model=model,
                dim=dim,
                calibration=calibration,
                sampler=sampler,
                **_QUICKLY,
            )
