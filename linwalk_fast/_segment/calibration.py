"""How often tracks without a change gain so much: the test's thresholds and p-values.

`calibration.json` holds quantiles of the statistic in the worst noise that was found for each
length and dimension. `python -m perf.calibrate_segment` makes it, and must be run again after any
change to `linwalk_kernels.segment`.
"""

import functools
import json
import math
from importlib import resources
from typing import Any, Self

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._segment.method import Method
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Batch
from linwalk_kernels.segment.records import Noise
from linwalk_kernels.segment.report import EXCESS
from linwalk_kernels.segment.tuning import TUNING

LEVELS = (0.99, 0.9, 0.7, 0.5, 0.3, 0.15, 0.05)
"""Below the last, the tail is exponential."""


def draw_noise(
    rng: np.random.Generator, size: tuple[int, int, int], shape: Noise, has_velocity: bool
) -> Doubles:
    """(track, time, component), at even times."""
    steps = rng.standard_normal(size)
    phi = shape.persistence
    if phi:
        from scipy.signal import lfilter

        steps[:, 1:] *= math.sqrt(1 - phi * phi)
        steps = lfilter([1], [1, -phi], steps, axis=1)
    wander = np.cumsum(steps, axis=1) if has_velocity else steps
    return math.sqrt(shape.share) * wander + math.sqrt(1 - shape.share) * rng.standard_normal(size)


def statistics_of(method: Method, tracks: Doubles) -> Doubles:
    count, length, dim = tracks.shape
    prices = np.tile([*method.price_terms(dim), np.inf, 0], (count, 1))
    times = np.tile(np.arange(length, dtype=float), count)
    lengths = np.full(count, length)
    out = method.run(Batch.of_equal_tracks(tracks), times, np.arange(count), lengths, prices).out
    return np.maximum(out.tracks[:, EXCESS] + method.single_price(dim, lengths), 0)


def cell_of(statistics: Doubles) -> Doubles:
    """The quantiles at `LEVELS`, and the scale of the tail beyond; that of a χ² is 2."""
    tails = np.array(LEVELS)
    quantiles = np.quantile(statistics, 1 - tails) + 0.01 * np.arange(len(LEVELS))  # they ascend
    scale = np.mean(np.maximum(statistics - np.quantile(statistics, 0.9), 0)) / 0.1
    return np.append(quantiles, TUNING.tail_safety * max(scale, 2.0))


@functools.cache
def _table() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("calibration.json").read_text())


class NullTail:
    """The distribution of each track's excess: its statistic less the price of one change."""

    def __init__(self, method: Method, dim: int, cells: Doubles, at: Ints, lengths: Ints) -> None:
        """`cells` are those `at` some lengths. Beyond them, the price grows as chance does."""
        excess = cells[:, :-1] - method.single_price(dim, at)[:, None]
        logs = np.log(np.maximum(lengths, 1)), np.log(at)
        self._quantiles = np.array([np.interp(*logs, column) for column in excess.T])
        self._scale = np.interp(*logs, cells[:, -1])
        self._single_price = method.single_price(dim, lengths)

    @classmethod
    def tabulated(cls, method: Method, dim: int, lengths: Ints) -> Self:
        table = _table()
        cells = np.array(table[f"{method.signal}/{method.noise}"])
        dims = np.array(table["dims"])
        # Less a χ² quantile, the statistic depends little on the dimension.
        cells[..., :-1] -= np.array([chi_square_point(0.05, d) for d in dims])[:, None, None]
        place = float(np.interp(math.sqrt(dim), np.sqrt(dims), np.arange(len(dims))))
        row = (1 - place % 1) * cells[math.floor(place)] + place % 1 * cells[math.ceil(place)]
        row[:, :-1] *= math.sqrt(max(dim / dims[-1], 1))
        row[:, :-1] += chi_square_point(0.05, dim)
        return cls(method, dim, row, np.array(table["lengths"]), lengths)

    def verdicts(self, excess: Doubles, alpha: float) -> dict[str, np.ndarray]:
        """`excess` is NaN for a track that was not tested, and −inf if no change could be tried."""
        margin = self.margin(alpha)
        return {
            "statistic": np.where(np.isneginf(excess), 0, excess + self._single_price),
            "threshold": np.where(np.isnan(excess), np.nan, margin + self._single_price),
            "p_value": self.p_values(excess),
            "rejected": excess > margin,
        }

    def margin(self, alpha: float) -> Doubles:
        """The excess that a track without a change passes with probability α."""
        if alpha <= LEVELS[-1]:
            return self._quantiles[-1] + self._scale * math.log(LEVELS[-1] / alpha)
        k = max(int(np.sum(np.array(LEVELS) >= alpha)), 1)
        share = math.log(LEVELS[k - 1] / alpha) / math.log(LEVELS[k - 1] / LEVELS[k])
        return (1 - share) * self._quantiles[k - 1] + share * self._quantiles[k]

    def p_values(self, excess: Doubles) -> Doubles:
        """The inverse of `margin`."""
        logs = np.log(LEVELS)
        tracks = np.arange(len(excess))
        k = np.clip((self._quantiles < excess).sum(axis=0), 1, len(LEVELS) - 1)
        low = self._quantiles[k - 1, tracks]
        high = self._quantiles[k, tracks]
        inside = logs[k - 1] + (logs[k] - logs[k - 1]) * (excess - low) / np.maximum(
            high - low, 1e-3
        )
        beyond = logs[-1] - (excess - high) / self._scale
        return np.exp(np.clip(np.where(excess > high, beyond, inside), -690, 0))


def prices_of(method: Method, tail: NullTail, dim: int, lengths: Ints, alpha: float) -> Doubles:
    """A row of `Prices` for each track."""
    first = further = tail.margin(alpha)
    if method.noise == "auto" and not method.has_velocity:
        # A further change is tried with the noise held, which leaves a series as good as white.
        further = NullTail.tabulated(Method(method.signal, "white"), dim, lengths).margin(alpha)
    return np.column_stack(np.broadcast_arrays(*method.price_terms(dim), first, further))
