"""Null paths Γ of the linear walk and their maxima in JAX, on one core. It runs among the peers.

All is float32, laid out as (time, component, path) so that XLA's loops run along the paths. The
fastest generator, kind of running sum and size of batch are found by trial.
"""

import itertools
import json
import os
import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

GENERATORS = "threefry2x32", "rbg"
BATCHES = 64, 256, 1024
N_PATHS = 4096


def running_sum(values, by_scan):
    """Sums along time, with a leading zero."""
    values = jnp.concatenate([jnp.zeros_like(values[:1]), values])
    if not by_scan:
        return jnp.cumsum(values, axis=0)
    return jax.lax.scan(lambda total, row: (total + row,) * 2, values[0], values)[1]


def gammas(key, length, windows, batch, by_scan):
    """Γ for each window, at the times where it is defined."""
    sums = running_sum(jax.random.normal(key, (length, 2, batch), jnp.float32), by_scan)
    areas = running_sum(sums[1:] + sums[:-1], by_scan)
    for h in windows:
        # Twice Σ (t − t̄)·z over each window, whose variance is (h³ − h)/3.
        fit = h * (sums[h:] + sums[:-h]) - (areas[h:] - areas[:-h])
        yield (fit[h:] - fit[:-h]) * (2 * (h**3 - h) / 3) ** -0.5


def maxima(key, **shape):
    largest = [(each[:, 0] ** 2 + each[:, 1] ** 2).max(axis=0) for each in gammas(key, **shape)]
    return jnp.sqrt(jnp.stack(largest).max(axis=0))


def paths(key, **shape):
    """As `null_paths` returns them: (path, window, time, component), NaN where undefined."""
    padded = [
        jnp.pad(each, ((h - 1, h), (0, 0), (0, 0)), constant_values=jnp.nan)
        for h, each in zip(shape["windows"], gammas(key, **shape), strict=True)
    ]
    return jnp.stack(padded).transpose(3, 0, 1, 2)


def fastest(function, length, windows):
    """Return the least seconds for a path, without compiling, and the batches of that trial."""
    trials = []
    for generator, batch, by_scan in itertools.product(GENERATORS, BATCHES, (True, False)):
        run = jax.jit(
            partial(function, length=length, windows=windows, batch=batch, by_scan=by_scan)
        )
        keys = list(jax.random.split(jax.random.key(0, impl=generator), N_PATHS // batch))
        run(keys[0]).block_until_ready()
        for _ in range(2):
            start = time.perf_counter()
            batches = jax.block_until_ready([run(key) for key in keys])
            trials.append(((time.perf_counter() - start) / N_PATHS, batches))
            trials = [min(trials, key=lambda trial: trial[0])]
    return trials[0]


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before XLA counts its threads
    given = np.load(sys.argv[1])
    case = int(given["length"]), given["windows"].tolist()
    seconds_for_maxima, largest = fastest(maxima, *case)
    seconds_for_paths, whole = fastest(paths, *case)
    found = {
        "version": jax.__version__,
        "maxima": seconds_for_maxima,
        "paths": seconds_for_paths,
        "largest": np.concatenate(largest).tolist(),
        "largest in paths": np.nanmax(
            np.linalg.norm(np.concatenate(whole), axis=-1), (1, 2)
        ).tolist(),
    }
    print(json.dumps(found))
