"""How often `compare` calls equal conditions different, and how often its intervals cover."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from perf.timing import table


def dishes(
    rng: np.random.Generator, count: int, tracks: int, length: int, spread: float
) -> pd.DataFrame:
    """Rests of about 30 samples and runs of 20 at a speed of 2, each times a factor of its dish."""
    parts = []
    for dish in range(count):
        rest, run, speed = np.array([30, 20, 2]) * np.exp(spread * rng.standard_normal(3))
        for track in range(tracks):
            moving = np.arange(length) % 2 != (rng.random() < run / (run + rest))
            bouts = rng.geometric(1 / np.where(moving, run, rest))
            angles = rng.uniform(0, 2 * np.pi, length)
            drifts = speed * moving[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            path = drifts.repeat(bouts, axis=0)[:length].cumsum(axis=0)
            rows = pd.DataFrame(path + rng.normal(0, 0.1, path.shape), columns=["x", "y"])
            parts.append(rows.assign(track=dish * tracks + track, frame=range(length), dish=dish))
    return pd.concat(parts, ignore_index=True)


def analysed(rows: pd.DataFrame) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return lw.states(rows, n_states=2, progress=False)


def false_differences(
    result: xr.Dataset, each: int, rounds: int, *, replicates: bool
) -> np.ndarray:
    """Draws two conditions of `each` dishes. Returns (round, quantity) for the running state."""
    rng = np.random.default_rng(0)
    dish = result["kept_dish"].to_series()
    found = []
    for _ in range(rounds):
        chosen = rng.choice(dish.unique(), 2 * each, replace=False)
        by = dish.map(dict(zip(chosen, np.arange(2 * each) // each, strict=True)))
        compared = lw.compare(result, by, replicate="dish" if replicates else None)
        found.append(compared["p_value"].values[1, 1, :4] < 0.05)
    return np.array(found)


def levels() -> None:
    def row(spread: float, each: int, replicates: bool) -> list[object]:
        result = analysed(dishes(np.random.default_rng(1), 200, 10, 150, spread))
        rates = 100 * false_differences(result, each, 400, replicates=replicates).mean(axis=0)
        return [spread, each, "replicate" if replicates else "track", *rates]

    cases = (0.25, 3, True), (0.25, 6, True), (0.25, 3, False), (0, 3, False)
    names = "spread of dishes", "dishes each", "unit", "share", "dwell", "speed", "length"
    table(names, (row(*case) for case in cases))
