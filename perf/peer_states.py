"""Run hmmlearn and ruptures on tracks: peer_states.py INPUTS.npz.

They run in their own environment. Each input is rows of (track, time, x, y). The HMM has Gaussian
steps, or Gaussian log speeds, and two or three states; ruptures runs PELT on the log speeds with
the usual penalty. The caller keeps each peer's best variant.
"""

import json
import sys
import time
from importlib import metadata

import numpy as np
import ruptures
from hmmlearn.hmm import GaussianHMM


def by_hmm(features: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    model = GaussianHMM(count, n_iter=100, random_state=0).fit(features, lengths)
    return model.predict(features, lengths)


def by_ruptures(speeds: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The number of each step's segment."""
    numbers = []
    for own in np.split(speeds, np.cumsum(lengths)[:-1]):
        variance = np.var(np.diff(own[:, 0])) / 2
        ends = ruptures.KernelCPD("linear", min_size=3).fit_predict(
            own, pen=2 * variance * np.log(len(own))
        )
        numbers.append(np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0)))
    return np.concatenate(numbers)


def main() -> None:
    results: dict = {}
    for name, rows in np.load(sys.argv[1]).items():
        steps = np.diff(rows, axis=0)
        steps = steps[steps[:, 0] == 0]
        lengths = np.unique(rows[:, 0], return_counts=True)[1] - 1
        dt = steps[:, 1:2]
        velocities = steps[:, 2:] / np.where(dt > 0, dt, np.median(dt))  # some times repeat
        sizes = np.hypot(*velocities.T)[:, None]
        speeds = np.log(np.maximum(sizes, sizes[sizes > 0].min()))
        variants = [
            ("hmmlearn", by_hmm, (features, lengths, count))
            for features in (velocities / np.median(sizes), speeds)
            for count in (2, 3)
        ]
        results[name] = []
        for peer, method, arguments in (*variants, ("ruptures", by_ruptures, (speeds, lengths))):
            start = time.perf_counter()
            labels = method(*arguments)
            results[name].append((peer, labels.tolist(), time.perf_counter() - start))
    results["versions"] = ", ".join(f"{n} {metadata.version(n)}" for n in ("hmmlearn", "ruptures"))
    print(json.dumps(results))


if __name__ == "__main__":
    main()
