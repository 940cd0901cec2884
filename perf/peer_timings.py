"""Time Elephant and skchange. Runs in their own environment: peer_timings.py INPUTS.npz."""

import json
import sys
import time
from collections.abc import Callable
from importlib import metadata

import numpy as np
import quantities as pq
from elephant.change_point_detection import multiple_filter_test
from skchange.detectors import MovingWindow
from skchange.interval_scorers import ContinuousLinearTrendScore
from skchange.tuning import CalibratedDetectorFWER


def seconds(run: Callable[[int], object], size: int, rounds: int) -> float:
    run(10)  # compiles
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        run(size)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    inputs = np.load(sys.argv[1])
    events = inputs["events"] * pq.s
    windows = inputs["rate_windows"] * pq.s
    tracks = np.split(inputs["positions"], inputs["bounds"][1:-1])
    series = inputs["series"][:, None]
    bandwidths = inputs["windows"]

    def rate(paths: int) -> object:
        return multiple_filter_test(windows, events, 700 * pq.s, 5, paths, time_step=1 * pq.s)

    def calibrate(paths: int) -> object:
        window = MovingWindow(bandwidth=bandwidths)
        return CalibratedDetectorFWER(
            window, sampler="gaussian", n_simulations=paths, random_state=0
        ).fit(series)

    def detect(count: int) -> None:
        for track in tracks[:count]:
            fitting = bandwidths[2 * bandwidths <= len(track)]
            MovingWindow(ContinuousLinearTrendScore(), bandwidth=fitting).fit(track).predict(track)

    results = {
        "versions": ", ".join(
            f"{name} {metadata.version(name)}" for name in ("elephant", "skchange")
        ),
        "rate": seconds(rate, 10_000, 1),
        "path": seconds(calibrate, 1000, 3) / 1000,
        "track": seconds(detect, len(tracks), 2) / len(tracks),
    }
    print(json.dumps(results))


if __name__ == "__main__":
    main()
