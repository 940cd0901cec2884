"""Other packages, which get an environment of their own as they pin other versions."""

import json
import subprocess
import tempfile
import venv
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import linwalk_fast as lw
from perf.bench_data import WINDOWS, fresh_detect, ragged_table
from perf.signals import STANDARD, wandering
from perf.timing import THREADS, race, table

_ENVIRONMENT = Path(__file__).parents[1] / ".venv-peers"
_PEERS = ("elephant", "skchange>=0.18", "ruptures", "hmmlearn", "numba")
_RATE_WINDOWS = (25, 50, 100)


def peer_timings(script: str, packages: Sequence[str] = _PEERS, **inputs: np.ndarray) -> dict:
    python = _ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", *packages], check=True)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "inputs.npz"), **inputs)
        output = subprocess.check_output([python, Path(__file__).with_name(script), path])
    return json.loads(output.splitlines()[-1])


def other_packages() -> None:
    events = lw.simulate_events(700, rates=[5, 7], shapes=2, change_points=[350], seed=0).values
    tracks = ragged_table(10_000)
    some = tracks[tracks["track"] < 200]
    peers = peer_timings(
        "peer_timings.py",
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
        ("Elephant: a rate test, 10,000 paths", "rate", rate, 1),
        ("skchange: calibration, per path", "path", calibrate, 100_000),
        (
            "skchange: linear trend, per track",
            "track",
            lambda threads: fresh_detect(tracks, threads=threads),
            10_000,
        ),
    ]
    rows = []
    for name, key, ours, count in cases:
        seconds = race({"one": partial(ours, 1), "all": partial(ours, THREADS)}, 3)
        rows.append(
            [name, peers[key], *(round(peers[key] / (s / count)) for s in seconds.values())]
        )
    print(peers["versions"], end="\n\n")
    table(["peer (one thread)", "its s", "× on one thread", f"× on {THREADS}"], rows)


def segmenters() -> None:
    """On the same series and one thread: the share with the right count, and the time for one."""
    count = 100
    rng = np.random.default_rng(0)
    series = {name: signal.draw(count) / signal.sigma for name, signal in STANDARD.items()}
    series |= {
        f"no change, diffusion step {s}": wandering(rng, (count, 400, 1), s) for s in (0, 0.1)
    }
    kinds = {name: STANDARD[name].kind if name in STANDARD else "velocity" for name in series}
    peers = peer_timings("peer_segmenters.py", **{f"{kinds[n]}:{n}": x for n, x in series.items()})
    print(peers.pop("versions"), end="\n\n")

    def row(name: str) -> list[object]:
        truth = len(STANDARD[name].changes) if name in STANDARD else 0
        found = []
        for noise in "white", "auto":
            run = partial(lw.segment, series[name], signal=kinds[name], noise=noise, threads=1)
            found.append((run()["n_changes"].values, race({"": run}, 2)[""] / count))
        found += [peers[peer][name] for peer in peers]
        return [name, *(f"{np.mean(np.equal(n, truth)):.0%} in {s * 1e3:.3g} ms" for n, s in found)]

    table(["signal", "segment, white", "segment, auto", *peers], map(row, series))
