"""Where `segment` is nearest to breaking its word: the worst noise, far tails, and just outside."""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

import linwalk_fast as lw
from perf.segment_accuracy import Noise, Shape
from perf.signals import autoregressive, bent, fractional, wandering
from perf.timing import table


def quietly(data: object, **options: object) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return lw.segment(data, progress=False, **options)


def _percent(flags: object) -> float:
    return 100 * float(np.mean(flags))


def worst_case(tries: int = 120, finalists: int = 6) -> None:
    """Random noise from all that is claimed. The worst run again, so luck does not count."""
    rng = np.random.default_rng(0)

    def draw() -> tuple[int, int, float, float]:
        length = round(np.exp(rng.uniform(np.log(10), np.log(1000))))
        step = np.exp(rng.uniform(np.log(3 / length), np.log(6)))
        return length, int(rng.integers(1, 4)), step, min(rng.uniform(0, 1.2), 0.8)

    def level(case: tuple[int, int, float, float], count: int) -> float:
        length, dim, step, phi = case
        return _percent(quietly(wandering(rng, (count, length, dim), step, phi))["rejected"])

    worst = sorted((draw() for _ in range(tries)), key=lambda case: level(case, 500))[-finalists:]
    table(
        ["T", "dimensions", "step / error", "persistence", "false alarms, % of 4,000"],
        ([*case, level(case, 4000)] for case in worst),
    )

    def further(length: int, step: float, phi: float) -> list[object]:
        tracks = bent(length, 90, 4) + wandering(rng, (2000, length, 2), step, phi)
        return [length, step, phi, _percent(quietly(tracks)["n_changes"] > 1)]

    print()
    cases = (20, 1, 0), (60, 0.5, 0), (60, 0.5, 0.7), (60, 2, 0.7), (200, 0.2, 0), (200, 1, 0.8)
    table(["T", "step", "persistence", "a further change, %"], (further(*c) for c in cases))


def tails(count: int = 100_000) -> None:
    rng = np.random.default_rng(0)
    levels = (1e-2, 1e-3, 1e-4)
    cases = {
        "white series": (autoregressive(rng, (count, 100, 1), 0), {"signal": "mean"}),
        "series, AR(1) 0.7": (autoregressive(rng, (count, 100, 1), 0.7), {"signal": "mean"}),
        "white tracks, noise=white": (wandering(rng, (count, 50, 2), 0), {"noise": "white"}),
        "error and diffusion": (wandering(rng, (count, 100, 2), 0.3), {}),
        "persistence 0.7 and error": (wandering(rng, (count, 60, 2), 1, 0.7), {}),
    }

    def row(name: str) -> list[object]:
        p = quietly(cases[name][0], **cases[name][1])["p_value"].values
        return [name, *(float(np.mean(p <= level) / level) for level in levels)]

    table(["P(p ≤ a) / a", *(f"a = {level:g}" for level in levels)], map(row, cases))
    tracks = wandering(rng, (1000, 2000, 2), 0.2)
    tracks[:100] += bent(2000, 4)
    found = quietly(tracks)["q_value"].values <= 0.05
    print(
        f"\nq ≤ 0.05 finds {found[:100].sum()} of 100 turns of 4°, and {found[100:].sum()} false."
    )


def noise_and_speed(count: int = 1000) -> None:
    """Coverage in %. At rest, and with a speed of 3."""
    rng = np.random.default_rng(0)

    def row(length: int, error: float, step: float, phi: float) -> list[object]:
        shape = count, length, 2
        noise = error * rng.standard_normal(shape) + step * wandering(rng, shape, np.inf, phi)
        truth = {"position_error": error, "diffusion_coefficient": step**2 / 2, "persistence": phi}
        cells = []
        for speed in 0, 3:
            result = quietly(noise + bent(length, 0, speed))
            off = np.abs(result["segment_speed"] - speed) / result["segment_speed_error"]
            cells.append(_percent(off <= 1.96))
        for name, true in truth.items():
            lower = result[f"{name}_lower"]
            upper = result[f"{name}_upper"]
            cells.append(_percent((lower <= true) & (true <= upper)))
        return [length, error, step, phi, *cells, _percent(~result["noise_suits"])]

    noises = (1, 0, 0), (1, 0.2, 0), (1, 1, 0), (0, 1, 0), (0, 1, 0.7), (0.5, 1, 0.7), (2, 1, 0.7)
    names = "speed at rest", "speed", "error", "D", "persistence", "flagged"
    table(
        ["T", "error", "step", "persistence", *names],
        (row(length, *noise) for length in (12, 30, 100, 600) for noise in noises),
    )


