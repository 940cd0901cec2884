"""The null distribution of the statistic of `segment`, which gives its thresholds and p-values.

`calibration.json` holds quantiles of the statistic for tracks without a change, in the worst noise
that was found for each length and dimension. `python -m perf.calibrate_segment` makes it, and must
be run again after any change to the search in `linwalk_kernels.segment`.

A *cell* of that table is a row of quantiles and a tail scale; see `summarise_null`. A track's
*excess* is its statistic less the penalty of one change.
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
from linwalk_kernels.segment.output import EXCESS
from linwalk_kernels.segment.records import Noise
from linwalk_kernels.segment.tuning import TUNING

LEVELS = (0.99, 0.9, 0.7, 0.5, 0.3, 0.15, 0.05)
"""The probabilities with which the stored quantiles are exceeded. Below the last, the tail is
exponential."""

_CHI_SQUARE_TAIL_SCALE = 2.0
_LEAST_LOG_P = -690  # its exponential is still a normal number


def draw_noise(
    rng: np.random.Generator, size: tuple[int, int, int], shape: Noise, has_velocity: bool
) -> Doubles:
    """Draw noise of this shape at even times, as an array of `size` (track, time, component).

    It is √s·u + √(1 − s)·ε, where s is the share and ε is white. For a series, u is AR(1) with unit
    variance and the shape's persistence; for a track, it is the cumulative sum of that.
    """
    steps = rng.standard_normal(size)
    phi = shape.persistence
    if phi:
        from scipy.signal import lfilter

        steps[:, 1:] *= math.sqrt(1 - phi * phi)
        steps = lfilter([1], [1, -phi], steps, axis=1)
    correlated = np.cumsum(steps, axis=1) if has_velocity else steps
    errors = rng.standard_normal(size)
    return math.sqrt(shape.share) * correlated + math.sqrt(1 - shape.share) * errors


def statistics_of(method: Method, tracks: Doubles) -> Doubles:
    """Return the test statistic of each of these (track, time, component), at even times."""
    n_tracks, length, dim = tracks.shape
    base, least = method.penalty_terms(dim)
    # With an infinite first margin, the search stops as soon as it has the statistic.
    penalties = np.tile([base, least, np.inf, 0], (n_tracks, 1))
    times = np.tile(np.arange(length, dtype=float), n_tracks)
    lengths = np.full(n_tracks, length)
    run = method.run(Batch.of_equal_tracks(tracks), times, np.arange(n_tracks), lengths, penalties)
    return np.maximum(run.out.tracks[:, EXCESS] + method.single_penalty(dim, lengths), 0)


def summarise_null(statistics: Doubles) -> Doubles:
    """Return a cell for simulated statistics: their quantiles at `LEVELS`, then the tail's scale.

    That scale is the mean excess over the 10 % point, at least that of a χ², times a safety factor.
    """
    to_ascend = 0.01 * np.arange(len(LEVELS))  # even where many statistics are zero
    quantiles = np.quantile(statistics, 1 - np.array(LEVELS)) + to_ascend
    over_top_tenth = np.maximum(statistics - np.quantile(statistics, 0.9), 0)
    scale = np.mean(over_top_tenth) / 0.1
    return np.append(quantiles, TUNING.tail_safety * max(scale, _CHI_SQUARE_TAIL_SCALE))


@functools.cache
def _stored_table() -> dict[str, Any]:
    """Read "dims", "lengths", and for each "signal/noise" the cells as (dim, length, entry)."""
    return json.loads(resources.files(__package__).joinpath("calibration.json").read_text())


class NullTail:
    """The distribution of each track's excess, if the track has no change."""

    def __init__(
        self, method: Method, dim: int, cells: Doubles, cell_lengths: Ints, lengths: Ints
    ) -> None:
        """Interpolate the table's `cells` to the tracks' `lengths`, in the logarithm of the length.

        A row of `cells` is for tracks of one of the `cell_lengths`. It holds the quantiles of the
        statistic, twice the best gain in log likelihood, at the `LEVELS`; its last entry is the
        scale of the exponential tail beyond them. Taking off the penalty of a single change gives
        quantiles of the excess. Those serve unchanged for lengths outside the table, since that
        penalty grows with the length as fast as the statistic does by chance.
        """
        excess_quantiles = cells[:, :-1] - method.single_penalty(dim, cell_lengths)[:, None]
        log_lengths = np.log(np.maximum(lengths, 1))
        log_cell_lengths = np.log(cell_lengths)
        # (level, track)
        self._quantiles = np.array(
            [np.interp(log_lengths, log_cell_lengths, column) for column in excess_quantiles.T]
        )
        self._scale = np.interp(log_lengths, log_cell_lengths, cells[:, -1])
        self._single_penalty = method.single_penalty(dim, lengths)

    @classmethod
    def tabulated(cls, method: Method, dim: int, lengths: Ints) -> Self:
        """Return the distribution from the stored table, interpolated in √dim."""
        table = _stored_table()
        cells = np.array(table[f"{method.signal}/{method.noise}"])
        dims = np.array(table["dims"])
        # Less a χ² quantile, the statistic depends little on the dimension.
        cells[..., :-1] -= np.array([chi_square_point(0.05, d) for d in dims])[:, None, None]

        index = float(np.interp(math.sqrt(dim), np.sqrt(dims), np.arange(len(dims))))
        share = index % 1
        own_cells = (1 - share) * cells[math.floor(index)] + share * cells[math.ceil(index)]
        # Beyond the table's dimensions, the spread grows as that of a χ² does.
        own_cells[:, :-1] *= math.sqrt(max(dim / dims[-1], 1))
        own_cells[:, :-1] += chi_square_point(0.05, dim)
        return cls(method, dim, own_cells, np.array(table["lengths"]), lengths)

    def verdicts(self, excess: Doubles, alpha: float) -> dict[str, np.ndarray]:
        """Return each track's statistic, threshold and p-value, and whether it has a change.

        `excess` is NaN for a track that was not tested, and −inf if no change could be tried.
        """
        margin = self.margin(alpha)
        return {
            "statistic": np.where(np.isneginf(excess), 0, excess + self._single_penalty),
            "threshold": np.where(np.isnan(excess), np.nan, margin + self._single_penalty),
            "p_value": self.p_values(excess),
            "rejected": excess > margin,
        }

    def margin(self, alpha: float) -> Doubles:
        """Return the excess that each track passes with probability α, if it has no change.

        It is linear in log α between the `LEVELS`, and beyond the last.
        """
        if alpha <= LEVELS[-1]:
            return self._quantiles[-1] + self._scale * math.log(LEVELS[-1] / alpha)
        k = max(int(np.sum(np.array(LEVELS) >= alpha)), 1)  # α lies between levels k − 1 and k
        share = math.log(LEVELS[k - 1] / alpha) / math.log(LEVELS[k - 1] / LEVELS[k])
        return (1 - share) * self._quantiles[k - 1] + share * self._quantiles[k]

    def p_values(self, excess: Doubles) -> Doubles:
        """Return the probability of so high an excess without a change: the inverse of `margin`."""
        log_levels = np.log(LEVELS)
        tracks = np.arange(len(excess))
        # Each excess lies between quantiles k − 1 and k, or beyond the outermost such pair.
        k = np.clip((self._quantiles < excess).sum(axis=0), 1, len(LEVELS) - 1)
        low = self._quantiles[k - 1, tracks]
        high = self._quantiles[k, tracks]
        width = np.maximum(high - low, 1e-3)
        between = log_levels[k - 1] + (log_levels[k] - log_levels[k - 1]) * (excess - low) / width
        in_tail = log_levels[-1] - (excess - high) / self._scale
        log_p = np.where(excess > high, in_tail, between)
        return np.exp(np.clip(log_p, _LEAST_LOG_P, 0))


def penalty_rows(method: Method, tail: NullTail, dim: int, lengths: Ints, alpha: float) -> Doubles:
    """Return a row of the kernels' `Penalties` for each track, for a test at level α."""
    base, least = method.penalty_terms(dim)
    first_margin = tail.margin(alpha)
    further_margin = first_margin
    if method.noise == "auto" and not method.has_velocity:
        # A further change is tried with the noise held, which leaves a series as good as white.
        white_tail = NullTail.tabulated(Method(method.signal, "white"), dim, lengths)
        further_margin = white_tail.margin(alpha)
    return np.column_stack(np.broadcast_arrays(base, least, first_margin, further_margin))
