"""Processes as curves in a plane."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast import theory
from linwalk_fast._core import checks
from linwalk_fast.models import norm, turning_angle
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._view import view_of


@style.of_own_rows
def plane(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """G as a curve in its plane, with the border of the rejection region.

    Beyond two dimensions, each point has its direction in the plane of the changes, and its true
    distance from the centre.
    """
    if "G" in result and result.sizes["component"] < 2:
        raise ValueError("G has one component here, so it has no plane; use plot.scores.")
    ax = style.axes_for(result, ax, "G")
    G = result["G"].values
    at = style.change_indices(result)
    view = view_of(
        G[at] if len(at[0]) > 1 else G.reshape(-1, G.shape[-1]), result["component"].values
    )
    if G.shape[-1] > 2:
        flat = G @ view.axes
        G = flat * (norm(G) / np.maximum(norm(flat), 1e-300))[..., None]
    for k, colour in enumerate(style.window_colours(result)):
        ax.plot(*G[k].T, color=colour, lw=0.8)
    style.mark_changes(ax, *G[at].T)
    return _frame(ax, result, view.names)


@style.of_own_rows
def dartboards(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each change in mean (E) and variance (V), with its 66 % and 95 % contours."""
    ax = style.axes_for(result, ax, "change_rho")
    for k, (inner, outer) in enumerate(theory.dartboard(result).values):
        ax.fill(*outer.T, color=style.ORANGE, alpha=0.3, lw=0, label=None if k else "95 %")
        ax.fill(*inner.T, color=style.ORANGE, alpha=0.7, lw=0, label=None if k else "66 %")
    e, v = result["change_G"].values.T
    style.mark_changes(ax, e, v, name=None)
    return _frame(ax, result, ["E", "V"])


def _frame(ax: Axes, result: xr.Dataset, names: list[str]) -> Axes:
    if "threshold" in result:
        turn = np.linspace(0, 2 * np.pi, 361)
        region = result.attrs.get("region")
        # The ellipse varies with ρ̂; this is the typical one.
        rho = float(result["rho"].median()) if region == "ellipse" and "rho" in result else 0.0
        border = np.array([np.cos(turn), np.cos(turn - np.arccos(np.clip(rho, -1, 1)))])
        border /= np.abs(border).max(axis=0) if region == "square" else 1
        ax.plot(
            *border * float(result["threshold"]),
            color=style.INK,
            ls="dashed",
            lw=1,
            label="threshold",
        )
    ax.set_aspect("equal", adjustable="datalim")
    names = [name if "change_rho" in result or "rho" in result else f"G, {name}" for name in names]
    style.label(ax, *(style.with_unit(name, "standard errors") for name in names))
    style.legend(ax)
    return ax


@style.of_own_rows
def leaf(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    change: int | None = None,
    window: int | None = None,
) -> Axes:
    """The change of speed against the turning angle between the left and right window.

    An upright leaf is a change of direction, a flat one a change of speed. `change` shows only the
    leaf of the change with that number. `window` defaults to the smallest, or to that change's.
    """
    angles_given = "direction_left" in result
    ax = style.axes_for(result, ax, "speed_left" if angles_given else "drift_left")
    windows, at = style.change_indices(result)
    numbers = np.arange(len(at))
    span = slice(None)
    if change is not None:
        if not len(at):
            raise ValueError("The result has no changes.")
        numbers = np.array([checks.whole("change", change, 0, len(at) - 1)])
    one = result.isel(window=windows[numbers[0]] if change is not None else 0)
    if window is not None:
        if window not in result["window"].values:
            raise ValueError(f"window must be one of {result['window'].values.tolist()}.")
        one = result.sel(window=window)
    h = int(one["window"])
    if change is not None:
        span = slice(max(at[change] - h, 0), at[change] + h + 1)
    if angles_given:
        speed = (one["speed_right"] - one["speed_left"]).values
        angle = one["G"].values[:, 0]
    else:
        left, right = (
            one[f"drift_{side}"].values.reshape(one.sizes["time"], -1) for side in ("left", "right")
        )
        speed = norm(right) - norm(left)
        angle = turning_angle(left, right)
    wraps = np.abs(np.diff(angle, prepend=np.nan)) > np.pi  # no line across the jump from π to −π
    ax.axhline(0, color=style.GREY, lw=0.5)
    ax.axvline(0, color=style.GREY, lw=0.5)
    ax.plot(
        speed[span],
        np.where(wraps, np.nan, angle)[span],
        color=style.BLUE,
        lw=0.9,
        label=f"h = {h}",
    )
    style.mark_changes(ax, speed[at[numbers]], angle[at[numbers]], numbers)
    style.include_x(ax, -ax.dataLim.intervalx)  # so that zero is in the middle
    unit = style.per_time(result, result.attrs.get("space_unit", "units"))
    style.label(ax, style.with_unit("change of speed", unit), "turning angle (rad)")
    style.legend(ax)
    return ax
