"""Ratios of sums over independent units, with jackknife errors and Welch's test.

A unit is a track or a replicate. Each quantity that `compare` reports is a ratio, such as a path's
length over its duration.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints


def _ratio(numerator: Doubles, denominator: Doubles) -> Doubles:
    """NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _group_sums(values: Doubles, group: Ints) -> Doubles:
    """Sum along the first axis, over the entries of each group."""
    sums = np.zeros((group.max() + 1, *values.shape[1:]))
    np.add.at(sums, group, values)
    return sums


class Ratios(NamedTuple):
    """Arrays (unit, …), kept apart so that units can be pooled."""

    numerator: Doubles
    denominator: Doubles

    @property
    def values(self) -> Doubles:
        return _ratio(self.numerator, self.denominator)

    def summed(self, group: Ints) -> "Ratios":
        """Pool the units of each group."""
        return Ratios(_group_sums(self.numerator, group), _group_sums(self.denominator, group))


class Estimates(NamedTuple):
    """Arrays (condition, …)."""

    value: Doubles
    standard_error: Doubles
    dof: Doubles
    logarithmic: Flags  # (…) whether a quantity is judged by its logarithm; if not, it is a share

    def with_interval(self) -> dict[str, Doubles]:
        """The `estimate` and its 95 % interval from Student's t, as `lower` and `upper`."""
        from scipy.special import stdtrit

        half_width = stdtrit(self.dof, 0.975) * self.standard_error
        # The standard error of log(value) is that of the value, over the value.
        in_logarithms = half_width / np.where(self.value > 0, self.value, 1)
        factor = np.exp(np.minimum(in_logarithms, 700))  # more would overflow
        lowest_share = np.maximum(self.value - half_width, 0)
        highest_share = np.minimum(self.value + half_width, 1)
        return {
            "estimate": self.value,
            "lower": np.where(self.logarithmic, self.value / factor, lowest_share),
            "upper": np.where(self.logarithmic, self.value * factor, highest_share),
        }

    def p_values(self, reference: int) -> Doubles:
        """Welch's two-sided test of each condition against the reference, whose own is NaN."""
        from scipy.special import stdtr

        takes_logarithm = self.logarithmic & (self.value > 0).all(axis=0)
        scale = np.where(takes_logarithm, self.value, 1)
        value = np.where(takes_logarithm, np.log(scale), self.value)
        error = self.standard_error / scale

        # t = |a − b| / √(s_a² + s_b²),  with dof = (s_a² + s_b²)² / (s_a⁴/ν_a + s_b⁴/ν_b)
        variance = error**2 + error[reference] ** 2
        terms = error**4 / self.dof
        dof = _ratio(variance**2, terms + terms[reference])
        t = _ratio(np.abs(value - value[reference]), np.sqrt(variance))
        p_values = 2 * stdtr(dof, -t)
        p_values[reference] = np.nan
        return p_values


def pool_by_condition(
    units: Ratios, condition: Ints, logarithmic: Flags, *, equal_weights: bool
) -> Estimates:
    """Each condition's ratio of sums; with `equal_weights`, the mean of its units' own ratios."""
    if equal_weights:
        units = Ratios(np.nan_to_num(units.values), (units.denominator > 0).astype(float))
    whole = units.summed(condition)
    contributes = (units.numerator > 0) | (units.denominator > 0)
    n_units = _group_sums(contributes.astype(float), condition)

    # The jackknife: s² = (n − 1)/n · Σ (ratio without unit i − ratio)²
    without_each = _ratio(
        whole.numerator[condition] - units.numerator,
        whole.denominator[condition] - units.denominator,
    )
    deviations = np.where(contributes, without_each - whole.values[condition], 0)
    standard_error = np.sqrt(_group_sums(deviations**2, condition) * _ratio(n_units - 1, n_units))

    # Units of very unequal weight w count as fewer: Kish's effective number is (Σw)² / Σw².
    effective_units = _ratio(whole.denominator**2, _group_sums(units.denominator**2, condition))
    dof = np.where(n_units > 1, np.fmax(effective_units - 1, 1), np.nan)
    return Estimates(whole.values, np.where(n_units > 1, standard_error, np.nan), dof, logarithmic)
