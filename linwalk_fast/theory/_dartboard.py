"""Contours of the normal distribution that G has at a change in mean and variance."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._result.kinds import check_is_result
from linwalk_fast._result.selection import restrict_to_own_tracks


def dartboard(
    result: xr.Dataset, levels: ArrayLike = (0.66, 0.95), *, points: int = 181
) -> xr.DataArray:
    """Compute contours that show how uncertain each change of mean and variance is.

    They lie in the plane whose axes are the change in mean and the change in variance, both in
    standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="meanvar"`.
    levels : float or sequence of float
        The probability that each contour encloses.
    points : int
        The number of points on each contour.

    Returns
    -------
    xarray.DataArray
        Closed curves, with the dimensions (change, level, point, component).

    See Also
    --------
    linwalk_fast.plot.dartboards : Draw the contours.
    """
    check_is_result("dartboard", result)
    if "change_rho" not in result:
        raise ValueError('dartboard needs a result of detect with model="meanvar".')
    result = restrict_to_own_tracks(result)
    shares = np.array([checks.probability("A level", p) for p in checks.several("levels", levels)])

    # A standard normal in the plane has the share 1 − exp(−r²/2) within the radius r.
    radius = np.sqrt(-2 * np.log1p(-shares))[:, None, None]
    turn = np.linspace(0, 2 * np.pi, checks.whole("points", points, 3))

    # (cos t, cos(t − arccos ρ)) traces the unit contour of a normal with the correlation ρ.
    lean = np.arccos(np.clip(result["change_rho"].values, -1, 1))[:, None]
    ellipse = np.stack(np.broadcast_arrays(np.cos(turn), np.cos(turn - lean)), axis=-1)
    return xr.DataArray(
        result["change_G"].values[:, None, None] + radius * ellipse[:, None],
        {"level": shares, "component": result["component"].values},
        ("change", "level", "point", "component"),
        "dartboard",
    )
