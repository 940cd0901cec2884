"""The statistical figures in docs/methods/detect.md. Being seeded, they hold on any machine."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import linwalk_fast as lw
from perf.timing import table

TRACKS = 20_000
walks = partial(lw.simulate_track, sigma=0.5, n_tracks=TRACKS, seed=0)


def _percent(hits: xr.DataArray) -> str:
    return f"{float(hits.mean()):.1%}"


def _false_alarms() -> None:
    straight = walks(400, directions=0, speeds=1).values

    def rejected(data: np.ndarray, window: int, calibration: str) -> str:
        return _percent(lw.detect(data, window, calibration=calibration, explain=False)["rejected"])

    table(
        ["h", "limit", "exact"],
        ([h, *(rejected(straight, h, c) for c in ("limit", "exact"))] for h in (5, 10, 30, 50)),
    )
    white = np.random.default_rng(0).standard_normal((TRACKS, 500, 2))
    noises = {
        f"AR(1), {phi}": lfilter([1], [1, -phi], white, axis=1)[:, 100:]
        for phi in (0, 0.2, 0.5, 0.8)
    }
    noises["random walk"] = white[:, 100:].cumsum(axis=1)
    noises["white, 10 % missing"] = np.where(
        np.random.default_rng(1).random((TRACKS, 400, 1)) < 0.1, np.nan, straight
    )
    print()
    table(
        ["noise", "exact", "ar1", "flagged by the noise check"],
        (
            [
                name,
                *(rejected(x, 30, c) for c in ("exact", "ar1")),
                _percent(~lw.detect(x, 30)["noise_suits"]),
            ]
            for name, x in noises.items()
        ),
    )


def _locations() -> None:
    figure_6 = partial(walks, 200, directions=np.radians([35, 25]), speeds=0.5, change_points=[100])
    scattered = figure_6().values
    gap = figure_6().values
    scattered[np.random.default_rng(1).random(scattered.shape[:2]) < 0.1] = np.nan
    gap[:, 97:103] = np.nan
    cases = {
        "Fig. 6, scenario 1": (figure_6(), "lw"),
        "with 10 % missing": (scattered, "lw"),
        "with samples 98 to 103 missing": (gap, "lw"),
        "with like turns 60 samples before and after": (
            figure_6(directions=np.radians([25, 35, 25, 35]), change_points=[40, 100, 160]),
            "lw",
        ),
        "a turn of 20°, and 40 later one of −6° that is often missed": (
            figure_6(directions=np.radians([0, 20, 14]), change_points=[100, 140]),
            "lw",
        ),
        "turns of 6°, barely detectable, 40 apart": (
            figure_6(directions=np.radians([0, 6, 12]), change_points=[100, 140]),
            "lw",
        ),
        "`rw`, a turn of 90° at r = 2σ": (
            figure_6(directions=[0, np.pi / 2], speeds=1, model="rw"),
            "rw",
        ),
    }

    def row(name: str) -> list[object]:
        result = lw.detect(cases[name][0], 30, model=cases[name][1])
        near = result.isel(change=(abs(result["change_time"] - 100) < 25).values)
        errors = (
            float(np.sqrt(((near[f"change_time{k}"] - 100) ** 2).mean())) for k in ("", "_refined")
        )
        return [
            name,
            *errors,
            _percent((near["change_time_lower"] <= 100) & (near["change_time_upper"] >= 100)),
        ]

    table(["case", "RMSE of change_time", "refined", "coverage"], map(row, cases))


def _kinds() -> None:
    cases = {
        "turn": ([0, 1], 1, "direction"),
        "faster": (0, [1, 2], "speed"),
        "both": ([0, 1], [1, 2], "both"),
        "stop": ([0, 2], [1, 0], "speed"),
    }

    def right(model: str, directions: object, speeds: object, kind: str) -> str:
        result = lw.detect(
            walks(200, directions=directions, speeds=speeds, change_points=[100], model=model),
            30,
            model=model,
        )
        return _percent(result["change_kind"][abs(result["change_time"] - 100) < 25] == kind)

    table(
        ["named rightly", *cases],
        ([model, *(right(model, *case) for case in cases.values())] for model in ("lw", "rw")),
    )


def accuracy() -> None:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for part in _false_alarms, _locations, _kinds:
            part()
            print()
