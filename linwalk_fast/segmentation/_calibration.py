"""What a change must gain, and how often tracks without one gain that much.

`calibration.json` holds quantiles of the test's excess on tracks without a change, for the worst of
many kinds of noise. `python -m perf.calibrate_segment` makes it, and must be run again after any
change to the prices below or to the kernels in `linwalk_kernels.segmenting`.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from linwalk_fast._statistics import chi_square_point
from linwalk_kernels.jobs import Doubles, Ints
from linwalk_kernels.segmenting.prepare import Limits

LEVELS = (0.99, 0.9, 0.7, 0.5, 0.3, 0.15, 0.05)
"""Below the last, the tail is exponential."""

SHORTEST_SEGMENT = 2


@dataclass(frozen=True)
class Method:
    signal: str
    noise: str

    @property
    def moves(self) -> bool:
        return self.signal == "velocity"

    @property
    def white(self) -> bool:
        return self.noise == "white"

    @property
    def key(self) -> str:
        return f"{self.signal}/{self.noise}"

    def price_terms(self, dim: int) -> tuple[float, float]:
        """`each` and `least` of `Prices`, from what changes gain in simulated noise."""
        if self.moves and not self.white:
            # Straight pieces can follow a random walk, and gain by that on every axis.
            return 1.0 + 3.5 * dim, 5.5 + 3.5 * dim
        each = dim + 3.75 * math.sqrt(dim) - (2.75 if self.moves else 0.25)
        return each, each + (2.0 if self.white else 4.2)

    def single_price(self, dim: int, lengths: Ints) -> Doubles:
        each, least = self.price_terms(dim)
        return np.maximum(each + np.log(np.maximum(lengths, 1)), least)


def outlier_limits(dim: int) -> Limits:
    """An outlier is as rare in Gaussian noise as four standard deviations."""
    return Limits(*(chi_square_point(tail, dim) / dim for tail in (0.5, 1e-3, 6e-5)))


@functools.cache
def _table() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("calibration.json").read_text())


class NullTail:
    """The distribution of the excess for each track, interpolated in length and dimension."""

    def __init__(self, method: Method, dim: int, lengths: Ints) -> None:
        table = _table()
        cells = np.array(table[method.key])  # (dimension, length, quantiles and the tail's scale)
        dims, tabulated = np.array(table["dims"]), np.array(table["lengths"])
        place = float(np.interp(math.sqrt(dim), np.sqrt(dims), np.arange(len(dims))))
        # The excess falls with the dimension as the price rises; their sum interpolates safely.
        shift = np.zeros(cells.shape)
        shift[..., :-1] = np.array([method.price_terms(d)[0] for d in dims])[:, None, None]
        below, above, share = math.floor(place), math.ceil(place), place % 1
        row = (1 - share) * (cells + shift)[below] + share * (cells + shift)[above]
        row[:, :-1] -= method.price_terms(min(dim, int(dims[-1])))[0]
        at = np.log(np.maximum(lengths, 1))
        *quantiles, self._scale = (np.interp(at, np.log(tabulated), column) for column in row.T)
        self._quantiles = np.array(quantiles)
        self._method, self._dim = method, dim

    def margin(self, alpha: float) -> Doubles:
        """The excess that a track without a change passes with probability α."""
        if alpha <= LEVELS[-1]:
            return self._quantiles[-1] + self._scale * math.log(LEVELS[-1] / alpha)
        k = max(int(np.sum(np.array(LEVELS) >= alpha)), 1)
        share = math.log(LEVELS[k - 1] / alpha) / math.log(LEVELS[k - 1] / LEVELS[k])
        return (1 - share) * self._quantiles[k - 1] + share * self._quantiles[k]

    def p_values(self, excess: Doubles) -> Doubles:
        """The inverse of `margin`."""
        logs, tracks = np.log(LEVELS), np.arange(len(excess))
        k = np.clip((self._quantiles < excess).sum(axis=0), 1, len(LEVELS) - 1)
        low, high = self._quantiles[k - 1, tracks], self._quantiles[k, tracks]
        inside = logs[k - 1] + (logs[k] - logs[k - 1]) * (excess - low) / np.maximum(
            high - low, 1e-3
        )
        beyond = logs[-1] - (excess - high) / self._scale
        return np.exp(np.clip(np.where(excess > high, beyond, inside), -690, 0))

    def prices(self, alpha: float) -> Doubles:
        """A row of `Prices` for each track.

        The table is for the worst noise, so it leaves room for the test of further changes. With
        white noise it has none, and a false turn is the likelier the more segments there are.
        """
        method = self._method
        further = self.margin(alpha / 4 if method.moves and method.white else alpha)
        terms = *method.price_terms(self._dim), self.margin(alpha), further
        return np.column_stack(np.broadcast_arrays(*terms, 1.2 if method.moves else 0.4))
