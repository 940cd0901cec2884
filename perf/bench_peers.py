"""Other packages, which get an environment of their own as they pin other versions."""

import json
import subprocess
import tempfile
import venv
from functools import partial
from pathlib import Path

import numpy as np

import linwalk_fast as lw
from perf.bench_data import WINDOWS, fresh_detect, ragged_table
from perf.timing import THREADS, race, table

_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"
_RATE_WINDOWS = (25, 50, 100)


def _peer_timings(**inputs: np.ndarray) -> dict:
    python = _ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "-qq", "elephant", "skchange>=0.18", "numba"], check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "inputs.npz"), **inputs)
        output = subprocess.check_output(
            [python, Path(__file__).with_name("peer_timings.py"), path]
        )
    return json.loads(output.splitlines()[-1])


def other_packages() -> None:
    events = lw.simulate_events(700, rates=[5, 7], shapes=2, change_points=[350], seed=0).values
    tracks = ragged_table(10_000)
    some = tracks[tracks["track"] < 200]
    peers = _peer_timings(
        events=events,
        rate_windows=np.array(_RATE_WINDOWS),
        series=np.random.default_rng(0).normal(size=1000),
        windows=np.array(WINDOWS),
        positions=some[["x", "y"]].to_numpy(),
        bounds=np.searchsorted(some["track"], np.arange(201)),
    )

    def rate(threads: int) -> object:
        lw.clear_cache()
        return lw.detect(
            events,
            _RATE_WINDOWS,
            model=lw.Rate(0, 700, 1),
            n_paths=10_000,
            backend="cpu",
            threads=threads,
        )

    def calibrate(threads: int) -> object:
        lw.clear_cache()
        return lw.threshold(
            1000, WINDOWS, model="mean", n_paths=100_000, backend="cpu", threads=threads
        )

    cases = [
        ("Elephant: a rate test, 10,000 paths", "rate", rate, 1, 100),
        ("skchange: calibration, per path", "path", calibrate, 100_000, 300),
        (
            "skchange: linear trend, per track",
            "track",
            lambda threads: fresh_detect(tracks, threads=threads),
            10_000,
            100,
        ),
    ]
    rows = []
    for name, key, ours, count, target in cases:
        seconds = race({"one": partial(ours, 1), "all": partial(ours, THREADS)}, 3)
        rows.append(
            [name, peers[key], *(round(peers[key] / (s / count)) for s in seconds.values()), target]
        )
    print(peers["versions"], end="\n\n")
    table(["peer (one thread)", "its s", "× on one thread", f"× on {THREADS}", "target"], rows)
