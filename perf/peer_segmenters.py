"""Run ruptures and skchange on series of unit variance: peer_segmenters.py INPUTS.npz.

They run in their own environment, with the usual BIC penalty, and are given the true variance.
For bends, their costs with a separate line in each segment count far better than their continuous
ones do at the default settings.
"""

import json
import math
import sys
import time
from importlib import metadata

import numpy as np
import ruptures
from skchange.detectors import PELT
from skchange.interval_scorers import LinearTrendCost


def by_ruptures(x: np.ndarray, kind: str) -> int:
    length = len(x)
    if kind == "mean":
        return len(ruptures.KernelCPD("linear").fit_predict(x, pen=2 * math.log(length))) - 1
    with_line = np.column_stack([x, np.ones(length), np.arange(length)])
    return len(ruptures.Pelt("linear").fit_predict(with_line, pen=3 * math.log(length))) - 1


def by_skchange(x: np.ndarray, kind: str) -> int:
    return len((PELT() if kind == "mean" else PELT(LinearTrendCost())).fit_predict(x))


def main() -> None:
    results: dict = {"ruptures": {}, "skchange": {}}
    for key, series in np.load(sys.argv[1]).items():
        kind, name = key.split(":")
        for peer, count in ("ruptures", by_ruptures), ("skchange", by_skchange):
            count(series[0][:100], kind)  # compiles
            start = time.perf_counter()
            counts = [count(x, kind) for x in series]
            results[peer][name] = counts, (time.perf_counter() - start) / len(series)
    results["versions"] = ", ".join(f"{name} {metadata.version(name)}" for name in results)
    print(json.dumps(results))


if __name__ == "__main__":
    main()
