"""The disturbance smoother of one coordinate (de Jong 1989): each sample's error, given all."""

from typing import NamedTuple

from linwalk_kernels.kalman.filter import Belief
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma


class Surprise(NamedTuple):
    """What the filter leaves behind at a sample, all over the prediction's variance."""

    innovation: Vector
    to_position: Vector
    to_wander: Vector


class Pull(NamedTuple):
    """The gradient of the later samples' log likelihood by the position and the wander."""

    position: Vector
    wander: Vector


@helper
def surprise_at(predicted: Belief, error: Vector) -> Surprise:
    weight = 1.0 / (predicted.position_variance + error)
    return Surprise(
        (0.0 - predicted.position) * weight,
        predicted.position_variance * weight,
        predicted.covariance * weight,
    )


@helper
def retreat(pull: Pull, surprise: Surprise, keep: Vector, carry: Vector) -> tuple[Pull, Vector]:
    """Take in a sample and go back over its step. Also returns its error over that's variance."""
    own = surprise.innovation - fma(
        surprise.to_position, pull.position, surprise.to_wander * pull.wander
    )
    position = pull.position + own
    return Pull(position, fma(carry, position, keep * pull.wander)), own
