"""A result of `compare`: the conditions side by side."""

import string
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from linwalk_fast._core import checks
from linwalk_fast._core.printable import p_value_in_words, printable
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_fast.plot._by_state import state_labels
from linwalk_fast.plot._figure import filling
from linwalk_fast.plot._layout import ConditionLabels, fit_conditions
from linwalk_kernels.arrays import Doubles, Ints

_DIFFUSION = "diffusion_coefficient"
_MOST_DOTS = 2000
_FEW_DOTS = 100  # more are drawn paler, so that their density shows
_MOST_PAIRS = 100  # more lines would merge into a grey band
_WIDE_RANGE = 30  # times the median: a larger value calls for a logarithmic axis
_FURTHEST_BEYOND = 2  # times the span of the values; an interval that reaches further is cut
_POINTS_PER_CHARACTER = 0.5  # of the font's size, in a name that may yet be made a little smaller
_SHARE_FOR_PANELS = 0.65  # of a figure's width; the rest goes to their labels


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
        _DIFFUSION: f"diffusion coefficient ({style.per_time(result, space + '²')})",
    }[quantity]


def _in_order(result: xr.Dataset) -> xr.Dataset:
    """The comparison with its conditions in the order in which they are shown."""
    return result.sortby("condition_order") if "condition_order" in result else result


def _is_reference(result: xr.Dataset, condition: object) -> bool:
    """Whether other conditions are tested against this one."""
    return result.sizes["condition"] > 1 and str(condition) == result.attrs["reference"]


@takes_result
def comparison(
    result: xr.Dataset, ax: Axes | None = None, *, quantity: str = "speed", state: int | None = None
) -> Axes:
    """Draw one quantity of one state, with the conditions of an experiment side by side.

    Small dots are tracks, and large discs are replicates, such as dishes or animals. The black
    diamond is the estimate for the condition, with its 95 % confidence interval. An interval that
    is far longer than the spread of the values runs off the panel. If the conditions are paired,
    grey lines join the values that belong together. Tracks have the colour of their replicate. The
    same colour in two conditions means the same replicate only if they are paired.

    Each condition is labelled with n, its number of independent replicates or tracks, and with the
    p-value of its difference from the reference condition.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    quantity : str, default "speed"
        What to show: "share", the share of the time spent in the state; "dwell", how long a stay in
        it lasts; "speed"; "length", the length of a straight run; or "diffusion_coefficient".
    state : int, optional
        The number of the state, counted from 0. By default it is the last, which is the fastest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = _draw_quantity(result, _axes_for_comparison(result, ax), quantity, state)
    ax.set_xlabel(_what_n_counts(result))
    fit_conditions(ax)
    return ax


def _what_n_counts(result: xr.Dataset) -> str:
    counts = f"n counts {result.attrs['unit']}s"
    return f"{counts}, which are paired" if result.attrs.get("paired") else counts


def _draw_quantity(
    result: xr.Dataset, ax: Axes, quantity: str, state: int | None, letters: Sequence[str] = ()
) -> Axes:
    """One quantity of one state, with the conditions side by side under their names or letters."""
    checks.one_of("quantity", quantity, result["quantity"].values.tolist())
    last = result.sizes["state"] - 1
    state = last if state is None else checks.whole("state", state, 0, last)
    own = _in_order(result).isel(state=state).sel(quantity=quantity)

    jitter = np.random.default_rng(0)
    names = [_draw_condition(ax, own, k, jitter) for k in range(own.sizes["condition"])]
    if letters:
        names = [(letter, n, test) for letter, (_, n, test) in zip(letters, names, strict=True)]
    if result.attrs.get("paired"):
        _join_pairs(ax, own)
    ax.set_xticks(range(len(names)))
    ax.xaxis.set_major_formatter(ConditionLabels(names))
    ax.set_xlim(-0.5, len(names) - 0.4)

    positive = own["track_value"].values[own["track_value"].values > 0]
    if quantity != "share" and len(positive) and positive.max() > _WIDE_RANGE * np.median(positive):
        ax.set_yscale("log")
    elif not (own["track_value"] < 0).any():  # noise can put one track's D below zero
        ax.set_ylim(bottom=0)
    _cut_long_intervals(ax, own)
    style.label(ax, "", _label_of(result, quantity))
    ax.set_title(state_labels(result)[state], size="medium")
    return ax


def _cut_long_intervals(ax: Axes, cell: xr.Dataset) -> None:
    """Let an interval run off the panel if it is so long that it would flatten all values."""
    names = [name for name in ("track_value", "replicate_value", "estimate") if name in cell]
    scale = ax.yaxis.get_transform()
    values = np.concatenate([cell[name].values for name in names])
    values = values[np.isfinite(values) & ((values > 0) | (ax.get_yscale() == "linear"))]
    if not len(values) or not np.ptp(values):
        return
    low, high = scale.transform([values.min(), values.max()])
    reach = _FURTHEST_BEYOND * (high - low if ax.get_yscale() == "log" else np.abs(values).max())
    ax.set_ylim(*np.clip(ax.get_ylim(), *scale.inverted().transform([low - reach, high + reach])))


def _places_of_replicates(cell: xr.Dataset) -> tuple[Ints, Doubles]:
    """Each replicate's number among its like, and its x. Pairs share a number, and so a colour."""
    condition = cell.indexes["condition"].get_indexer(cell["replicate_condition"].values)
    if cell.attrs.get("paired"):
        names, number = np.unique(cell["replicate_name"].values, return_inverse=True)
        count = np.full(len(number), len(names))
    else:
        number = pd.Series(condition).groupby(condition).cumcount().to_numpy()
        count = np.bincount(condition)[condition]
    return number, condition - 0.2 + 0.4 * (number + 1) / (count + 1)


