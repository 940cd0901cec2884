"""Make `linwalk_fast/_segment/calibration.json`: python -m perf.calibrate_segment.

For each dimension and length it searches the noise that `segment` claims for the shapes in which
tracks without a change score highest, simulates those afresh, and keeps the highest quantiles. It
takes about ten minutes on two cores.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from linwalk_fast._segment import calibration
from linwalk_fast._segment.calibration import draw_noise, statistics_of, summarise_null
from linwalk_fast._segment.method import SIGNALS, WHITE, Method
from linwalk_kernels.segment.records import Noise
from linwalk_kernels.segment.tuning import TUNING
from perf.timing import THREADS

DIMS = (1, 2, 3, 6, 16, 48)
LENGTHS = (10, 14, 24, 50, 120, 400, 2000)
_SEED = 1_000_003  # no test or benchmark uses it
_FINALISTS = 2


def family(method: Method, length: int) -> list[Noise]:
    """From diffusion that just shows over the track to no error at all, and up to the claim."""
    persistences = 0.0, TUNING.claimed_persistence / 2, TUNING.claimed_persistence
    if not method.has_velocity:
        return [WHITE, *(Noise(share, phi) for share in (0.5, 1.0) for phi in persistences[1:])]
    ratios = np.geomspace(min((10 / length) ** 2, 0.1), 3, 5)
    shares = [*(ratios / (1 + ratios)), 1.0]
    return [Noise(share, phi) for share in shares for phi in persistences[::2]]


def cell(method: Method, dim: int, length: int) -> list[float]:
    rng = np.random.default_rng([_SEED, length, dim])
    count = int(np.clip(1_500_000 // (length * dim), 1000, 6000))
    if dim > 3:
        count = int(np.clip(400_000 // (length * dim), 40, 1500))

    def statistics(shape: Noise, tracks: int) -> np.ndarray:
        noise = draw_noise(rng, (tracks, length, dim), shape, method.has_velocity)
        return statistics_of(method, noise)

    def harm(shape: Noise) -> float:
        found = statistics(shape, max(count // 8, 10))
        return float(np.mean(found[found >= np.quantile(found, 0.8)]))

    if method.noise == "white":
        cells = [summarise_null(statistics(WHITE, 3 * count))]
    else:
        worst = sorted(family(method, length), key=harm)[-_FINALISTS:]
        cells = [summarise_null(statistics(shape, count)) for shape in worst]
    return [round(float(value), 2) for value in np.max(cells, axis=0)]


def main() -> None:
    lines = [f'"dims": {list(DIMS)}', f'"lengths": {list(LENGTHS)}']
    with ThreadPoolExecutor(THREADS) as pool:
        for signal in SIGNALS:
            for noise in "auto", "white":
                method = Method(signal, noise)
                jobs = [[pool.submit(cell, method, d, n) for n in LENGTHS] for d in DIMS]
                rows = ",\n  ".join(json.dumps([job.result() for job in row]) for row in jobs)
                lines.append(f'"{signal}/{noise}": [\n  {rows}\n]')
                print(signal, noise, flush=True)
    Path(calibration.__file__).with_name("calibration.json").write_text(
        "{" + ",\n".join(lines) + "}\n"
    )


if __name__ == "__main__":
    main()
