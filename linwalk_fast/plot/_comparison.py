"""A result of `compare`: the conditions side by side."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linwalk_fast._core import checks
from linwalk_fast._core.printable import printable
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for
from linwalk_fast.plot._by_state import state_labels

_MOST_DOTS = 2000
_WIDE_RANGE = 30  # times the median: a larger value calls for a logarithmic axis


def _axes_for_comparison(result: xr.Dataset, ax: Axes | None) -> Axes:
    if not isinstance(result, xr.Dataset) or "track_value" not in result:
        raise ValueError("This plot takes a result of compare.")
    return axes_for(result, ax, batch=None)


def _label_of(result: xr.Dataset, quantity: str) -> str:
    """The label of an axis that shows this quantity, with its unit."""
    space = style.space_unit(result)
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
    ax = _axes_for_comparison(result, ax)
    checks.one_of("quantity", quantity, tuple(result["quantity"].values))
    last = result.sizes["state"] - 1
    state = last if state is None else checks.whole("state", state, 0, last)
    own = result.isel(state=state).sel(quantity=quantity)

    jitter = np.random.default_rng(0)
    names = [_draw_condition(ax, own, k, jitter) for k in range(own.sizes["condition"])]
    ax.set_xticks(range(len(names)), names, parse_math=False)
    ax.set_xlim(-0.5, len(names) - 0.4)

    positive = own["track_value"].values[own["track_value"].values > 0]
    if quantity != "share" and len(positive) and positive.max() > _WIDE_RANGE * np.median(positive):
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    style.label(ax, f"n counts {result.attrs['unit']}s", _label_of(result, quantity))
    ax.set_title(state_labels(result)[state], size="medium")
    return ax


def _draw_condition(ax: Axes, cell: xr.Dataset, k: int, jitter: np.random.Generator) -> str:
    """Draw condition k of one state and quantity at x = k, and return the label for its tick."""
    condition = cell["condition"].values[k]
    tracks = np.flatnonzero(cell["track_condition"].values == condition)
    tracks = tracks[:: style.thinning(len(tracks), _MOST_DOTS)]
    track_colours = np.array([style.GREY])
    if "replicate_value" in cell:
        replicates = np.flatnonzero(cell["replicate_condition"].values == condition)
        palette = np.resize(style.CYCLE, len(replicates))
        track_colours = palette[np.searchsorted(replicates, cell["track_replicate"].values[tracks])]
        across = k + np.linspace(-0.2, 0.2, len(replicates) + 2)[1:-1]
        values = cell["replicate_value"].values[replicates]
        ax.scatter(across, values, 55, palette, edgecolors=style.INK, zorder=3)
    across = k + jitter.uniform(-0.22, 0.22, len(tracks))
    ax.scatter(across, cell["track_value"].values[tracks], 7, track_colours, alpha=0.4, lw=0)

    beside = k + 0.33
    interval = [cell["lower"].values[k], cell["upper"].values[k]]
    ax.plot([beside, beside], interval, color=style.INK, lw=1.5)
    ax.plot(beside, cell["estimate"].values[k], "D", color=style.INK, ms=5)

    lines = [printable(condition)[-24:], f"n = {cell['n_units'].values[k]:,}"]
    p_value = cell["p_value"].values[k]
    if not np.isnan(p_value):
        lines.append(style.p_value_in_words(p_value))
    return "\n".join(lines)


def speed_shares(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """From `compare`: the share of the time spent at or below each speed, with 95 % bands."""
    ax = _axes_for_comparison(result, ax)
    speeds = result["speed"].values
    for k, condition in enumerate(result["condition"].values):
        own = result.isel(condition=k)
        colour = style.CYCLE[k % len(style.CYCLE)]
        ax.fill_between(
            speeds, own["slower_lower"], own["slower_upper"], color=colour, alpha=0.25, lw=0
        )
        name = style.literal(condition).lstrip("_")  # a legend hides _names
        ax.plot(speeds, own["slower_estimate"], color=colour, label=name)
    ax.set_ylim(0, 1.02)
    style.label(ax, _label_of(result, "speed"), "share of the time at or below")
    style.legend(ax, 4)
    return ax


def draw_all(result: xr.Dataset, figure: Figure) -> None:
    """Fill a figure with a row of quantities for each state, and the shares of speeds."""
    n_states = result.sizes["state"]
    n_rows = max(n_states, 2)
    figure.set_size_inches(max(13, 3.5 * result.sizes["condition"]), 3.2 * n_rows)
    grid = figure.add_gridspec(n_rows, 4)
    for state in range(n_states):
        # The slowest of several states has no speed or length worth showing, which leaves room.
        is_pause = state == 0 and n_states > 1
        quantities = result["quantity"].values[: 2 if is_pause else 4]
        for k, quantity in enumerate(quantities):
            comparison(result, figure.add_subplot(grid[state, k]), quantity=quantity, state=state)
    speed_shares(result, figure.add_subplot(grid[0, 2:] if n_states > 1 else grid[1, :]))
