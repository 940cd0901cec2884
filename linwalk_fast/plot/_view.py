"""The plane in which a track of any dimension is drawn."""

from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Labels
from linwalk_kernels.arrays import Doubles


class View(NamedTuple):
    axes: Doubles  # (component, 2)
    names: list[str]


def view_of(vectors: Doubles, components: Labels) -> View:
    """Beyond two dimensions: the plane in which the vectors spread most, so that turns show."""
    vectors = vectors[np.isfinite(vectors).all(axis=1)]
    dim = len(components)
    if dim <= 2 or not len(vectors):
        return View(np.eye(dim)[:, :2], [str(name) for name in components[:2]])
    axes = np.linalg.eigh(vectors.T @ vectors)[1][:, :-3:-1]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return View(axes, [_combination(weights, components) for weights in axes.T])


def _combination(weights: Doubles, components: Labels) -> str:
    largest = [k for k in np.argsort(-np.abs(weights))[:3] if abs(weights[k]) > 0.1]
    if len(largest) == 1:
        return str(components[largest[0]])
    return " ".join(f"{weights[k]:+.2f} {components[k]}" for k in largest).removeprefix("+")
