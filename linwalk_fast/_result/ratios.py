"""Ratios of sums over independent units, with their errors and Welch's test."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints


def _over(above: Doubles, below: Doubles) -> Doubles:
    return above / np.where(below > 0, below, np.nan)


class Ratios(NamedTuple):
    """The first axis is that of the units."""

    above: Doubles
    below: Doubles

    @property
    def values(self) -> Doubles:
        return _over(self.above, self.below)

    def summed(self, groups: Ints) -> "Ratios":
        sums = np.zeros((2, groups.max() + 1, *self.above.shape[1:]))
        np.add.at(sums[0], groups, self.above)
        np.add.at(sums[1], groups, self.below)
        return Ratios(*sums)


class Estimates(NamedTuple):
    """The first axis is that of the conditions. What is not `logarithmic` is a share."""

    value: Doubles
    error: Doubles
    freedom: Doubles
    logarithmic: Flags

    def _scaled(self) -> tuple[Doubles, Doubles]:
        logs = self.logarithmic & (self.value > 0).all(axis=0)
        size = np.where(logs, self.value, 1)
        return np.where(logs, np.log(size), self.value), self.error / size

    def with_interval(self) -> dict[str, Doubles]:
        from scipy.special import stdtrit

        reach = stdtrit(self.freedom, 0.975) * self.error
        factor = np.exp(np.minimum(reach / np.where(self.value > 0, self.value, 1), 700))
        return {
            "estimate": self.value,
            "lower": np.where(
                self.logarithmic, self.value / factor, np.maximum(self.value - reach, 0)
            ),
            "upper": np.where(
                self.logarithmic, self.value * factor, np.minimum(self.value + reach, 1)
            ),
        }

    def p_values(self, base: int) -> Doubles:
        from scipy.special import stdtr

        value, error = self._scaled()
        parts = error**4 / self.freedom
        variance = error**2 + error[base] ** 2
        freedom = _over(variance**2, parts + parts[base])
        p_values = 2 * stdtr(freedom, -_over(np.abs(value - value[base]), np.sqrt(variance)))
        p_values[base] = np.nan
        return p_values


def pooled(units: Ratios, condition: Ints, logarithmic: Flags, *, alike: bool) -> Estimates:
    """Each condition's ratio of sums; if units count `alike`, the mean of their own ratios.

    The error is the jackknife's. Units of very unequal weight count as fewer (Kish).
    """
    if alike:
        units = Ratios(np.nan_to_num(units.values), (units.below > 0).astype(float))
    whole = units.summed(condition)
    present = (units.above > 0) | (units.below > 0)
    count, weights = Ratios(present.astype(float), units.below**2).summed(condition)
    others = _over(whole.above[condition] - units.above, whole.below[condition] - units.below)
    squares = np.where(present, others - whole.values[condition], 0) ** 2
    error = np.sqrt(Ratios(squares, squares).summed(condition).above * _over(count - 1, count))
    freedom = np.where(count > 1, np.fmax(_over(whole.below**2, weights) - 1, 1), np.nan)
    return Estimates(whole.values, np.where(count > 1, error, np.nan), freedom, logarithmic)
