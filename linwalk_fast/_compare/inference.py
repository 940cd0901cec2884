"""Estimates over independent units, with jackknife errors, and their tests against a reference.

A unit is a track or a replicate. Arrays have the shape (unit, …) or (condition, …), and the other
axes are such as (state, quantity).
"""

from typing import NamedTuple, Self

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints

_LARGEST_EXPONENT = 700  # more would overflow


def ratio(numerator: Doubles, denominator: Doubles) -> Doubles:
    """Divide, with NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def sums_by(group: Ints, values: Doubles) -> Doubles:
    """Sum along the first axis, over the entries of each group."""
    sums = np.zeros((group.max() + 1, *values.shape[1:]))
    np.add.at(sums, group, values)
    return sums


def _t_point(dof: Doubles) -> Doubles:
    """Return the multiple of a standard error that a 95 % interval reaches."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(dof, 0.975))


class Ratios(NamedTuple):
    """Sums (unit, …) whose ratio is a quantity, kept apart so that units can be pooled."""

    numerator: Doubles
    denominator: Doubles

    @property
    def values(self) -> Doubles:
        return ratio(self.numerator, self.denominator)

    def summed(self, group: Ints) -> "Ratios":
        """Pool the units of each group."""
        return Ratios(sums_by(group, self.numerator), sums_by(group, self.denominator))


class Estimates(NamedTuple):
    """Each condition's quantities, and what each of its units adds to their errors."""

    value: Doubles  # (condition, …)
    dof: Doubles  # (condition, …); NaN with fewer than two units
    deviations: Doubles  # (unit, …): their squares add up to the variance of a condition's value
    condition: Ints  # (unit,)

    @classmethod
    def by_jackknife(
        cls, value: Doubles, without_each: Doubles, weights: Doubles, condition: Ints, counts: Flags
    ) -> Self:
        """Return a `value` with the errors from leaving out each unit that `counts` in turn."""
        n_units = sums_by(condition, counts.astype(float))
        # s² = (n − 1)/n · Σ (value without unit i − value)²
        factor = np.sqrt(ratio(n_units - 1, n_units))
        deviations = np.where(counts, (without_each - value[condition]) * factor[condition], 0)
        # Units of very unequal weight w count as fewer: Kish's effective number is (Σw)² / Σw².
        effective = ratio(sums_by(condition, weights) ** 2, sums_by(condition, weights**2))
        dof = np.where(n_units > 1, np.fmax(effective - 1, 1), np.nan)
        return cls(value, dof, deviations, condition)

    @classmethod
    def pooled(cls, units: Ratios, condition: Ints) -> Self:
        """Return each condition's ratio of sums."""
        whole = units.summed(condition)
        without_each = ratio(
            whole.numerator[condition] - units.numerator,
            whole.denominator[condition] - units.denominator,
        )
        counts = (units.numerator > 0) | (units.denominator > 0)
        return cls.by_jackknife(whole.values, without_each, units.denominator, condition, counts)

    @classmethod
    def mean_of(cls, values: Doubles, condition: Ints) -> Self:
        """Return the mean over each condition's units that have a value, with Student's error."""
        has_value = np.isfinite(values)
        return cls.pooled(Ratios(np.where(has_value, values, 0), has_value * 1.0), condition)

    @property
    def standard_error(self) -> Doubles:
        error = np.sqrt(sums_by(self.condition, self.deviations**2))
        return np.where(np.isnan(self.dof), np.nan, error)

    def with_interval(self, logarithmic: Flags, most: Doubles | float) -> dict[str, Doubles]:
        """Return the `estimate`, and its 95 % interval from Student's t as `lower` and `upper`.

        Where it is not `logarithmic`, the interval is cut to lie between zero and `most`.
        """
        half_width = _t_point(self.dof) * self.standard_error
        # The standard error of log(value) is that of the value, over the value.
        in_logarithms = half_width / np.where(self.value > 0, self.value, 1)
        factor = np.exp(np.minimum(in_logarithms, _LARGEST_EXPONENT))
        logarithmic = logarithmic & (self.value > 0)
        estimate = np.maximum(self.value, 0)
        lowest = np.maximum(estimate - half_width, 0)
        highest = np.minimum(estimate + half_width, most)
        return {
            "estimate": estimate,
            "lower": np.where(logarithmic, self.value / factor, lowest),
            "upper": np.where(logarithmic, self.value * factor, highest),
        }


