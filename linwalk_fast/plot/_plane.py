"""Processes as curves in a plane, where the direction of an excursion tells what changed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast import theory
from linwalk_fast._core import checks
from linwalk_fast._core.geometry import norm, turning_angle
from linwalk_fast.plot import _marks
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_fast.plot._projection import view_of
from linwalk_kernels.arrays import Doubles


@takes_result
def plane(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the test statistic of one track as a curve in the plane, with its threshold.

    The statistic G is the difference between the windows after and before a time, in standard
    errors, with one component for each coordinate. Without a change it stays near the centre. At a
    change it crosses the dashed threshold, in the direction in which the velocity changed. Each
    window size has its own colour.

    With more than two components, G is shown in the plane in which the changes spread most, and
    each point keeps its true distance from the centre.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` for one track with at least two coordinates. To take one track from a
        batch, analyse with `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if "G" in result and result.sizes["component"] < 2:
        raise ValueError("G has one component here, so it has no plane; use plot.scores.")
    ax = axes_for(result, ax, "G")
    G = result["G"].values
    dim = G.shape[-1]
    changes = _marks.change_indices(result)
    at_changes = G[changes]
    spanning = at_changes if len(at_changes) > 1 else G.reshape(-1, dim)
    view = view_of(spanning, result["component"].values)
    if dim > 2:
        flat = view.project(G)
        G = flat * (norm(G) / np.maximum(norm(flat), 1e-300))[..., None]
    for k, colour in enumerate(style.window_colours(result)):
        ax.plot(*G[k].T, color=colour, lw=0.8)
    _marks.numbered_changes(ax, *G[changes].T)
    return _finish_plane(ax, result, view.names)


@takes_result
def dartboards(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw whether each change in a series is one of the mean, of the variance, or of both.

    Each change is a disc. Its place across, E, is the change of the mean, and its place upwards, V,
    that of the variance, both in standard errors. The orange areas around it are its 66 % and 95 %
    confidence regions. A region that misses the upright axis speaks for a change of the mean, and
    one that misses the level axis for a change of the variance.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` with `model="meanvar"` for one series.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "change_rho")
    for k, (inner, outer) in enumerate(theory.dartboard(result).values):
        ax.fill(*outer.T, color=style.ORANGE, alpha=0.3, lw=0, label=None if k else "95 %")
        ax.fill(*inner.T, color=style.ORANGE, alpha=0.7, lw=0, label=None if k else "66 %")
    E, V = result["change_G"].values.T
    _marks.numbered_changes(ax, E, V, name=None)
    return _finish_plane(ax, result, ["E", "V"])


def _finish_plane(ax: Axes, result: xr.Dataset, names: list[str]) -> Axes:
    """Draw the border of the rejection region around G, and label the axes."""
    if "threshold" in result:
        x, y = _unit_border(result) * float(result["threshold"])
        ax.plot(x, y, color=style.INK, ls="dashed", lw=1, label="threshold")
    ax.set_aspect("equal", adjustable="datalim")
    is_mean_and_variance = "change_rho" in result or "rho" in result
    if not is_mean_and_variance:
        names = [f"G, {name}" for name in names]
    style.label(ax, *(style.with_unit(name, "standard errors") for name in names))
    style.legend(ax)
    return ax


def _unit_border(result: xr.Dataset) -> Doubles:
    """The curve (2, point) on which the score is 1: a circle, an ellipse or a square."""
    region = result.attrs.get("region")
    # The ellipse varies with the estimated correlation ρ; this is the typical one.
    rho = float(result["rho"].median()) if region == "ellipse" and "rho" in result else 0.0
    # (cos θ, cos(θ − arccos ρ)) solves x² − 2ρxy + y² = 1 − ρ².
    angles = np.linspace(0, 2 * np.pi, 361)
    border = np.array([np.cos(angles), np.cos(angles - np.arccos(np.clip(rho, -1, 1)))])
    return border / np.abs(border).max(axis=0) if region == "square" else border


@takes_result
def leaf(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    change: int | None = None,
    window: int | None = None,
) -> Axes:
    """Draw whether each change in a track is one of direction, of speed, or of both.

    At each time, the velocity in the window after it is compared with that in the window before.
    The curve shows the difference in speed across, and the angle between the two upwards. It stays
    near the centre, and makes a loop like a leaf at each change. An upright leaf is a turn, and a
    level one a change of speed.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `detect` for one track. To take one track from a batch, analyse with
        `keep_process=True` and use `select_track`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    change : int, optional
        Show only the leaf of the change with this number, counted from 0.
    window : int, optional
        The window size in samples, which must be one that was tested. By default it is the one that
        found `change`, or else the smallest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_for(result, ax, "speed_left" if "direction_left" in result else "drift_left")
    window_indices, time_indices = _marks.change_indices(result)
    numbers = np.arange(len(time_indices))
    one = result.isel(window=0)
    if change is not None:
        if not len(numbers):
            raise ValueError("The result has no changes.")
        numbers = np.array([checks.whole("change", change, 0, len(numbers) - 1)])
        one = result.isel(window=window_indices[numbers[0]])
    if window is not None:
        if window not in result["window"].values:
            raise ValueError(f"window must be one of {result['window'].values.tolist()}.")
        one = result.sel(window=window)
    h = int(one["window"])
    span = slice(None)
    if change is not None:
        span = slice(max(time_indices[change] - h, 0), time_indices[change] + h + 1)

    speed, angle = _speed_change_and_angle(one)
    wraps = np.abs(np.diff(angle, prepend=np.nan)) > np.pi  # no line across the jump from π to −π
    ax.axhline(0, color=style.GREY, lw=0.5)
    ax.axvline(0, color=style.GREY, lw=0.5)
    broken = np.where(wraps, np.nan, angle)
    ax.plot(speed[span], broken[span], color=style.BLUE, lw=0.9, label=f"h = {h}")
    marked = time_indices[numbers]
    _marks.numbered_changes(ax, speed[marked], angle[marked], numbers)
    style.include_x(ax, -ax.dataLim.intervalx)  # so that zero is in the middle
    unit = style.per_time(result, style.space_unit(result))
    style.label(ax, style.with_unit("change of speed", unit), "turning angle (rad)")
    style.legend(ax)
    return ax


def _speed_change_and_angle(one: xr.Dataset) -> tuple[Doubles, Doubles]:
    """For one window size, how the right window's drift differs from the left one's, over time."""
    if "direction_left" in one:  # the model "direction", whose G is the angle
        return (one["speed_right"] - one["speed_left"]).values, one["G"].values[:, 0]
    left = one["drift_left"].values.reshape(one.sizes["time"], -1)
    right = one["drift_right"].values.reshape(one.sizes["time"], -1)
    return norm(right) - norm(left), turning_angle(left, right)
