"""The states of a fitted model, as the distance that each covers in a given time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._states.stored import restore_model
from linwalk_fast._states.words import state_in_words
from linwalk_fast.plot import _style as style
from linwalk_fast.plot._arguments import axes_for, takes_result
from linwalk_fast.plot._by_state import colours_of


@takes_result
def states(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """How far each state of a result of `states` moves in a given time, with its numbers.

    A flat curve is rest or confinement, a slope of ½ is diffusion, and a slope of 1 a straight run.
    """
    ax = axes_for(result, ax, "state_share", batch=None)
    model, scaling = restore_model(result, "This plot's argument")
    lags = np.geomspace(1, 100, 50)
    squares = np.array([model.mean_squared_displacement(lag) for lag in lags]) * len(scaling.axes)
    for state, colour in enumerate(colours_of(np.arange(model.n_states))):
        words = style.literal(state_in_words(result, state)).replace("; ", "\n")
        distances = np.sqrt(squares[:, state]) * scaling.length
        ax.loglog(lags * scaling.step, distances, color=colour, lw=2, label=words)
    unit = style.space_unit(result)
    style.label(
        ax,
        style.with_unit("time between samples", style.time_unit(result)),
        style.with_unit("typical distance", unit),
    )
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax
