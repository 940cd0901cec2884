"""Finds the units and axes in which a model of states is stated.

Times count the usual time step, and lengths the usual displacement, so that the fit is the same in
any units. If the noise differs between directions, the axes are its principal ones.
"""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock, median_time_step
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.tuning import TUNING

_FLATTEST = 1e-8  # an axis' variance over the largest, where tracks fill fewer dimensions
_NEARLY_WHOLE = 1e-7  # a time step this near a whole number of usual ones differs only by rounding


@dataclass(frozen=True)
class Scaling:
    """The conversion between the data's units and axes, and the model's."""

    step: float  # the usual time between samples
    length: float  # the usual displacement on each axis
    axes: Doubles  # (axis, component): the principal axes of the noise, the noisiest first
    contrast: Doubles  # (axis,): their log variances, with a mean of 0 and a range of 1; or all 0

    def in_steps(self, time_steps: Doubles) -> Doubles:
        """Return time steps as numbers of usual ones, and whole if they are but for rounding.

        Steps that are exactly equal let the kernels use one transition again.
        """
        dt = time_steps / self.step
        whole = np.rint(dt)
        return np.where(np.abs(dt - whole) < _NEARLY_WHOLE, whole, dt)

    def from_data(self, positions: Doubles) -> Doubles:
        """Return positions (sample, component) on the model's axes and in its unit of length."""
        if self.contrast.any():
            positions = np.einsum("nc,ac->na", positions, self.axes, order="C")
        return positions / self.length

    def to_data(self, positions: Doubles) -> Doubles:
        """Return the model's positions (sample, axis) in the data's components and units."""
        if self.contrast.any():
            positions = np.einsum("na,ac->nc", positions, self.axes, order="C")
        return positions * self.length


def increments_of(samples: Samples) -> tuple[Doubles, Doubles]:
    """Return the time steps and the displacements between successive samples that are present.

    Both are NaN from one track to the next.
    """
    rows = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
    time_steps = np.diff(Clock(samples).numbers[rows])
    displacements = np.diff(samples.batch.values[rows], axis=0)
    between_tracks = np.diff(samples.track_of(rows)) > 0
    time_steps[between_tracks] = np.nan
    displacements[between_tracks] = np.nan
    return time_steps, displacements


def quantisation_steps(displacements: Doubles) -> Doubles:
    """Return the size of a pixel on each component whose values often repeat, and else zero.

    The pixel is a low quantile of the displacements that are not zero.
    """
    within_tracks = displacements[~np.isnan(displacements[:, 0])]
    pixel_sizes = np.zeros(displacements.shape[1])
    for c, sizes in enumerate(np.abs(within_tracks).T):
        if len(sizes) and TUNING.repeated_share < np.mean(sizes == 0) < 1:
            pixel_sizes[c] = np.quantile(sizes[sizes > 0], TUNING.repeated_share, method="lower")
    return pixel_sizes


def fit_scaling(time_steps: Doubles, displacements: Doubles) -> tuple[Scaling, float]:
    """Return the scaling for these increments, and the noise's highest variance over its lowest.

    The data's own axes are kept, with a ratio of one, unless a test finds that the tracks share a
    noise that differs between directions.
    """
    dim = displacements.shape[1]
    squares = np.mean(displacements**2, axis=1)
    moved = squares > 0
    length = float(np.sqrt(np.median(squares[moved]))) if moved.any() else 1.0
    step = median_time_step(time_steps)
    isotropic = Scaling(step, length, np.eye(dim), np.zeros(dim))

    # Changes of velocity show the noise, wherever the tracks are heading.
    dt = np.where(time_steps > 0, time_steps / step, np.nan)
    bends = np.diff(displacements / length / dt[:, None], axis=0)
    usable = np.flatnonzero((np.abs(bends) > _FLATTEST).any(axis=1))  # neither NaN nor zero
    bends = bends[usable]
    track = np.cumsum(np.isnan(time_steps))[usable]
    if dim == 1 or len(bends) <= dim * (dim + 1):
        return isotropic, 1.0

    variances, axes = _tyler_shape(bends)
    log_variances = np.log(variances) - np.log(variances).mean()
    # The test of sphericity. Bends overlap, so they are worth half their number, and less where
    # each track has axes of its own: states would mimic those with a shape shared by chance.
    whitened = np.einsum("nc,ac->na", bends, axes) / np.sqrt(variances)
    n_effective = len(bends) / max(2, _design_effect(whitened, track))
    statistic = n_effective * dim / (dim + 2) * np.sum(log_variances**2) / 2
    dof = (dim + 2) * (dim - 1) / 2
    if statistic < chi_square_point(1 / len(bends), dof):
        return isotropic, 1.0
    log_ratio = np.ptp(log_variances)
    return Scaling(step, length, axes, log_variances / log_ratio), float(np.exp(log_ratio))


def _design_effect(vectors: Doubles, track: Ints) -> float:
    """Return how many times less the `vectors` say of the axes than independent ones would.

    It compares each track's sum of u·uᵀ − I/dim over its unit vectors u with what independent,
    evenly spread directions would give. It is large where each track has axes of its own.
    """
    n_vectors, dim = vectors.shape
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    track_starts = np.flatnonzero(np.diff(track, prepend=-1))
    squares = 0.0
    for axis, identity_row in enumerate(np.eye(dim)):
        deviations = units * units[:, [axis]] - identity_row / dim
        squares += np.sum(np.add.reduceat(deviations, track_starts) ** 2)
    if_independent = n_vectors * (1 - 1 / dim)
    return float(squares / if_independent)


def _tyler_shape(vectors: Doubles) -> tuple[Doubles, Doubles]:
    """Return the vectors' relative variances, descending from one, and their principal axes.

    Tyler's (1987) estimate iterates V ← Σ v·vᵀ / (vᵀ·V⁻¹·v). It uses only the vectors' directions,
    so no state or outlier outweighs the others.
    """

    def relative(variances: Doubles) -> Doubles:
        return np.maximum(variances / variances.max(), _FLATTEST)

    variances = np.mean(np.abs(vectors), axis=0) ** 2
    eigenvectors = np.eye(vectors.shape[1])
    for _ in range(TUNING.axis_rounds):
        on_axes = np.einsum("nc,ca->na", vectors, eigenvectors)
        squared_lengths = np.einsum("na,a->n", on_axes**2, 1 / relative(variances))
        shape = np.einsum("na,nb->ab", vectors / squared_lengths[:, None], vectors)
        variances, eigenvectors = np.linalg.eigh(shape)
    return relative(variances)[::-1], eigenvectors.T[::-1].copy()