def _places_of_paired_tracks(cell: xr.Dataset) -> tuple[Ints, Doubles]:
    """The number of each track's name, and its x, which it keeps within every condition."""
    condition = cell.indexes["condition"].get_indexer(cell["track_condition"].values)
    names, number = np.unique(cell["track"].values, return_inverse=True)
    return number, condition - 0.2 + 0.4 * (number + 1) / (len(names) + 1)


def _join_pairs(ax: Axes, cell: xr.Dataset) -> None:
    """A line through the values of each replicate, or else track, from condition to condition."""
    if "replicate_value" in cell:
        number, across = _places_of_replicates(cell)
        values = cell["replicate_value"].values
    else:
        number, across = _places_of_paired_tracks(cell)
        values = cell["track_value"].values
    points = pd.DataFrame({"number": number, "x": across, "y": values})
    points = points[number % style.thinning(number.max() + 1, _MOST_PAIRS) == 0]
    lines = [
        own[["x", "y"]].to_numpy() for _, own in points.dropna().sort_values("x").groupby("number")
    ]
    ax.add_collection(LineCollection(lines, colors=style.GREY, lw=0.8, zorder=0.9, label="pairs"))


def _draw_condition(
    ax: Axes, cell: xr.Dataset, k: int, jitter: np.random.Generator
) -> tuple[str, int, str]:
    """Draw condition k of one state and quantity at x = k, and return its name, count and test."""
    condition = cell["condition"].values[k]
    tracks = np.flatnonzero(cell["track_condition"].values == condition)
    tracks = tracks[:: style.thinning(len(tracks), _MOST_DOTS)]
    track_colours = np.array([style.GREY])
    if "replicate_value" in cell:
        replicates = np.flatnonzero(cell["replicate_condition"].values == condition)
        number, places = _places_of_replicates(cell)
        colours = np.take(style.distinct_colours(number.max() + 1), number)
        track_colours = colours[cell["track_replicate"].values[tracks]]
        values = cell["replicate_value"].values[replicates]
        ax.scatter(
            places[replicates], values, 55, colours[replicates], edgecolors=style.INK, zorder=3
        )
    across = k + jitter.uniform(-0.22, 0.22, len(tracks))
    if cell.attrs.get("paired") and "replicate_value" not in cell:
        across = _places_of_paired_tracks(cell)[1][tracks]
    opacity = 0.8 if len(tracks) <= _FEW_DOTS else 0.4
    ax.scatter(across, cell["track_value"].values[tracks], 7, track_colours, alpha=opacity, lw=0)

    beside = k + 0.33
    interval = [cell["lower"].values[k], cell["upper"].values[k]]
    ax.plot([beside, beside], interval, color=style.INK, lw=1.5)
    ax.plot(beside, cell["estimate"].values[k], "D", color=style.INK, ms=5)

    n_values = cell["n_values" if "n_values" in cell else "n_units"].values[k]
    p_value = cell["p_value"].values[k]
    test = "" if np.isnan(p_value) else p_value_in_words(p_value)
    name = style.literal(printable(condition)[-24:])
    return name, n_values, "reference" if _is_reference(cell, condition) else test


