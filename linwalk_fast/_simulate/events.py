"""Renewal processes whose rate changes."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._simulate.arguments import per_segment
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
    segment_rates = per_segment("rates", rates, len(spans), least=0)
    segment_shapes = per_segment("shapes", shapes, len(spans), 1e-3)
    checks.fits_in_memory(32 * segment_rates @ spans, "The simulation", "Ask for fewer events.")
    rng = np.random.default_rng(seed)
    trains = [
        start + _gamma_renewal_process(rng, span, rate, shape)
        for start, span, rate, shape in zip(
            [0, *points], spans, segment_rates, segment_shapes, strict=True
        )
    ]
    attrs = {"duration": duration, "change_points": points, "seed": seed}
    return xr.DataArray(np.concatenate(trains), dims="event", name="time", attrs=attrs)


def _gamma_renewal_process(
    rng: np.random.Generator, span: float, rate: float, shape: float
) -> Doubles:
    """Return the event times up to `span` of a stationary process with gamma intervals."""
    if not rate:
        return np.empty(0)
    scale = 1 / (rate * shape)
    # The wait for the first event is a uniform part of a length-biased interval.
    parts = [np.array([rng.random() * rng.gamma(shape + 1, scale)])]
    while parts[-1][-1] <= span:
        # A tenth more intervals than are expected nearly always reach the end.
        intervals = rng.gamma(shape, scale, int(1.1 * rate * span) + 16)
        parts.append(parts[-1][-1] + np.cumsum(intervals))
    times = np.concatenate(parts)
    return times[times <= span]