def short_tracks(count: int = 1000) -> None:
    """Half of each batch has a right angle."""
    rng = np.random.default_rng(0)

    def row(length: int, speed: float, step: float, phi: float) -> list[object]:
        tracks = wandering(rng, (2 * count, length, 2), step, phi)
        tracks[:count] += bent(length, 90, speed)
        cells = []
        for noise in "auto", "shared":
            rejected = quietly(tracks, noise=noise)["rejected"].values
            cells += [_percent(rejected[:count]), _percent(rejected[count:])]
        return [length, speed, step, phi, *cells]

    cases = (
        (12, 2, 0, 0),
        (20, 1, 0, 0),
        (30, 1, 0, 0),
        (20, 2, 0.5, 0),
        (20, 3, np.inf, 0),
        (20, 6, 1, 0.7),
    )
    names = (f"{noise}: {what}, %" for noise in ("auto", "shared") for what in ("found", "false"))
    table(["T", "speed", "step", "persistence", *names], (row(*case) for case in cases))


def _walk(rng: np.random.Generator, shape: Shape, sizes: np.ndarray, error: float) -> np.ndarray:
    steps = rng.standard_normal(shape) * sizes[:, None]
    return steps.cumsum(axis=1) + error * rng.standard_normal(shape)


def _run_then_pause(rng: np.random.Generator, shape: Shape, error: float) -> np.ndarray:
    runs = np.arange(shape[1]) < shape[1] // 2
    return _walk(rng, shape, np.where(runs, 1, 0.05), error) + runs.cumsum()[:, None] * [2, 0]


def _displaced(size: float, samples: int | None) -> Noise:
    def draw(rng: np.random.Generator, shape: Shape) -> np.ndarray:
        tracks = rng.standard_normal(shape)
        middle = shape[1] // 2
        angles = rng.uniform(0, 2 * np.pi, (shape[0], 1))
        stop = samples and middle + samples
        tracks[:, middle:stop] += size * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        return tracks

    return draw


def _stepping(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    steps = 4 * (rng.random((*shape[:2], 1)) < 0.1) * [1, 0]
    return steps.cumsum(axis=1) + rng.standard_normal(shape)


def _filled(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    tracks = wandering(rng, shape, 0.1)
    for start in range(10, shape[1] - 7, 25):
        tracks[:, start : start + 7] = np.linspace(
            tracks[:, start], tracks[:, start + 6], 7, axis=1
        )
    return tracks


OUTSIDE: dict[str, tuple[Callable[..., np.ndarray], int]] = {
    "D switches 25-fold every 20 samples": (
        lambda rng, shape: _walk(rng, shape, np.where(np.arange(shape[1]) // 20 % 2, 5, 1), 0.5),
        0,
    ),
    "a run, then a calmer pause": (lambda rng, shape: _run_then_pause(rng, shape, 0.1), 1),
    "the same, with much error": (lambda rng, shape: _run_then_pause(rng, shape, 1), 1),
    "fractional, H = 0.75": (lambda rng, shape: fractional(rng, shape, 0.75), 0),
    "a jump of 10σ": (_displaced(10, None), 0),
    "five outliers of 8σ in a row": (_displaced(8, 5), 0),
    "steps of 4σ in a tenth of the frames": (_stepping, 0),
    "gaps of five, filled": (_filled, 0),
}


def wrong_and_silent(name: str, length: int, count: int) -> tuple[float, float]:
    draw, true = OUTSIDE[name]
    result = quietly(draw(np.random.default_rng(0), (count, length, 2)))
    wrong = result["n_changes"] > true
    return _percent(wrong), _percent(wrong & result["noise_suits"])


def outside() -> None:
    table(
        ["%", *(f"T = {n}: {what}" for n in (100, 400) for what in ("wrong", "in silence"))],
        (
            [name, *wrong_and_silent(name, 100, 500), *wrong_and_silent(name, 400, 500)]
            for name in OUTSIDE
        ),
    )
