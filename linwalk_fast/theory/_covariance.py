"""The autocovariance of one component of Γ."""

import numpy as np
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast.models import Model, parts_of, resolve
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Estimator


def kappa(x: ArrayLike, *, model: str | Model = "lw") -> Doubles:
    """Compute the autocovariance of the null process Γ in the limit of long windows.

    Γ is what `null_paths` simulates. For "lw", this is equation (22) of Plomer et al. (2024).

    Parameters
    ----------
    x : float or array of float
        The lag between two times, divided by the size of the window.
    model : str or Model
        The test whose Γ is meant, such as "lw", "rw" or "mean".

    Returns
    -------
    float or numpy.ndarray
        The covariance of one component of Γ at each lag. It is 1 at a lag of 0, and 0 from two
        windows on.

    See Also
    --------
    autocovariance : The exact value for a given window.
    """
    lag = np.minimum(np.abs(np.asarray(x, np.float64)), 2)
    if parts_of(resolve(model)).statistic.fit is Estimator.SLOPE:
        near = np.polyval([3, -3, -1.5, 1], lag)
        far = np.polyval([-1, 3, -1.5, -1], lag)
    else:
        near = 1 - 1.5 * lag
        far = 0.5 * lag - 1
    return np.where(lag <= 1, near, far)[()]


def autocovariance(lag: ArrayLike, window: int, *, model: str | Model = "lw") -> Doubles:
    """Compute the exact autocovariance of the null process Γ for a given window.

    Γ is what `null_paths` simulates.

    Parameters
    ----------
    lag : int or array of int
        The number of samples between two times.
    window : int
        The number of samples in a window.
    model : str or Model
        The test whose Γ is meant, such as "lw", "rw" or "mean".

    Returns
    -------
    float or numpy.ndarray
        The covariance of one component of Γ at each lag.

    See Also
    --------
    kappa : The limit for long windows.
    """
    fit = parts_of(resolve(model)).statistic.fit
    h = checks.whole("window", window, fit.parameters, 10**7)
    lags = np.abs(checks.finite_array("lag", lag))
    if (lags % 1).any():
        raise ValueError(
            "lag counts samples, so it must be whole; kappa takes any fraction of a window."
        )

    def overlap(shift: Doubles) -> Doubles:
        """Return the correlation of the estimates from two windows that lie `shift` apart."""
        shift = np.minimum(np.abs(shift), h)
        shared = h - shift
        if fit is Estimator.SLOPE:
            return shared * (shared**2 - 1 - 3 * shift**2) / (h**3 - h)
        return shared / h

    # Γ is a difference of adjacent windows' estimates, so four pairs of windows take part.
    return overlap(lags) - (overlap(lags - h) + overlap(lags + h)) / 2
