"""Make `linwalk_fast/segmentation/calibration.json`: python -m perf.calibrate_segment.

For each dimension and length it simulates tracks without a change in several kinds of noise, and
keeps the highest of their quantiles. It takes about twelve minutes on two cores.
"""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from linwalk_fast.segmentation import _calibration
from linwalk_fast.segmentation._calibration import LEVELS, SHORTEST_SEGMENT, Method
from linwalk_kernels.jobs import Batch
from linwalk_kernels.segmenting.report import EXCESS
from linwalk_kernels.segmenting.tracks import Settings, segment_tracks
from perf.segment_accuracy import ROUGH
from perf.signals import autoregressive, wandering
from perf.timing import THREADS

DIMS = (1, 2, 3, 6, 16, 48)
LENGTHS = (10, 14, 24, 50, 120, 400, 2000)
_SEED = 1_000_003  # no test or benchmark uses it
_LENIENCE = 1.3  # persistent or rough noise may have this many times the level
_LEAST_SCALE = 2.2  # a χ² tail has 2


def noises(method: Method, shape: tuple[int, int, int]) -> Iterator[tuple[np.ndarray, float]]:
    count, length, dim = shape
    rng = np.random.default_rng([_SEED, length, dim])
    if method.white:
        yield rng.standard_normal((4 * count, length, dim)), 1.0
    elif method.moves:
        # Diffusion passes for a change most easily when it adds up to a few errors.
        for step in 15 / length, 45 / length, 0.3, 1.0, math.inf:
            yield wandering(rng, shape, step), 1.0
        for step in 0.3, 1.0, math.inf:
            yield wandering(rng, shape, step, 0.7), _LENIENCE
        if length >= 400 and dim <= 3:  # only there does rough error matter more than those
            for name in "t₃ error", "error doubles":
                yield ROUGH[name](rng, (2 * count, length, dim)), _LENIENCE
    else:
        for phi, lenience in (0.0, 1.0), (0.35, 1.0), (0.7, _LENIENCE):
            yield autoregressive(rng, shape, phi), lenience


def excesses(method: Method, tracks: np.ndarray) -> np.ndarray:
    count, length, dim = tracks.shape
    prices = np.tile([*method.price_terms(dim), np.inf, 0, 0], (count, 1))
    settings = Settings(method.white, SHORTEST_SEGMENT, 0.0, 0.0, _calibration.outlier_limits(dim))
    times = np.tile(np.arange(length, dtype=float), count)
    batch, everyone = Batch.of_equal_tracks(tracks), np.arange(count)
    out = segment_tracks(batch, times, everyone, prices, settings, moves=method.moves, fitted=False)
    return out.tracks[:, EXCESS]


def cell(method: Method, dim: int, length: int) -> list[float]:
    values = length * dim
    count = (
        min(max(1_500_000 // values, 1000), 5000)
        if dim <= 3
        else min(max(200_000 // values, 60), 600)
    )
    quantiles, scales = [], [_LEAST_SCALE]
    for tracks, lenience in noises(method, (count, length, dim)):
        found = np.maximum(excesses(method, tracks), -method.single_price(dim, np.array(length)))
        tails = np.array(LEVELS) * np.where(np.array(LEVELS) < 0.6, lenience, 1)
        quantiles.append(np.quantile(found, 1 - tails))
        start = np.quantile(found, 0.9)
        scales.append(np.sum(np.maximum(found - start, 0)) / (0.1 * len(found)))
    highest = np.max(quantiles, axis=0) + 0.01 * np.arange(len(LEVELS))  # so that they ascend
    return [round(float(value), 2) for value in (*highest, max(scales))]


def main() -> None:
    lines = [f'"dims": {list(DIMS)}', f'"lengths": {list(LENGTHS)}']
    with ThreadPoolExecutor(THREADS) as pool:
        for signal in "velocity", "mean":
            for method in Method(signal, "auto"), Method(signal, "white"):
                jobs = [[pool.submit(cell, method, d, n) for n in LENGTHS] for d in DIMS]
                rows = ",\n  ".join(json.dumps([job.result() for job in row]) for row in jobs)
                lines.append(f'"{method.key}": [\n  {rows}\n]')
                print(method.key, flush=True)
    Path(_calibration.__file__).with_name("calibration.json").write_text(
        "{" + ",\n".join(lines) + "}\n"
    )


if __name__ == "__main__":
    main()
