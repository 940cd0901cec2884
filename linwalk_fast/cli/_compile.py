"""`linwalk compile`."""

import time
import warnings

import click

import linwalk_fast as lw
from linwalk_fast.cli import _options


@click.command("compile", short_help="Compile the CPU kernels ahead of their first use.")
@click.option(
    "-m",
    "--model",
    "models",
    type=click.Choice(["states", "segment", *_options.MODELS]),
    multiple=True,
    help="Repeat for more.  [default: all]",
)
@click.option(
    "-d",
    "--dim",
    "dims",
    type=click.IntRange(1, 256),
    multiple=True,
    help="Of tracks; repeat for more.  [default: 2]",
)
def compile_kernels(models: tuple[str, ...], dims: tuple[int, ...]) -> None:
    """Fill the cache of compiled kernels, once for an image or for all jobs of a cluster.

    The cache is in NUMBA_CACHE_DIR if that is set. It serves machines with the same kind of CPU.
    """
    for name in models or ("states", "segment", *_options.MODELS):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for dim in (
                (dims or (2,)) if name in ("lw", "rw") else (2 if name == "direction" else 1,)
            ):
                _use(name, dim)
        click.echo(f"{name}: {time.perf_counter() - start:.1f} s")


def _use(model: str, dim: int) -> None:
    """Kernels compile when they are first called, so call each as an ordinary analysis would."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    options = {"n_paths": 64, "backend": "cpu", "progress": False}
    track = rng.normal(size=(400, dim)) + 50 * np.abs(np.arange(400) - 200)[:, None]
    jumping = track + 1e4 * (np.arange(400) > 300)[:, None]
    if model == "states":
        lw.simulate_states(lw.states(jumping), 10)
    elif model == "segment":
        lw.segment(jumping)
    elif model == "rate":
        lw.detect(np.cumsum(rng.exponential(size=2000)), model=model, **options)  # type: ignore[arg-type]
    else:
        rows = pd.DataFrame(np.vstack([track, track[:350]])).assign(track=np.arange(750) // 400)
        wandering = np.cumsum(rng.normal(size=track.shape), axis=0)
        for data in track, wandering, rows, rows.assign(frame=np.arange(750)).drop(index=9):
            lw.detect(data, model=model, **options)  # type: ignore[arg-type]
    if model not in ("states", "segment", "direction"):
        for calibration in ("limit",) if model in ("rate", "meanvar") else ("limit", "exact"):
            for sampler in "plain", "importance":
                lw.quantile_table(
                    400,
                    [[30]],
                    alphas=0.1,
                    model=model,
                    dim=dim,
                    calibration=calibration,
                    sampler=sampler,
                    **options,  # type: ignore[arg-type]
                )
