"""The labelled data that `states` is judged on, and the measures of agreement."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "labelled"
ANDI_SETS = (1, 3, 7, 9)
ACTIVITIES = {
    "gannet": "flying",
    "pot_boats": "travel",
    "terns": "Foraging",
    "gaze": "saccade",
    "mouse": "freezing",
}
_PAIRED_WITHIN = 10


def andi(number: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The tracks, and for each the number of samples before each of its changes."""
    with np.load(FOLDER / "andi2.npz") as sets:
        return sets[f"xy{number}"], [np.flatnonzero(row) for row in sets[f"change{number}"]]


def recording(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """The rows that have a position, in the order of a result's samples, and their labels."""
    rows = pd.read_csv(FOLDER / f"{name}.csv")
    rows = rows[rows.iloc[:, -2].notna()]
    if "track" in rows:
        rows = rows.sort_values("track", kind="stable")
    rows = rows.reset_index(drop=True)
    return rows.drop(columns="label"), rows["label"]


def changes_by_track(result: object) -> list[np.ndarray]:
    counts = result["n_changes"].values
    return np.split(result["change_time"].values, np.cumsum(counts)[:-1])


def jaccard(found: list, truth: list) -> float:
    """Changes are paired within ten samples. A track that rightly has none is one hit."""
    hits = misses = 0
    for ours, true in zip(found, truth, strict=True):
        distances = np.minimum(np.abs(np.subtract.outer(ours, true)), _PAIRED_WITHIN)
        paired = np.count_nonzero(distances[linear_sum_assignment(distances)] < _PAIRED_WITHIN)
        hits += paired + (len(ours) == len(true) == 0)
        misses += len(ours) + len(true) - 2 * paired
    return hits / (hits + misses)


def kappa(states: np.ndarray, labels: pd.Series, activity: str) -> float:
    """Cohen's κ on the labelled samples, with the states taken together that agree best."""
    states = states[labels.notna()]
    truth = (labels.dropna() == activity).to_numpy()

    def agreement(chosen: tuple[int, ...]) -> float:
        ours = np.isin(states, chosen)
        chance = ours.mean() * truth.mean() + (1 - ours.mean()) * (1 - truth.mean())
        return float(((ours == truth).mean() - chance) / (1 - chance))

    count = states.max() + 1
    groups = (group for size in range(1, count) for group in combinations(range(count), size))
    return max(map(agreement, groups), default=0.0)