class Contrast(NamedTuple):
    """The estimate a of one condition beside b of the reference, with their joint errors."""

    a: Doubles
    b: Doubles
    variance_a: Doubles
    variance_b: Doubles
    covariance: Doubles | float
    dof: Doubles
    in_logarithms: Flags  # where all these are of log a and log b

    def widened(self, relative_error: Doubles) -> "Contrast":
        """Return the contrast with a further standard error, given as a share of a."""
        added = (relative_error * np.where(self.in_logarithms, 1, self.a)) ** 2
        # That part is not estimated from the units, so it adds degrees of freedom (Satterthwaite).
        variance = self.variance_a + self.variance_b - 2 * self.covariance
        more_dof = np.nan_to_num(1 + ratio(added, variance), nan=1) ** 2
        return self._replace(variance_a=self.variance_a + added, dof=self.dof * more_dof)

    def test(self) -> dict[str, Doubles]:
        """Return the two-sided `p_value` of a = b, and the `ratio` a/b with its 95 % interval."""
        from scipy.special import stdtr

        # No quantity is below zero, though its estimate may be.
        plain_difference = np.maximum(self.a, 0) - np.maximum(self.b, 0)
        difference = np.where(self.in_logarithms, self.a - self.b, plain_difference)
        error = np.sqrt(np.maximum(self.variance_a + self.variance_b - 2 * self.covariance, 0))
        t_point = _t_point(self.dof)
        half_width = t_point * error

        def by_scale(logarithm: Doubles, plain: Doubles) -> Doubles:
            power = np.exp(np.minimum(logarithm, _LARGEST_EXPONENT))
            return np.where(self.in_logarithms, power, np.where(self.b > 0, plain, np.nan))

        lowest, highest = self._fiellers_interval(t_point)
        return {
            "p_value": 2 * stdtr(self.dof, -ratio(np.abs(difference), error)),
            "ratio": by_scale(difference, ratio(np.maximum(self.a, 0), self.b)),
            "ratio_lower": by_scale(difference - half_width, lowest),
            "ratio_upper": by_scale(difference + half_width, highest),
        }

    def _fiellers_interval(self, t: Doubles) -> tuple[Doubles, Doubles]:
        """Return the least and the greatest ratio r ≥ 0 for which a − r·b could be zero.

        That is (a − r·b)² ≤ t²·Var(a − r·b), or A·r² − 2B·r + C ≤ 0 (Fieller 1954). The interval
        has no upper end if b itself could be zero.
        """
        a = np.maximum(self.a, 0)
        quadratic = self.b**2 - t**2 * self.variance_b
        linear = a * self.b - t**2 * self.covariance
        constant = a**2 - t**2 * self.variance_a
        outer = linear + np.sqrt(np.maximum(linear**2 - quadratic * constant, 0))
        lowest = np.where(constant <= 0, 0, ratio(constant, outer))
        highest = np.where(quadratic <= 0, np.inf, ratio(outer, quadratic))
        is_known = np.isfinite(quadratic + constant)
        return np.where(is_known, lowest, np.nan), np.where(is_known, highest, np.nan)


def welch(found: Estimates, own: int, reference: int, logarithmic: Flags) -> Contrast:
    """Return the contrast of two conditions whose units are independent."""
    in_logarithms = logarithmic & (found.value > 0).all(axis=0)
    pair = [own, reference]
    scale = np.where(in_logarithms, found.value[pair], 1)
    a, b = np.where(in_logarithms, np.log(scale), found.value[pair])
    variances = (found.standard_error[pair] / scale) ** 2
    # dof = (s_a² + s_b²)² / (s_a⁴/ν_a + s_b⁴/ν_b)
    dof = ratio(variances.sum(axis=0) ** 2, (variances**2 / found.dof[pair]).sum(axis=0))
    return Contrast(a, b, variances[0], variances[1], 0.0, dof, in_logarithms)


def paired_jackknife(
    found: Estimates, own: int, reference: int, logarithmic: Flags, replicate: Ints
) -> Contrast:
    """Return the contrast of two conditions whose units pair up by `replicate`, or by track.

    The jackknife leaves one out of both at once, which gives their covariance.
    """
    apart = welch(found, own, reference, logarithmic)
    first, second = _pairs(found.condition, replicate, own, reference)
    covariance = np.sum(found.deviations[first] * found.deviations[second], axis=0)
    covariance /= np.where(apart.in_logarithms, found.value[own] * found.value[reference], 1)
    return apart._replace(
        covariance=covariance, dof=np.minimum(found.dof[own], found.dof[reference])
    )


def paired_replicates(
    values: Doubles, condition: Ints, own: int, reference: int, logarithmic: Flags, replicate: Ints
) -> Contrast:
    """Return the contrast of Student's paired test, over the replicates with a value in both.

    In logarithms, the ratio is the geometric mean of the replicates' own ratios.
    """
    pairs = np.array([values[each] for each in _pairs(condition, replicate, own, reference)])
    is_complete = np.isfinite(pairs).all(axis=0)
    n_pairs = is_complete.sum(axis=0)
    in_logarithms = logarithmic & ((pairs > 0) | ~is_complete).all(axis=(0, 1))
    pairs = np.where(in_logarithms, np.log(np.where(pairs > 0, pairs, 1)), pairs)

    means = ratio(np.sum(pairs, axis=1, where=is_complete), n_pairs)
    residuals = np.where(is_complete, pairs - means[:, None], 0)
    # The covariances of the means: Σ (aᵢ − ā)(bᵢ − b̄) / (n·(n − 1))
    products = np.einsum("ap...,bp...->ab...", residuals, residuals)
    moments = ratio(products, n_pairs * (n_pairs - 1))
    dof = np.where(n_pairs > 1, n_pairs - 1, np.nan)
    return Contrast(
        means[0], means[1], moments[0, 0], moments[1, 1], moments[0, 1], dof, in_logarithms
    )


def _pairs(condition: Ints, replicate: Ints, own: int, reference: int) -> tuple[Ints, Ints]:
    """Return the units of two conditions that are the same replicate, in matching order."""
    first = np.flatnonzero(condition == own)
    second = np.flatnonzero(condition == reference)
    _, in_first, in_second = np.intersect1d(
        replicate[first], replicate[second], return_indices=True
    )
    return first[in_first], second[in_second]
