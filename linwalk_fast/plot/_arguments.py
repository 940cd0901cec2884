"""The arguments that all plots take: a result, and the axes to draw on."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._input.time import in_seconds
from linwalk_fast._result.selection import restrict_to_own_tracks
from linwalk_fast.plot._figure import new_figure
from linwalk_fast.plot._layout import arrange

P = ParamSpec("P")
R = TypeVar("R")


def axes_for(result: xr.Dataset, ax: Axes | None, *needs: str, batch: bool | None = False) -> Axes:
    """Check that a result suits a plot, and return the axes for it, new ones if none were given.

    The plot `needs` these variables, and a `batch` or one track; with `batch=None` either will do.
    """
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"Plots take a result of states, segment or detect, not a {type(result).__name__}."
        )
    if batch is True and "track" not in result.dims:
        raise ValueError("This plot is for a batch of tracks.")
    if batch is False and "track" in result.dims:
        raise ValueError(
            "This plot shows one track. Analyse with keep_process=True, then take one with "
            "select_track."
        )
    if missing := [name for name in needs if name not in result]:
        raise ValueError(
            f"This plot needs {', '.join(missing)}, which the result lacks. It is for another "
            "model, or needs keep_process=True."
        )
    if ax is None:
        ax = new_figure().subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def has_positions(result: xr.Dataset) -> bool:
    """Whether a result holds positions at every sample, in its table of samples or over time."""
    return "sample_position" in result or "observed" in result


def check_has_positions(result: xr.Dataset) -> None:
    """Refuse a result that has only segments to draw."""
    if not has_positions(result):
        raise ValueError(
            "This plot needs the samples, which the result lacks. Analyse the track again without "
            "keep_samples=False (--no-samples); like= keeps the states as they are."
        )


def takes_result(
    plot: Callable[Concatenate[xr.Dataset, P], R],
) -> Callable[Concatenate[xr.Dataset, P], R]:
    """Decorate a plot so that it gets only the selected tracks' changes, and durations in seconds.

    Matplotlib has an axis for dates, but none for durations. If the plot makes its own axes, their
    text is arranged afterwards.
    """

    @functools.wraps(plot)
    def draw(result: xr.Dataset, *args: P.args, **options: P.kwargs) -> R:
        if isinstance(result, xr.Dataset):
            result = restrict_to_own_tracks(result)
            durations = [name for name, each in result.variables.items() if each.dtype.kind == "m"]
            for name in durations:
                result = result.assign({name: in_seconds(result[name].variable.to_base_variable())})
        drawn = plot(result, *args, **options)
        if isinstance(drawn, Axes) and all(
            drawn is not each for each in (*args, *options.values())
        ):
            arrange(drawn.figure)  # type: ignore[arg-type]
        return drawn

    return draw  # type: ignore[return-value]
