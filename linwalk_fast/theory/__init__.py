"""The papers' formulas: covariances, the shapes that changes give G, and power."""

from linwalk_fast.theory._centring import centring_curves
from linwalk_fast.theory._covariance import autocovariance, kappa
from linwalk_fast.theory._dartboard import dartboard
from linwalk_fast.theory._power import power
from linwalk_fast.theory._shark_fin import (
    distortion,
    limit_process,
    power_bound,
    shark_fin,
    smallest_window,
)

__all__ = [
    "autocovariance",
    "centring_curves",
    "dartboard",
    "distortion",
    "kappa",
    "limit_process",
    "power",
    "power_bound",
    "shark_fin",
    "smallest_window",
]
