"""Renewal processes whose rate changes."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._simulate.segments import per_segment
from linwalk_kernels.arrays import Doubles


def simulate_events(
    duration: float,
    *,
    rates: ArrayLike,
    shapes: ArrayLike = 1.0,
    change_points: ArrayLike = (),
    seed: checks.Seed = None,
) -> xr.DataArray:
    """Simulate event times in (0, `duration`] with gamma-distributed intervals.

    In each segment intervals have mean 1/rate and variance 1/(shape·rate²); shape 1 is a Poisson
    process. Segments are independent, stationary renewal processes.
    """
    duration = checks.positive("duration", duration)
    seed = checks.seed(seed)
    points = np.ravel(checks.finite_array("change_points", change_points))
    spans = np.diff([0, *points, duration])
    if (spans <= 0).any():
        raise ValueError(
            f"change_points must increase, between 0 and {duration:g}; got {points.tolist()}."
        )
    paces = per_segment("rates", rates, len(spans), least=0)
    forms = per_segment("shapes", shapes, len(spans), 1e-3)
    checks.fits_in_memory(32 * paces @ spans, "The simulation", "Ask for fewer events.")
    rng = np.random.default_rng(seed)
    trains = [
        start + _renewal(rng, span, rate, shape)
        for start, span, rate, shape in zip([0, *points], spans, paces, forms, strict=True)
    ]
    attrs = {"duration": duration, "change_points": points, "seed": seed}
    return xr.DataArray(np.concatenate(trains), dims="event", name="time", attrs=attrs)


def _renewal(rng: np.random.Generator, span: float, rate: float, shape: float) -> Doubles:
    if not rate:
        return np.empty(0)
    scale = 1 / (rate * shape)
    # The wait for the first event is a uniform part of a length-biased interval.
    parts = [np.array([rng.random() * rng.gamma(shape + 1, scale)])]
    while parts[-1][-1] <= span:
        parts.append(
            parts[-1][-1] + np.cumsum(rng.gamma(shape, scale, int(1.1 * rate * span) + 16))
        )
    times = np.concatenate(parts)
    return times[times <= span]
