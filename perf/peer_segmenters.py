"""Run ruptures and skchange on series of unit variance: peer_segmenters.py INPUTS.npz.

They run in their own environment, with the usual BIC penalty, and are given the true variance.
"""

import json
import math
import sys
import time
from importlib import metadata

import numpy as np
import ruptures
from skchange.detectors import PELT, SeededBinarySegmentation
from skchange.interval_scorers import ContinuousLinearTrendScore


def by_ruptures(x: np.ndarray, kind: str) -> int:
    length, dim = x.shape
    search = ruptures.KernelCPD("linear") if kind == "mean" else ruptures.Pelt("clinear")
    return len(search.fit_predict(x, pen=(dim + 1) * math.log(length))) - 1


def by_skchange(x: np.ndarray, kind: str) -> int:
    narrowest = SeededBinarySegmentation(ContinuousLinearTrendScore(), selection_method="narrowest")
    return len((PELT() if kind == "mean" else narrowest).fit_predict(x))


def main() -> None:
    results: dict = {"ruptures": {}, "skchange": {}}
    for key, series in np.load(sys.argv[1]).items():
        kind, name = key.split(":")
        for peer, count in ("ruptures", by_ruptures), ("skchange", by_skchange):
            count(series[0][:100], kind)  # compiles
            # Its search for bends is plain Python, and takes seconds for each series.
            some = series[:10] if (peer, kind) == ("ruptures", "velocity") else series
            start = time.perf_counter()
            counts = [count(x, kind) for x in some]
            results[peer][name] = counts, (time.perf_counter() - start) / len(some)
    results["versions"] = ", ".join(f"{name} {metadata.version(name)}" for name in results)
    print(json.dumps(results))


if __name__ == "__main__":
    main()
