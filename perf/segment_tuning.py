"""Take each chosen number of `segment` out in turn, and show which benchmarks move.

Each variant compiles anew in a process of its own. The calibration stays as it is. Numbers that
define the family of noise, a penalty or a level cannot be taken out; the other sections test those.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

TAKEN_OUT = {
    "most_persistence": 0.8,
    "least_ou_share_of_series": 0.0,
    "parameter_penalty": 0.0,
    "first_spacing": 12,
    "nearly_best": 0.0,
    "similar_gains": 1e9,
    "revisit_growth": 1e9,
    "grid_misfit": 0.0,
    "crowding_of_jumps": 0.0,
    "heavy_limit": 1.0,
    "end_outlier_probability": 1e-300,
    "shortest_level": 3,
    "unequal_axes_probability": 1e-300,
    "staircase_width": 0.0,
}


def benchmarks() -> dict[str, list[bool]]:
    """Whether each track comes out right."""
    from perf.segment_accuracy import ROUGH
    from perf.segment_limits import quietly
    from perf.signals import STANDARD, bent, wandering

    rng = np.random.default_rng(0)
    found = {}

    def count(name: str, data: np.ndarray, changes: int, **options: object) -> None:
        found[name] = (quietly(data, threads=1, **options)["n_changes"] == changes).values.tolist()

    for name, noise in ("dense", "auto"), ("wave2", "auto"), ("mix", "auto"), ("stairs10", "white"):
        signal = STANDARD[name]
        draws = signal.draw(150_000 // len(signal.path))
        count(f"{name}, {noise}", draws, len(signal.changes), signal=signal.kind, noise=noise)
    count("a 3° turn", bent(200, 3) + wandering(rng, (500, 200, 2), 0), 1)
    count("a turn in a long diffusion", bent(4000, 20) + wandering(rng, (40, 4000, 2), 0.7, 0.6), 1)
    count("persistence 0.9", wandering(rng, (300, 200, 2), np.inf, 0.9), 0)
    count("a series with t₃ noise", rng.standard_t(3, (100, 2000, 1)), 0, signal="mean")
    for name in "1 % outliers", "all noise 3 times as large on one axis":
        count(name, ROUGH[name](rng, (500, 200, 2)), 0)
    count(
        "slow lines in whole pixels",
        (np.arange(400)[:, None] * rng.uniform(0, 0.03, (50, 1, 2))).round(),
        0,
    )
    dash = np.clip(np.arange(300) - 150, 0, 8)[:, None] ** 2 * [1, 0]
    found["a dash"] = (
        quietly(dash + wandering(rng, (100, 300, 2), 0.1))["n_changes"] >= 2
    ).values.tolist()
    found["no persistence reported"] = (
        quietly(wandering(rng, (300, 100, 2), 1))["persistence"] == 0
    ).values.tolist()
    return found


def _run(change: dict[str, float]) -> dict[str, np.ndarray]:
    code = (
        "import json, sys; from linwalk_kernels.segment import tuning\n"
        "tuning.TUNING = tuning.TUNING._replace(**json.loads(sys.argv[1]))\n"
        "from perf.segment_tuning import benchmarks; print(json.dumps(benchmarks()))"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        text = subprocess.check_output(
            [sys.executable, "-c", code, json.dumps(change)], env=environment
        )
    return {name: 100.0 * np.array(right) for name, right in json.loads(text).items()}


def report() -> None:
    from perf.timing import THREADS, table  # not before a variant has set its numbers

    with ThreadPoolExecutor(THREADS) as pool:
        runs = pool.map(_run, [{}, *({name: value} for name, value in TAKEN_OUT.items())])
        usual = next(runs)
        print(
            "Right in %:",
            "; ".join(f"{name} {right.mean():.0f}" for name, right in usual.items()),
            end="\n\n",
        )

        def moved(run: dict[str, np.ndarray]) -> str:
            shifts = {name: run[name] - usual[name] for name in run}
            return "; ".join(
                f"{name} {shift.mean():+.1f}"
                for name, shift in shifts.items()
                if abs(shift.mean()) > 1.5 * shift.std() / np.sqrt(len(shift))
            )

        rows = (
            [*each, moved(run) or "nothing"]
            for each, run in zip(TAKEN_OUT.items(), runs, strict=True)
        )
        table(["number", "set to", "what moves by over 1.5 standard errors, in points"], rows)
