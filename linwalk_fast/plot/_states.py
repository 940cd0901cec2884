"""The states of a fitted model, as the distance that each covers in a given time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._states.stored import restore_model
from linwalk_fast._states.words import state_in_words
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_fast.plot._by_state import colours_of
from linwalk_fast.plot._measured import Measured

_LEGEND_WIDTH = 42  # characters


def _in_lines(words: str) -> str:
    """A state's description, broken at its semicolon, and at commas where a line gets long."""
    lines = []
    for part in words.split("; "):
        first, *clauses = part.split(", ")
        lines.append(first)
        for clause in clauses:
            if len(lines[-1]) + len(clause) + 2 <= _LEGEND_WIDTH:
                lines[-1] += f", {clause}"
            else:
                lines[-1] += ","
                lines.append(clause)
    return "\n".join(lines)


@takes_result
def states(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw how far each state moves in a given time, with its fitted numbers in the legend.

    Both axes are logarithmic. A flat line means rest or confinement, a slope of ½ diffusion, and a
    slope of 1 a straight run. The lines are the fitted model, and the dots are the root mean square
    of the measured displacements within each state.

    A few very long steps raise a root mean square greatly, so lines and dots can lie apart where
    step lengths vary widely. To judge a fit, use `fit`.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `states`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if ax is None:
        return states_with_legend_beside(result, None)
    # Beside one of the user's panels, a legend would narrow all panels of that column.
    ax = _draw_states(result, ax)
    style.legend(ax)
    return ax


def states_with_legend_beside(result: xr.Dataset, ax: Axes | None) -> Axes:
    """The plot `states`, for a figure that leaves room on its right."""
    ax = _draw_states(result, ax)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", handlelength=1.2
    )
    return ax


def _draw_states(result: xr.Dataset, ax: Axes | None) -> Axes:
    """The model's lines and the measured dots, labelled for a legend."""
    ax = axes_for(result, ax, "state_share", batch=None)
    model, scaling = restore_model(result, "This plot's argument")
    lags = np.geomspace(1, 100, 50)
    squares = np.array([model.mean_squared_displacement(lag) for lag in lags]) * len(scaling.axes)
    time_unit, time_scale = style.duration_unit(result, float(np.median(lags)) * scaling.step)
    measured = Measured.of(result)
    for state, colour in enumerate(colours_of(np.arange(model.n_states))):
        words = _in_lines(style.literal(state_in_words(result, state)))
        distances = np.sqrt(squares[:, state]) * scaling.length
        ax.loglog(lags * scaling.step / time_scale, distances, color=colour, lw=2, label=words)
        if measured is not None:
            own_lags, own_squares = measured.mean_squared_displacement(state)
            ax.scatter(
                own_lags / time_scale,
                np.sqrt(own_squares),
                22,
                [colour],
                edgecolors="white",
                zorder=3,
            )
    if measured is not None:
        ax.scatter(
            [], [], 16, style.GREY, label="measured (root mean square);\nthe lines are the model's"
        )
    unit = style.space_unit(result)
    style.label(
        ax,
        style.with_unit("time between samples", time_unit),
        style.with_unit("typical distance", unit),
    )
    return ax
