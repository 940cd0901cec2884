"""Finds the axes on which each track's position errors are independent, and their sizes.

The input is a `scatter` matrix (track, component, component) for each track: the sums of products
of its samples' distances from their neighbours' chords. Dividing each axis by its size whitens the
track, so that the kernels can treat all axes alike.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.segment.tracks import Whitening
from linwalk_kernels.segment.tuning import TUNING

_ROUNDING = 1e-13  # an axis with this share of its components' variance holds only rounding
_SAME_LOG = 1e-9  # sizes whose logarithms are this near are equal


class Axes(NamedTuple):
    """Each track's orthogonal axes, and the size of its noise on each."""

    vectors: Doubles  # (track, axis, component), of length one
    deviations: Doubles  # (track, axis), in the data's units; those that are zero come last

    @property
    def n_noisy(self) -> Ints:
        """The number of each track's axes that have any noise."""
        return np.count_nonzero(self.deviations, axis=1)

    @property
    def bases(self) -> Doubles:
        """What one unit on each whitened axis is in the data, as (track, axis, component)."""
        return self.vectors * self.deviations[..., None]

    @property
    def isotropic_diffusion(self) -> Doubles:
        """The relative variance on each whitened axis of a diffusion alike in all directions.

        It is (geometric mean of the deviations / the axis's deviation)², as (track, axis), and
        exactly one where the axes are equal or have no noise.
        """
        noisy = self.deviations > 0
        logs = np.log(np.where(noisy, self.deviations, 1))
        mean_log = logs.sum(axis=1, keepdims=True) / np.maximum(self.n_noisy, 1)[:, None]
        alike = np.abs(mean_log - logs) < _SAME_LOG
        return np.where(noisy & ~alike, np.exp(2 * (mean_log - logs)), 1.0)

    def scaled_to(self, scatter: Doubles, n_samples: Ints) -> "Axes":
        """Return this one set of axes for many tracks, scaled to each track's total variance."""
        total_variances = np.einsum("tcc->t", scatter) / np.maximum(n_samples, 1)
        ratios = total_variances / np.sum(self.deviations**2)
        vectors = np.broadcast_to(self.vectors, scatter.shape)
        return Axes(vectors, self.deviations * np.sqrt(ratios)[:, None])

    def whitening(self, dither_sizes: Doubles) -> Whitening:
        """Return the matrices to and from the whitened axes, as the kernels take them."""
        dim = self.vectors.shape[-1]
        noisy = self.deviations > 0
        inverse_deviations = np.where(noisy, 1 / np.where(noisy, self.deviations, 1), 0.0)
        return Whitening(
            n_axes=self.n_noisy,
            to_axes=(self.vectors * inverse_deviations[..., None]).reshape(-1, dim),
            bases=self.bases.reshape(-1, dim),
            isotropic_diffusion=self.isotropic_diffusion,
            dither_sizes=dither_sizes,
        )


def _noisy_axes_first(vectors: Doubles, deviations: Doubles) -> Axes:
    """Return the axes with those without noise moved to the end, and otherwise in their order."""
    order = np.argsort(deviations == 0, axis=1, kind="stable")
    return Axes(
        np.take_along_axis(vectors, order[..., None], 1), np.take_along_axis(deviations, order, 1)
    )


def equal_axes(scatter: Doubles, n_samples: Ints) -> Axes:
    """Return the data's own axes, all with the size of the noisiest, but zero for any without."""
    variances = np.einsum("tcc->tc", scatter) / np.maximum(n_samples, 1)[:, None]
    noisy = variances > 0
    deviations = np.sqrt(variances.max(axis=1, keepdims=True)) * noisy
    vectors = np.broadcast_to(np.eye(scatter.shape[1]), scatter.shape)
    return _noisy_axes_first(vectors, deviations)


def principal_axes(scatter: Doubles, n_samples: Ints) -> Axes:
    """Return the principal axes of each track's scatter, of one size unless a test rejects that."""
    dim = scatter.shape[1]
    n_independent = TUNING.independent_share * np.maximum(n_samples - 2, 1)
    too_few = n_independent < 2 * dim  # to estimate correlations, which are then taken as zero
    off_diagonal = ~np.eye(dim, dtype=bool)
    covariance = np.where(too_few[:, None, None] & off_diagonal, 0, scatter)
    covariance /= np.maximum(n_samples, 1)[:, None, None]

    vectors = np.linalg.eigh(covariance)[1].transpose(0, 2, 1)
    # Unlike the eigenvalues, these keep their digits when the components' units differ widely.
    variances = np.sum(vectors @ covariance * vectors, axis=2)
    noisy = variances > _ROUNDING * np.einsum("tac,tcc->ta", vectors**2, covariance)
    n_noisy = np.maximum(noisy.sum(axis=1), 1)
    mean = np.sum(variances * noisy, axis=1, keepdims=True) / n_noisy[:, None]

    ratios = np.where(noisy, variances, 1) / np.where(noisy, mean, 1)
    unequal = _rejects_sphericity(ratios, n_noisy, n_independent, diagonal=too_few)
    variances = np.where(unequal[:, None], variances, mean) * noisy
    return _noisy_axes_first(vectors, np.sqrt(variances + 0.0))  # adding zero turns −0 into 0


def _rejects_sphericity(
    ratios: Doubles, n_axes: Ints, n_independent: Doubles, diagonal: Flags
) -> Flags:
    """Return whether Mauchly's test finds that each track's axes differ in variance.

    `ratios` (track, axis) are the variances over their mean. If they are equal, −n·Σ log ratio is
    χ², with fewer degrees of freedom where only the covariance's `diagonal` was estimated.
    """
    from scipy.special import chdtri

    dof = np.where(diagonal, n_axes - 1, (n_axes + 2) * (n_axes - 1) // 2)
    distinct_dofs, inverse = np.unique(np.maximum(dof, 1), return_inverse=True)
    critical = chdtri(distinct_dofs, TUNING.unequal_axes_probability)[inverse]
    return -n_independent * np.log(ratios).sum(axis=1) > critical
