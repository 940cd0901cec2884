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
    """How far each state of a result of `states` moves in a given time, with its numbers.

    A flat curve is rest or confinement, a slope of ½ is diffusion, and a slope of 1 a straight run.
    The curves are the model's, and the dots the root mean square of the measured displacements.
    With heavy tails the curves lie lower, as they show typical distances; `fit` compares means.
    """
    ax = axes_for(result, ax, "state_share", batch=None)
    model, scaling = restore_model(result, "This plot's argument")
    lags = np.geomspace(1, 100, 50)
    squares = np.array([model.mean_squared_displacement(lag) for lag in lags]) * len(scaling.axes)
    measured = Measured.of(result)
    for state, colour in enumerate(colours_of(np.arange(model.n_states))):
        words = _in_lines(style.literal(state_in_words(result, state)))
        distances = np.sqrt(squares[:, state]) * scaling.length
        ax.loglog(lags * scaling.step, distances, color=colour, lw=2, label=words)
        if measured is not None:
            own_lags, own_squares = measured.mean_squared_displacement(state)
            ax.scatter(own_lags, np.sqrt(own_squares), 22, [colour], edgecolors="white", zorder=3)
    if measured is not None:
        ax.scatter([], [], 16, style.GREY, label="measured, root mean square")
    unit = style.space_unit(result)
    style.label(
        ax,
        style.with_unit("time between samples", style.time_unit(result)),
        style.with_unit("typical distance", unit),
    )
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", handlelength=1.2
    )
    return ax
