"""Test signals for `segment`, and noise of the kinds that real tracks have."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Signal(NamedTuple):
    kind: str  # segment's `signal`
    path: np.ndarray
    sigma: float
    changes: np.ndarray

    def draw(self, count: int, seed: int = 0) -> np.ndarray:
        noise = np.random.default_rng(seed).standard_normal((count, len(self.path), 1))
        return self.path[:, None] + self.sigma * noise


def bends(length: int, at: object, sizes: object, sigma: float = 1.0) -> Signal:
    """Signs alternate, from minus."""
    changes = np.array(at)
    signed = np.broadcast_to(sizes, changes.shape) * (-1.0) ** np.arange(1, len(changes) + 1)
    path = np.maximum(np.arange(1, length + 1)[:, None] - changes, 0) @ signed
    return Signal("velocity", path, sigma, changes)


def steps(length: int, at: object, levels: object, sigma: float) -> Signal:
    changes = np.array(at)
    path = np.repeat(np.array(levels, float), np.diff([0, *changes, length]))
    return Signal("mean", path, sigma, changes)


# Baranowski, Chen and Fryzlewicz (2019); Anastasiou and Fryzlewicz (2022); Fryzlewicz (2014).
STANDARD = {
    "wave1": bends(1408, [256, 512, 768, 1024, 1152, 1280, 1344], np.arange(1, 8) / 64),
    "wave2": bends(1500, range(150, 1500, 150), 1 / 32),
    "dense": bends(1500, range(15, 1500, 15), 1.0),
    "blocks": steps(
        2048,
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
        10,
    ),
    "fms": steps(
        497, [138, 225, 242, 299, 308, 332], [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16], 0.3
    ),
    "mix": steps(
        560,
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        [sign * level for level in range(7, 0, -1) for sign in (1, -1)],
        4,
    ),
    "teeth10": steps(140, range(10, 140, 10), np.arange(14) % 2, 0.4),
    "stairs10": steps(150, range(10, 150, 10), range(1, 16), 0.3),
}


def autoregressive(rng: np.random.Generator, shape: tuple[int, int, int], phi: float) -> np.ndarray:
    """Stationary AR(1) noise of unit variance, as (track, time, component)."""
    white = rng.standard_normal(shape)
    white[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], white, axis=1)


def wandering(
    rng: np.random.Generator, shape: tuple[int, int, int], step: float, phi: float = 0.0
) -> np.ndarray:
    """Position error of size 1 and diffusion steps of size `step`; only steps if that is inf."""
    walk = np.cumsum(autoregressive(rng, shape, phi), axis=1)
    return walk if np.isinf(step) else step * walk + rng.standard_normal(shape)


def fractional(rng: np.random.Generator, shape: tuple[int, int, int], hurst: float) -> np.ndarray:
    """Fractional Brownian motion with steps of variance 1."""
    lags = np.arange(shape[1])
    powers = [np.abs(lags + shift) ** (2 * hurst) for shift in (-1, 0, 1)]
    covariances = (powers[0] - 2 * powers[1] + powers[2]) / 2
    root = np.linalg.cholesky(covariances[np.abs(lags[:, None] - lags)])
    return np.cumsum(root @ rng.standard_normal(shape), axis=1)


def bent(length: int, degrees: float, speed: float = 1.0) -> np.ndarray:
    """A path in the plane that turns at the time `length // 2`, where the first sample is at 1."""
    times = np.arange(1, length + 1)[:, None] - length // 2
    angle = np.radians(degrees)
    return speed * times * np.where(times < 0, [1, 0], [np.cos(angle), np.sin(angle)])
