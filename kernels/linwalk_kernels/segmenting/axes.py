"""Axes on which a track's errors are independent and of equal size."""

import math

import numpy as np

from linwalk_kernels.vectors.compile import OutDoubles, OutDoubles2D, helper, routine


@helper
def _rotate(matrix: OutDoubles2D, a: int, b: int, cosine: float, sine: float, rows: bool) -> None:
    for k in range(len(matrix)):
        first, second = ((a, k), (b, k)) if rows else ((k, a), (k, b))
        x, y = matrix[first], matrix[second]
        matrix[first], matrix[second] = cosine * x - sine * y, sine * x + cosine * y


@routine
def diagonalise(matrix: OutDoubles2D, vectors: OutDoubles2D) -> None:
    """Jacobi's method, which stays accurate when the axes have very different units.

    Leaves the eigenvalues on the diagonal, and turns the rows of `vectors` with the axes.
    """
    for _ in range(12):
        turned = False
        for a in range(len(matrix)):
            for b in range(a):
                if matrix[a, b] ** 2 > 1e-24 * abs(matrix[a, a] * matrix[b, b]):
                    slope = (matrix[b, b] - matrix[a, a]) / (2 * matrix[a, b])
                    tangent = math.copysign(1.0, slope) / (abs(slope) + math.hypot(slope, 1.0))
                    cosine = 1 / math.hypot(tangent, 1.0)
                    for target, rows in (matrix, True), (matrix, False), (vectors, True):
                        _rotate(target, a, b, cosine, tangent * cosine, rows)
                    turned = True
        if not turned:
            break


@routine
def fit_axes(
    scatter: OutDoubles2D, samples: float, vectors: OutDoubles2D, deviations: OutDoubles
) -> bool:
    """From a covariance: its principal axes as rows, and a deviation for each.

    Deviations are drawn together as far as chance explains their spread among `samples` independent
    values, and are zero on an axis without any variance. Returns whether they clearly differ.
    """
    dim = len(scatter)
    few = samples < 2 * dim  # too few to estimate correlations
    for a in range(dim):
        for b in range(dim):
            vectors[a, b] = a == b
            if few and a != b:
                scatter[a, b] = 0
        deviations[a] = scatter[a, a]
    diagonalise(scatter, vectors)
    used, mean, squares = 0, 0.0, 0.0
    for a in range(dim):
        # Rounding is relative to the original axes that make up this one.
        reach = 0.0
        for b in range(dim):
            reach += vectors[a, b] ** 2 * deviations[b]
        if scatter[a, a] > 1e-13 * reach + 1e-300:
            level = math.log(scatter[a, a])
            used, mean, squares = used + 1, mean + level, squares + level * level
        else:
            scatter[a, a] = 0
    mean /= max(used, 1)
    evidence = samples / 2 * (squares - used * mean * mean)
    chance = used - 1.0 if few else (used + 2) * (used - 1) / 2
    chance += math.sqrt(2 * max(chance, 0.0))
    trust = 1 - (chance / evidence) ** 2 if evidence > chance > 0 else 0.0
    for a in range(dim):
        level = mean + trust * (np.log(scatter[a, a]) - mean)
        deviations[a] = math.exp(level / 2) if scatter[a, a] > 0 else 0.0
    return trust > 0.9
