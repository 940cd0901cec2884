"""How often `segment` is right: false alarms, counts of changes, and intervals."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from perf.signals import STANDARD, autoregressive, wandering
from perf.timing import table

Shape = tuple[int, int, int]
Noise = Callable[[np.random.Generator, Shape], np.ndarray]

LENGTHS = {12: 4000, 50: 4000, 400: 2000, 2000: 1000}
STEPS = (0, 0.03, 0.1, 0.3, 1, 3, np.inf)
warnings.simplefilter("ignore", lw.ModelWarning)


def _walk(rng: np.random.Generator, shape: Shape, step: float) -> np.ndarray:
    return step * np.cumsum(rng.standard_normal(shape), axis=1)


def _stretched(rng: np.random.Generator, tracks: np.ndarray) -> np.ndarray:
    count, _, dim = tracks.shape
    turns = np.linalg.qr(rng.standard_normal((count, dim, dim)))[0]
    return (tracks * np.r_[3, np.ones(dim - 1)]) @ turns


def _doubling(shape: Shape) -> np.ndarray:
    return np.where(np.arange(shape[1]) >= shape[1] // 2, 2, 1)[:, None]


def _with_outliers(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    return wandering(rng, shape, 0.1) + (rng.random((*shape[:2], 1)) < 0.01) * rng.normal(
        0, 10, shape
    )


def _blurred(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    count, length, dim = shape
    return _walk(rng, (count, length * 8, dim), 1).reshape(count, length, 8, dim).mean(axis=2)


ROUGH: dict[str, Noise] = {
    "t₃ error": lambda rng, shape: rng.standard_t(3, shape) + _walk(rng, shape, 0.1),
    "1 % outliers": _with_outliers,
    "error 3 times as large on one axis": lambda rng, shape: (
        _stretched(rng, rng.standard_normal(shape)) + _walk(rng, shape, 0.1)
    ),
    "all noise 3 times as large on one axis": lambda rng, shape: _stretched(
        rng, wandering(rng, shape, 0.3)
    ),
    "error doubles": lambda rng, shape: (
        rng.standard_normal(shape) * _doubling(shape) + _walk(rng, shape, 0.1)
    ),
    "diffusion doubles": lambda rng, shape: np.cumsum(
        rng.standard_normal(shape) * _doubling(shape), axis=1
    ),
    "motion blur": _blurred,
    "persistence 0.7": lambda rng, shape: wandering(rng, shape, np.inf, 0.7),
    "persistence 0.7 and error": lambda rng, shape: wandering(rng, shape, 1, 0.7),
    "persistence 0.7, mostly error": lambda rng, shape: wandering(rng, shape, 0.3, 0.7),
}


def uneven(rng: np.random.Generator, shape: Shape, step: float) -> pd.DataFrame:
    """Exponential intervals, one of them a gap a hundred times as long."""
    count, length, dim = shape
    gaps = rng.exponential(size=(count, length, 1))
    gaps[np.arange(count), rng.integers(1, length, count)] *= 100
    walk = np.cumsum(np.sqrt(gaps) * rng.standard_normal(shape), axis=1)
    values = walk if np.isinf(step) else step * walk + rng.standard_normal(shape)
    rows = pd.DataFrame(values.reshape(-1, dim), columns=list("xyz"[:dim]))
    return rows.assign(track=np.arange(count).repeat(length), time=gaps.cumsum(axis=1).ravel())


def with_gaps(rng: np.random.Generator, shape: Shape, step: float) -> np.ndarray:
    count, length, dim = shape
    tracks = wandering(rng, (count, length * 5 // 4, dim), step)
    tracks[rng.random(tracks.shape[:2]).argsort(axis=1) >= length] = np.nan
    return tracks


def _alarms(data: object, **options: object) -> float:
    return 100 * float(lw.segment(data, progress=False, **options)["rejected"].mean())


def false_alarms() -> None:
    """The highest rate in %, over 1 to 3 dimensions and any mixes of error and diffusion."""
    rng = np.random.default_rng(0)

    def row(
        name: str, noises: list[Noise], dims: tuple[int, ...] = (1, 2, 3), **options: object
    ) -> list[object]:
        return [name] + [
            max(
                _alarms(noise(rng, (count, length, dim)), **options)
                for noise in noises
                for dim in dims
            )
            for length, count in LENGTHS.items()
        ]

    def mixes(make: Callable[..., object], steps: tuple[float, ...]) -> list[Noise]:
        return [lambda rng, shape, step=step: make(rng, shape, step) for step in steps]

    def rows() -> object:
        yield row("error and diffusion", mixes(wandering, STEPS))
        yield row("with 20 % missing", mixes(with_gaps, (0.1, 1, np.inf)), (2,))
        yield row("with uneven times and a long gap", mixes(uneven, (0, 0.1, 1, np.inf)), (1, 2))
        for name, noise in ROUGH.items():
            yield row(name, [noise])
        yield row('white noise, `noise="white"`', mixes(wandering, (0,)), noise="white")
        yield row(
            "series, AR(1) up to 0.7", mixes(autoregressive, (0, 0.3, 0.7)), (1,), signal="mean"
        )

    table(["noise", *(f"T = {length:,}" for length in LENGTHS)], rows())


def right_count(name: str, noise: str, count: int = 500) -> float:
    signal = STANDARD[name]
    result = lw.segment(signal.draw(count), signal=signal.kind, noise=noise, progress=False)
    return 100 * float((result["n_changes"] == len(signal.changes)).mean())


def counts() -> None:
    table(
        ["noise", *STANDARD],
        ([noise, *(right_count(name, noise) for name in STANDARD)] for noise in ("white", "auto")),
    )
    turns = lw.simulate_track(
        200,
        directions=np.radians([0, 3]),
        speeds=1,
        sigma=1,
        change_points=[100],
        n_tracks=4000,
        seed=0,
    )
    print(
        f"\nExactly one change for {(lw.segment(turns)['n_changes'] == 1).mean():.1%} of 3° turns."
    )


def coverage_of(result: xr.Dataset, truth: np.ndarray) -> tuple[float, float]:
    """Among tracks with the right count: their share, and that of intervals that hold the truth."""
    right = result["n_changes"] == len(truth)
    own = lw.select_track(result, result["track"].values[right])
    lower, upper = (
        own[f"change_time_{end}"].values.reshape(-1, len(truth)) for end in ("lower", "upper")
    )
    return 100 * float(right.mean()), 100 * float(np.mean((lower <= truth) & (truth <= upper)))


def intervals() -> None:
    rng = np.random.default_rng(0)
    count = 1000

    def turns(
        length: int, at: list[int], degrees: list[float], step: float, sigma: float = 1.0
    ) -> tuple:
        path = lw.simulate_track(
            length, directions=np.radians(degrees), speeds=1, sigma=0, change_points=at
        ).values
        return path + sigma * wandering(rng, (count, length, 2), step), np.array(at), {}

    cases = {
        "a 3° turn": turns(200, [100], [0, 3], 0),
        "a 60° turn": turns(200, [80], [0, 60], 0),
        "a 30° turn, diffusion step 0.1": turns(200, [80], [0, 30], 0.1),
        "a 60° turn, only diffusion": turns(200, [80], [0, 60], np.inf, 0.7),
        "two turns 15 samples apart": turns(300, [140, 155], [0, 40, 0], 0),
        "two turns the same way, 20 apart": turns(300, [140, 160], [0, 40, 80], 0),
        "two turns 15 apart, diffusion step 0.3": turns(300, [140, 155], [0, 90, 0], 0.3),
    }
    for name in "wave1", "dense", "blocks", "teeth10":
        signal = STANDARD[name]
        cases[name] = signal.draw(300), signal.changes, {"signal": signal.kind, "noise": "white"}
    table(
        ["changes", "right count, %", "coverage, %"],
        (
            [name, *coverage_of(lw.segment(data, progress=False, **options), truth)]
            for name, (data, truth, options) in cases.items()
        ),
    )


def detects_noise_check() -> None:
    """The share of tracks of 400 samples that `detect` flags, in %."""
    rng = np.random.default_rng(0)
    shape = (1000, 400, 2)
    bent = lw.simulate_track(400, directions=[0, 1], speeds=1, sigma=0, change_points=[170]).values
    cases = {
        "white noise": wandering(rng, shape, 0),
        "white noise and a turn": bent + wandering(rng, shape, 0),
        "a diffusion step of 0.1": wandering(rng, shape, 0.1),
        "the same and a turn": bent + wandering(rng, shape, 0.1),
    }

    def flagged(tracks: np.ndarray, calibration: str) -> float:
        result = lw.detect(tracks, calibration=calibration, n_paths=2000, progress=False)
        return 100 * (1 - float(result["noise_suits"].mean()))

    table(
        ["noise", "exact", "ar1"],
        ([n, flagged(x, "exact"), flagged(x, "ar1")] for n, x in cases.items()),
    )
