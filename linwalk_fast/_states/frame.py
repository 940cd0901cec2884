"""The units and axes in which a model of states is stated."""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.tuning import TUNING

_FLATTEST = 1e-8  # an axis' variance over the largest, where tracks fill fewer dimensions


@dataclass(frozen=True)
class Frame:
    step: float  # the usual time between samples
    length: float  # the usual distance on each axis
    axes: Doubles  # (axis, component): the principal axes of the noise
    contrast: Doubles  # their log variances, with a mean of 0 and a range of 1; or all 0

    def from_data(self, positions: Doubles) -> Doubles:
        if self.contrast.any():
            positions = np.einsum("nc,ac->na", positions, self.axes, order="C")
        return positions / self.length

    def to_data(self, positions: Doubles) -> Doubles:
        if self.contrast.any():
            positions = np.einsum("na,ac->nc", positions, self.axes, order="C")
        return positions * self.length


def moves_of(samples: Samples) -> tuple[Doubles, Doubles]:
    """The times and ways between successive samples; NaN from one track to the next."""
    rows = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]))
    gaps = np.diff(Clock(samples).numbers[rows])
    moves = np.diff(samples.batch.values[rows], axis=0)
    between = np.diff(samples.track_of(rows)) > 0
    gaps[between] = moves[between] = np.nan
    return gaps, moves


def grain_of(moves: Doubles) -> Doubles:
    """For each component, the size of a pixel if values often repeat, and else zero."""
    grains = np.zeros(moves.shape[1])
    for c, sizes in enumerate(np.abs(moves[~np.isnan(moves[:, 0])]).T):
        if TUNING.repeats < np.mean(sizes == 0) < 1:
            grains[c] = np.quantile(sizes[sizes > 0], TUNING.repeats, method="lower")
    return grains


def frame_of(gaps: Doubles, moves: Doubles) -> tuple[Frame, float]:
    """Also returns the noise's variance on the first axis over that on the last."""
    squares = np.mean(moves**2, axis=1)
    length = float(np.sqrt(np.median(squares[squares > 0]))) if (squares > 0).any() else 1.0
    step = float(np.median(gaps[gaps > 0]))
    dim = moves.shape[1]
    # Changes of velocity show the noise, wherever the tracks are heading.
    bends = np.diff(moves / length / np.where(gaps > 0, gaps / step, np.nan)[:, None], axis=0)
    rows = np.flatnonzero((np.abs(bends) > _FLATTEST).any(axis=1))
    bends = bends[rows]
    tracks = np.cumsum(np.isnan(gaps))[rows]
    if dim == 1 or len(bends) <= dim * (dim + 1):
        return Frame(step, length, np.eye(dim), np.zeros(dim)), 1.0
    variances, axes = _shape_of(bends)
    levels = np.log(variances) - np.log(variances).mean()
    # The test of sphericity. Bends overlap, so they are worth half their number, and less where
    # each track has axes of its own: states would mimic those with a shape shared by chance.
    whitened = np.einsum("nc,ac->na", bends, axes) / np.sqrt(variances)
    worth = len(bends) / max(2, _design_effect(whitened, tracks))
    evidence = worth * dim / (dim + 2) * np.sum(levels**2) / 2
    if evidence < chi_square_point(1 / len(bends), (dim + 2) * (dim - 1) / 2):
        return Frame(step, length, np.eye(dim), np.zeros(dim)), 1.0
    return Frame(step, length, axes, levels / np.ptp(levels)), float(np.exp(np.ptp(levels)))


def _design_effect(vectors: Doubles, tracks: Ints) -> float:
    """How far each track's directions are from even, over how far independent ones would be."""
    count, dim = vectors.shape
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    starts = np.flatnonzero(np.diff(tracks, prepend=-1))
    scatter = sum(
        np.sum(np.add.reduceat(units * units[:, [axis]] - even / dim, starts) ** 2)
        for axis, even in enumerate(np.eye(dim))
    )
    return float(scatter / (count * (1 - 1 / dim)))


def _shape_of(vectors: Doubles) -> tuple[Doubles, Doubles]:
    """Tyler's (1987) estimate uses only directions, so no state or outlier outweighs the others."""
    dim = vectors.shape[1]
    variances = np.mean(np.abs(vectors), axis=0) ** 2
    axes = np.eye(dim)
    for _ in range(TUNING.axis_rounds):
        variances = np.maximum(variances / variances.max(), _FLATTEST)
        sizes = np.einsum("na,a->n", np.einsum("nc,ca->na", vectors, axes) ** 2, 1 / variances)
        variances, axes = np.linalg.eigh(np.einsum("na,nb->ab", vectors / sizes[:, None], vectors))
    return np.maximum(variances / variances.max(), _FLATTEST)[::-1], axes.T[::-1].copy()
