"""The axes on which each track's errors are independent and of equal size."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.tracks import Frames
from linwalk_kernels.segment.tuning import TUNING

_ROUNDING = 1e-13


class Axes(NamedTuple):
    vectors: Doubles  # (track, axis, component), of length one
    deviations: Doubles  # (track, axis); those without noise are zero, and come last

    @property
    def used(self) -> Ints:
        return np.count_nonzero(self.deviations, axis=1)

    @property
    def bases(self) -> Doubles:
        return self.vectors * self.deviations[..., None]

    @property
    def evenness(self) -> Doubles:
        """The diffusion on each axis, if it is the same in all directions."""
        logs = np.log(np.where(self.deviations > 0, self.deviations, 1))
        level = logs.sum(axis=1, keepdims=True) / np.maximum(self.used, 1)[:, None]
        alike = np.abs(level - logs) < 1e-9
        return np.where((self.deviations > 0) & ~alike, np.exp(2 * (level - logs)), 1.0)

    def scaled_to(self, scatter: Doubles, counts: Ints) -> "Axes":
        """One track's axes for many, each with its own size."""
        sizes = np.einsum("tcc->t", scatter) / np.maximum(counts, 1) / np.sum(self.deviations**2)
        vectors = np.broadcast_to(self.vectors, scatter.shape)
        return Axes(vectors, self.deviations * np.sqrt(sizes)[:, None])

    def frames(self, ripples: Doubles) -> Frames:
        inverse = (self.deviations > 0) / np.where(self.deviations > 0, self.deviations, 1)
        flat = -1, self.vectors.shape[-1]
        to_axes = (self.vectors * inverse[..., None]).reshape(flat)
        return Frames(self.used, to_axes, self.bases.reshape(flat), self.evenness, ripples)


def _in_order(vectors: Doubles, deviations: Doubles) -> Axes:
    order = np.argsort(deviations == 0, axis=1, kind="stable")
    return Axes(
        np.take_along_axis(vectors, order[..., None], 1), np.take_along_axis(deviations, order, 1)
    )


def equal_axes(scatter: Doubles, counts: Ints) -> Axes:
    """The data's own, less any without noise."""
    variances = np.einsum("tcc->tc", scatter) / np.maximum(counts, 1)[:, None]
    deviations = np.sqrt(variances.max(axis=1, keepdims=True)) * (variances > 0)
    return _in_order(np.broadcast_to(np.eye(scatter.shape[1]), scatter.shape), deviations)


def principal_axes(scatter: Doubles, counts: Ints) -> Axes:
    """From sums of products of distances. Their sizes count as equal unless chance rules it out."""
    from scipy.special import chdtri

    dim = scatter.shape[1]
    samples = TUNING.independent_share * np.maximum(counts - 2, 1)
    few = samples < 2 * dim  # too few to estimate correlations
    scatter = np.where(few[:, None, None] & ~np.eye(dim, dtype=bool), 0, scatter)
    scatter /= np.maximum(counts, 1)[:, None, None]
    vectors = np.linalg.eigh(scatter)[1].transpose(0, 2, 1)
    # Unlike the eigenvalues, these keep their digits when the components' units differ widely.
    variances = np.sum(vectors @ scatter * vectors, axis=2)
    noisy = variances > _ROUNDING * np.einsum("tac,tcc->ta", vectors**2, scatter)
    used = np.maximum(noisy.sum(axis=1), 1)
    mean = np.sum(variances * noisy, axis=1, keepdims=True) / used[:, None]
    # Mauchly's test.
    ratios = np.where(noisy, variances, 1) / np.where(noisy, mean, 1)
    freedom = np.maximum(np.where(few, used - 1, (used + 2) * (used - 1) // 2), 1)
    distinct, inverse = np.unique(freedom, return_inverse=True)
    critical = chdtri(distinct, TUNING.unequal_axes_chance)[inverse]
    unequal = -samples * np.log(ratios).sum(axis=1) > critical
    return _in_order(vectors, np.sqrt(np.where(unequal[:, None], variances, mean) * noisy + 0.0))