@takes_result
def speed_shares(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw, for each condition, the share of the time spent at or below each speed.

    A curve that lies further right belongs to a faster condition. The bands are 95 % confidence
    intervals.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = _axes_for_comparison(result, ax)
    result = _in_order(result)
    speeds = result["speed"].values
    colours = style.distinct_colours(result.sizes["condition"])
    opacity = 0.5 / max(len(colours), 2)  # many bands would add up to mud
    for k, condition in enumerate(result["condition"].values):
        own = result.isel(condition=k)
        colour = colours[k]
        ax.fill_between(
            speeds, own["slower_lower"], own["slower_upper"], color=colour, alpha=opacity, lw=0
        )
        name = style.literal(condition).lstrip("_")  # a legend hides _names
        ax.plot(speeds, own["slower_estimate"], color=colour, label=name)
    ax.set_ylim(0, 1.02)
    style.label(ax, _label_of(result, "speed"), "share of the time at or below")
    reference = f"reference: {style.literal(result.attrs['reference'])}"
    style.legend(ax, reference if result.sizes["condition"] > 1 else None)
    return ax


def _quantities_shown(result: xr.Dataset, state: int) -> list[str]:
    """The quantities of a state that get a panel."""
    # The slowest of several states has no speed or length worth showing, which leaves room.
    is_pause = state == 0 and result.sizes["state"] > 1
    shown = ["share", "dwell"] if is_pause else ["share", "dwell", "speed", "length"]
    estimates = result["estimate"].isel(state=state)
    if _DIFFUSION in result["quantity"].values and (estimates.sel(quantity=_DIFFUSION) > 0).any():
        shown.append(_DIFFUSION)
    return shown


def _letters_for_names(result: xr.Dataset, panel_width: float) -> dict[str, str]:
    """The conditions' names by a letter each, if they would not fit a panel of so many inches."""
    names = [printable(name) for name in _in_order(result)["condition"].values]
    needed = len(names) * max(map(len, names)) * _POINTS_PER_CHARACTER * mpl.rcParams["font.size"]
    if needed <= 72 * panel_width or len(names) > len(string.ascii_uppercase):
        return {}
    return dict(zip(string.ascii_uppercase, names, strict=False))


def draw_all(result: xr.Dataset, figure: Figure | None) -> Figure:
    """Fill a figure with a row of quantities for each state, and the shares of speeds."""
    n_states = result.sizes["state"]
    rows = [_quantities_shown(result, state) for state in range(n_states)]
    n_rows = max(n_states, 2)
    n_columns = max(map(len, rows))
    panel_width = max(3.25, 0.875 * result.sizes["condition"])
    with filling(figure, panel_width * n_columns, 3.2 * n_rows) as figure:
        grid = figure.add_gridspec(n_rows, n_columns)
        is_small = figure.get_figwidth() < panel_width * n_columns
        room = _SHARE_FOR_PANELS * figure.get_figwidth() / n_columns
        letters = _letters_for_names(result, room) if is_small else {}
        for state, quantities in enumerate(rows):
            for k, quantity in enumerate(quantities):
                ax = _axes_for_comparison(result, figure.add_subplot(grid[state, k]))
                _draw_quantity(result, ax, quantity, state, list(letters))
        free_room = grid[0, len(rows[0]) :] if n_states > 1 else grid[1, :]
        speed_shares(result, figure.add_subplot(free_room))
        key = [f"{letter}: {name}" for letter, name in letters.items()]
        figure.supxlabel("; ".join([*key, _what_n_counts(result)]), size="medium", parse_math=False)
    return figure
