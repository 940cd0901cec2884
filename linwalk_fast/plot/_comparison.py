"""Conditions side by side."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._core import checks
from linwalk_fast._core.printable import printable
from linwalk_fast.plot import _style as style

_MOST_DOTS = 2000
_WIDE_RANGE = 30


def _axes(result: xr.Dataset, ax: Axes | None) -> Axes:
    if not isinstance(result, xr.Dataset) or "track_value" not in result:
        raise ValueError("This plot takes a result of compare.")
    return style.axes_for(result, ax, batch=None)


def _label_of(result: xr.Dataset, quantity: str) -> str:
    space = result.attrs.get("space_unit", "data units")
    return {
        "share": "share of the time",
        "dwell": style.with_unit("dwell time", style.time_unit(result)),
        "speed": style.with_unit("speed", style.per_time(result, space)),
        "length": style.with_unit("run length", space),
    }[quantity]


def comparison(
    result: xr.Dataset, ax: Axes | None = None, *, quantity: str = "speed", state: int | None = None
) -> Axes:
    """From `compare`: tracks as dots, replicates as discs, and each mean with its 95 % interval.

    `quantity` is "share", "dwell", "speed" or "length"; the `state` is by default the fastest.
    """
    ax = _axes(result, ax)
    checks.one_of("quantity", quantity, tuple(result["quantity"].values))
    last = result.sizes["state"] - 1
    own = result.isel(state=last if state is None else checks.whole("state", state, 0, last))
    own = own.sel(quantity=quantity)
    rng = np.random.default_rng(0)
    names = []
    for k, condition in enumerate(own["condition"].values):
        tracks = np.flatnonzero(own["track_condition"].values == condition)
        tracks = tracks[:: len(tracks) // _MOST_DOTS + 1]
        colours = np.array([style.GREY])
        if "replicate_value" in own:
            replicates = np.flatnonzero(own["replicate_condition"].values == condition)
            palette = np.resize(style.CYCLE, len(replicates))
            colours = palette[np.searchsorted(replicates, own["track_replicate"].values[tracks])]
            across = k + np.linspace(-0.2, 0.2, len(replicates) + 2)[1:-1]
            values = own["replicate_value"].values[replicates]
            ax.scatter(across, values, 55, palette, edgecolors=style.INK, zorder=3)
        across = k + rng.uniform(-0.22, 0.22, len(tracks))
        ax.scatter(across, own["track_value"].values[tracks], 7, colours, alpha=0.4, lw=0)
        mean, lower, upper, p = (
            own[n].values[k] for n in ("estimate", "lower", "upper", "p_value")
        )
        ax.plot([k + 0.33] * 2, [lower, upper], color=style.INK, lw=1.5)
        ax.plot(k + 0.33, mean, "D", color=style.INK, ms=5)
        test = "" if np.isnan(p) else f"\np = {p:.2g}" if p > 1e-12 else "\np < 1e-12"
        names.append(f"{printable(condition)[-24:]}\nn = {own['n_units'].values[k]:,}{test}")
    ax.set_xticks(range(len(names)), names, parse_math=False)
    ax.set_xlim(-0.5, len(names) - 0.4)
    positive = own["track_value"].values[own["track_value"].values > 0]
    if quantity != "share" and len(positive) and positive.max() > _WIDE_RANGE * np.median(positive):
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    style.label(ax, f"n counts {result.attrs['unit']}s", _label_of(result, quantity))
    ax.set_title(f"{own['state'].item()}: {own['state_kind'].item()}", size="medium")
    return ax


def speed_shares(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """From `compare`: the share of the time spent at or below each speed, with 95 % bands."""
    ax = _axes(result, ax)
    speeds = result["speed"].values
    for k, condition in enumerate(result["condition"].values):
        own = result.isel(condition=k)
        colour = style.CYCLE[k % len(style.CYCLE)]
        ax.fill_between(
            speeds, own["slower_lower"], own["slower_upper"], color=colour, alpha=0.25, lw=0
        )
        name = printable(condition).replace("$", r"\$").lstrip("_")
        ax.plot(speeds, own["slower_estimate"], color=colour, label=name)
    ax.set_ylim(0, 1.02)
    style.label(ax, _label_of(result, "speed"), "share of the time at or below")
    style.legend(ax, 4)
    return ax


def draw_all(result: xr.Dataset, figure: Figure) -> None:
    """A row for each state. A pause has no speed or length worth showing."""
    states = result.sizes["state"]
    figure.set_size_inches(max(13, 3.5 * result.sizes["condition"]), 3.2 * max(states, 2))
    grid = figure.add_gridspec(states + (states == 1), 4)
    for state in range(states):
        shown = result["quantity"].values[: 2 if state == 0 and states > 1 else 4]
        for k, quantity in enumerate(shown):
            comparison(result, figure.add_subplot(grid[state, k]), quantity=quantity, state=state)
    speed_shares(result, figure.add_subplot(grid[0, 2:] if states > 1 else grid[1, :]))
