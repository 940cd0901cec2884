"""The search for damage: false findings, true ones, and its time."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import linwalk_fast as lw
from linwalk_fast._damage.clean import set_aside_damage
from linwalk_fast._input.convert import Reading, to_samples
from perf import labelled
from perf.bench_data import ragged_table
from perf.bench_states import THREE_STATES
from perf.segment_accuracy import ROUGH, Noise, Shape
from perf.signals import wandering
from perf.states_accuracy import ONE_STATE
from perf.timing import THREADS, race, table


def _switching(
    rng: np.random.Generator, shape: Shape, error: float, scale: float = 1
) -> np.ndarray:
    states = [state | {"position_error": error} for state in THREE_STATES]
    count, length, dim = shape
    return scale * lw.simulate_states(states, length, n_tracks=count, dim=dim, seed=rng).values


SOUND: dict[str, Noise] = {
    **ONE_STATE,
    **ROUGH,
    "three states": partial(_switching, error=0.3),
    "three states without error": partial(_switching, error=0),
    "three states in whole pixels": lambda rng, shape: _switching(rng, shape, 0.1).round(),
    "slow in whole pixels": lambda rng, shape: _switching(rng, shape, 0.3, 0.1).round(),
}


def _changed(values: np.ndarray, rows: slice, new: object) -> np.ndarray:
    values[:, rows] = new
    return values


def _aside(tracks: np.ndarray, size: float) -> np.ndarray:
    """A direction for each track, or the jumps would be the stage's."""
    angles = np.arange(len(tracks))[:, None]
    return size * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


DAMAGE: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "three rows of zeros first": ("lost", lambda x: _changed(x, slice(3), 0)),
    "−9999 in 60 rows": ("lost", lambda x: _changed(x, slice(50, 110), -9999)),
    "held for 10 frames": ("held", lambda x: _changed(x, slice(81, 91), x[:, 80:81])),
    "a gap of five, filled": (
        "interpolated",
        lambda x: _changed(x, slice(80, 87), np.linspace(x[:, 80], x[:, 86], 7, axis=1)),
    ),
    "five samples 20σ off": (
        "outlier",
        lambda x: _changed(x, slice(80, 85), x[:, 80:85] + [0, 20]),
    ),
    "a jump of 10σ": ("jump", lambda x: _changed(x, slice(80, None), x[:, 80:] + _aside(x, 10))),
    "a jump of 20σ": ("jump", lambda x: _changed(x, slice(80, None), x[:, 80:] + _aside(x, 20))),
}


def defects_in(data: object) -> pd.DataFrame:
    samples = to_samples(data, Reading(grid=False))
    with warnings.catch_warnings(action="ignore", category=lw.InputWarning):
        defects = set_aside_damage(samples, wanted=True, moves=True, threads=THREADS).defects
    return pd.DataFrame(defects).rename(columns=lambda name: name.removeprefix("defect_"))


def walks(rng: np.random.Generator, count: int, step: float) -> np.ndarray:
    """At two units a step, with noise of about one."""
    return 500 + 2 * np.arange(200)[:, None] * [0.8, 0.6] + wandering(rng, (count, 200, 2), step)


def report() -> None:
    rng = np.random.default_rng(0)
    count = 1000

    def false_findings(name: str) -> list[object]:
        found = [
            defects_in(SOUND[name](rng, (count, length, dim)))
            for length in (30, 400)
            for dim in (1, 2, 3)
        ]
        others = max(each[each["kind"] != "outlier"]["track"].nunique() for each in found)
        bursts = max(each[each["kind"] == "outlier"]["track"].nunique() for each in found)
        return [name, 100 * others / count, 100 * bursts / count]

    print("Sound tracks in %, the worst of T = 30 and 400 in 1 to 3 dimensions:\n")
    table(["noise", "with a defect other than a burst", "with a burst"], map(false_findings, SOUND))

    def true_findings(name: str) -> list[object]:
        kind, damage = DAMAGE[name]
        found = (defects_in(damage(walks(rng, count, step))) for step in (0, 0.3, np.inf))
        return [
            name,
            *(each[each["kind"].str.endswith(kind)]["track"].nunique() / 10 for each in found),
        ]

    print("\nDamage found in %:\n")
    table(["damage", "error alone", "and diffusion", "diffusion alone"], map(true_findings, DAMAGE))

    tracks = ragged_table(10_000)
    samples = to_samples(tracks, Reading(grid=False))
    contestants = {
        "the search": partial(set_aside_damage, samples, wanted=True, moves=True, threads=THREADS),
        "segment without it": partial(lw.segment, tracks, clean=False, progress=False),
    }
    seconds = race(contestants, 1)
    print()
    table(
        ["10,000 tracks", "s", "share"],
        ([k, s, s / max(seconds.values())] for k, s in seconds.items()),
    )
    if labelled.FOLDER.is_dir():
        print(f"\nOf the samples set aside in gaze.csv, {share_in_saccades():.0%} lie in saccades.")


def share_in_saccades() -> float:
    rows, labels = labelled.recording("gaze")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        parts = lw.tables(lw.segment(rows))
    times = rows["time (s)"]
    aside = np.zeros(len(rows), bool)
    gaps = parts["defects"][~parts["defects"]["kind"].str.endswith("jump")]
    outliers = parts["outliers"].assign(start=lambda t: t["time"], end=lambda t: t["time"])
    for each in pd.concat([gaps, outliers]).itertuples():
        aside |= (rows["track"] == each.track) & times.between(each.start - 1e-6, each.end + 1e-6)
    return float((labels[aside] == "saccade").mean())
