"""Weighted paths against plain ones."""

from functools import partial

import numpy as np
import xarray as xr

import linwalk_fast as lw
from perf.timing import race, table

WINDOWS = (30, 50, 100)


def _fresh(length: int, **options: object) -> xr.Dataset:
    lw.clear_cache()
    return lw.threshold(length, WINDOWS, backend="cpu", progress=False, **options)


def speed() -> None:
    cases = {f"T = 530, α = {a:g}": (530, a) for a in (0.05, 0.01, 1e-6, 1e-8)}
    cases["T = 10⁸, α = 0.05"] = 10**8, 0.05
    calls = {n: partial(_fresh, T, alpha=a, sampler="importance") for n, (T, a) in cases.items()}
    seconds = race(calls | {"plain": partial(_fresh, 530, sampler="plain")})
    print(f"The default plain threshold at T = 530 takes {seconds['plain']:.3f} s.\n")

    def row(name: str) -> list[object]:
        (length, alpha) = cases[name]
        result = calls[name]()
        error = float(result["threshold_error"])
        # A plain quantile's variance is α(1 − α) / (paths · density²).
        near = _fresh(length, alpha=[alpha / 1.2, alpha * 1.2], sampler="importance")["threshold"]
        density = alpha * (1.2 - 1 / 1.2) / float(near[0] - near[1])
        paths = alpha * (1 - alpha) / (density * error) ** 2
        plain = seconds["plain"] * paths / 100_000 * length / 530
        value = f"{float(result['threshold']):.3f} ± {error:.4f}"
        return [name, value, seconds[name], seconds[name] / seconds["plain"], plain / seconds[name]]

    header = (
        "lw, exact",
        "threshold",
        "s",
        "time / that",
        "× plain paths for that error (extrapolated)",
    )
    table(header, map(row, cases))


def accuracy() -> None:
    """How far the two samplers lie apart, in standard errors of their difference."""
    alphas = [1e-4, 1e-5]
    nulls = [(m, c) for m in ("lw", "rw", "mean", "peaks") for c in ("exact", "limit")]

    def row(model: object, calibration: str, window: int) -> list[object]:
        options = {"model": model, "calibration": calibration, "alphas": alphas, "progress": False}
        plain, weighted = (
            lw.quantile_table(100, [[window]], **options, **how).squeeze()
            for how in (
                {"n_paths": 10**8, "sampler": "plain"},
                {"sampler": "importance", "seed": 1},
            )
        )
        errors = np.hypot(plain["threshold_error"], weighted["threshold_error"])
        apart = (weighted["threshold"] - plain["threshold"]) / errors
        return [
            f"{plain.attrs['model']} {calibration}",
            window,
            *plain["threshold"].values,
            *apart.values,
        ]

    nulls += [("meanvar", "limit"), (lw.Rate(step=1), "limit")]
    header = "T = 100", "h", *(f"10⁸ plain paths, α = {a:g}" for a in alphas), "apart", "apart"
    table(header, (row(*null, window) for null in nulls for window in (5, 20)))
