"""Whether `compare` sees how things moved, and not how they were recorded.

A study has two conditions of four dishes. One condition is recorded differently, or moves
differently, by a factor of two. Each is compared with the dish as the unit, and with the track.
"""

import runpy
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from perf import labelled
from perf.timing import table

STUDIES = 100
DISHES = 4
CAMERA = labelled.FOLDER.parents[1] / "camera.py"


class Factors(NamedTuple):
    """How a condition differs from the reference, as factors; and its share of missing samples."""

    length: float = 1
    error: float = 1
    tracks: float = 1
    missing: float = 0.1
    interval: int = 1
    diffusion: float = 1
    dwell: float = 1
    speed: float = 1


Simulator = Callable[[Factors, int], pd.DataFrame]


def filmed(factors: Factors, seed: int) -> pd.DataFrame:
    """Bound and free molecules that bleach, and switch at any time within a frame."""
    rate = 5 / factors.dwell
    rows, _ = _camera()(
        molecules=round(400 * factors.tracks),
        D=(0, 2 * factors.diffusion),
        rates=((0, 5), (rate, 0)),
        dt=0.01 * factors.interval,
        error=0.03 * factors.error,
        frames=12 * factors.length,
        bleach=True,
        mid_frame=True,
        seed=seed,
    )
    return rows[["track", "time", "x", "y"]]


@cache
def _camera() -> Callable[..., tuple[pd.DataFrame, dict[str, object]]]:
    return runpy.run_path(str(CAMERA))["camera"]


def diffusing(factors: Factors, seed: int) -> pd.DataFrame:
    """Short tracks from `simulate_states`, in two states whose D differs tenfold."""
    error = {"position_error": 0.1 * factors.error}
    slow = error | {"diffusion_coefficient": 0.05, "dwell": 12}
    fast = error | {"diffusion_coefficient": 0.5 * factors.diffusion, "dwell": 12 * factors.dwell}
    length = round(10 * factors.length) * factors.interval
    tracks = lw.simulate_states(
        [slow, fast], length, n_tracks=round(500 * factors.tracks), seed=seed
    )
    return _rows_of(tracks.values, factors.interval)


def running(factors: Factors, seed: int) -> pd.DataFrame:
    """Rests of 30 steps and straight runs of 20 at one speed, which no model here generates."""
    rng = np.random.default_rng(seed)
    shape = round(40 * factors.tracks), round(100 * factors.length) * factors.interval
    dwells = np.array([30, 20 * factors.dwell])
    paths = []
    for _ in range(shape[0]):
        moving = np.arange(shape[1]) % 2 != (rng.random() < dwells[1] / dwells.sum())
        angles = rng.uniform(0, 2 * np.pi, shape[1])
        drifts = factors.speed * moving[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        bouts = rng.geometric(1 / dwells[moving * 1])
        paths.append(drifts.repeat(bouts, axis=0)[: shape[1]].cumsum(axis=0))
    errors = rng.normal(0, 0.25 * factors.error, (*shape, 2))
    return _rows_of(paths + errors, factors.interval)


def _rows_of(positions: np.ndarray, interval: int) -> pd.DataFrame:
    """Tracks (track, time, component) as a table, with only every `interval`-th sample."""
    track, time = np.indices(positions.shape[:2])[:, :, ::interval].reshape(2, -1)
    x, y = positions[track, time].T
    return pd.DataFrame({"track": track, "time": time * 1.0, "x": x, "y": y})


def study(simulate: Simulator, factors: Factors, seed: int) -> pd.DataFrame:
    """The conditions "a", the reference, and "b", which differs by these factors."""
    parts = []
    for k, (condition, own) in enumerate([("a", Factors()), ("b", factors)]):
        rows = simulate(own, 2 * seed + k)
        rows = rows[np.random.default_rng([seed, k]).random(len(rows)) >= own.missing]
        track = 2 * rows["track"] + k
        parts.append(rows.assign(track=track, condition=condition, dish=track % (2 * DISHES)))
    return pd.concat(parts, ignore_index=True)


def comparisons(simulate: Simulator, factors: Factors, n_studies: int) -> xr.Dataset:
    """The condition "b" of each study, on (study, unit, state, quantity).

    To save time, every tenth study gets a fit, which labels the next nine as well.
    """
    found = []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for seed in range(n_studies):
            rows = study(simulate, factors, seed)
            if seed % 10 == 0:
                result = fitted = lw.states(rows, n_states=2, sort_by="motion", progress=False)
            else:
                result = lw.states(rows, like=fitted, progress=False)
            names = ["estimate", "lower", "upper", "p_value", "ratio", "ratio_lower", "ratio_upper"]
            both = [lw.compare(result, "condition", replicate=each) for each in ("dish", None)]
            found.append(xr.concat([each[names].sel(condition="b") for each in both], "unit"))
    return xr.concat(found, "study")


def _simulators() -> Iterator[Simulator]:
    if CAMERA.exists():
        yield filmed
    yield from (diffusing, running)


RECORDINGS = {
    "track length": Factors(length=2),
    "position error": Factors(error=2),
    "number of tracks": Factors(tracks=0.5),
    "share of gaps": Factors(missing=0.2),
    "frame rate": Factors(interval=2),
}


def false_differences() -> None:
    """The percentage of p-values under 0.05 where the motion is equal."""

    def row(simulate: Simulator, name: str) -> list[object]:
        p_values = comparisons(simulate, RECORDINGS[name], STUDIES)["p_value"]
        if name == "frame rate":  # `compare` warns of these
            depend = ["length"] if simulate is running else ["speed", "length"]
            p_values = p_values.drop_sel(quantity=depend)
        is_false = 100 * (p_values < 0.05).where(p_values.notnull())
        by_cell = is_false.mean(["study", "unit"]).to_series()
        state, quantity = by_cell.idxmax()
        worst = f"{by_cell.max():.0f}: {quantity} of state {state}"
        return [
            simulate.__name__,
            name,
            *is_false.mean(["study", "state", "quantity"]).values,
            worst,
        ]

    rows = (row(simulate, name) for simulate in _simulators() for name in RECORDINGS)
    table(["tracks", "differ in", "by dish", "by track", "worst quantity"], rows)


# The quantity of the faster state that is doubled, and its true value then.
EFFECTS = {
    filmed: {"diffusion_coefficient": 4, "dwell": 0.4},
    diffusing: {"diffusion_coefficient": 1, "dwell": 24},
    running: {"speed": 2, "dwell": 40},
}


def true_differences() -> None:
    """The ratio that is found for a true two, and the percentage of intervals that cover."""

    def row(simulate: Simulator, quantity: str, truth: float) -> list[object]:
        factors = Factors(**{quantity.removesuffix("_coefficient"): 2})
        found = comparisons(simulate, factors, STUDIES).sel(state=1, quantity=quantity)
        covers_ratio = (found["ratio_lower"] <= 2) & (found["ratio_upper"] >= 2)
        covers_value = (found["lower"] <= truth) & (found["upper"] >= truth)
        columns = (
            found["ratio"].median("study"),
            100 * covers_ratio.mean("study"),
            100 * covers_value.mean("study"),
        )
        return [simulate.__name__, quantity, *("{:.3g}, {:.3g}".format(*c.values) for c in columns)]

    rows = (row(each, *effect) for each in _simulators() for effect in EFFECTS[each].items())
    table(["tracks", "doubled", "median ratio by dish, by track", "covered", "value covered"], rows)
