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
    """Simulate the times of events whose rate changes.

    The intervals between events are independent and gamma-distributed, with the mean 1/rate and the
    variance 1/(shape·rate²). Each segment is a stationary renewal process, independent of the
    others.

    Parameters
    ----------
    duration : float
        The length of the recording, which begins at time 0.
    rates : float or sequence of float
        The number of events per unit of time: one value, or one for each segment.
    shapes : float or sequence of float
        The shape of the gamma distribution: one value, or one for each segment. 1 gives a Poisson
        process, and larger values give more regular events.
    change_points : sequence of float
        The times of the changes, in increasing order.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default a fresh one is drawn, and kept in
        `attrs["seed"]`.

    Returns
    -------
    xarray.DataArray
        The times of the events, along the dimension `event`.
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
