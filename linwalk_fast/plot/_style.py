"""Colours, axis labels and legends that the plots share."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex

from linwalk_fast._core.printable import printable
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.units import display_unit, unit_for_duration
from linwalk_fast.plot._layout import legend_above
from linwalk_kernels.arrays import Doubles

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
YELLOW = "#F0E442"
CYCLE = BLUE, ORANGE, GREEN, PURPLE, SKY

PALE = "#CCCCCC"
GREY = "#999999"
INK = "#222222"

ABOVE_GAPS = 2.2
"""The zorder of marks that the grey of a gap must not hide."""

MOST_NUMBERED = 30
"""The most changes or tracks that get a label each."""


def thinning(count: int, most: int) -> int:
    """The stride that leaves at most `most` of `count` things to draw."""
    return count // most + 1


def label(ax: Axes, x: str, y: str) -> None:
    """Label both axes, and keep their tick labels plain and few enough."""
    # Units and names come from users' files, and must not be taken for mathematics.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    formatter = ax.yaxis.get_major_formatter()
    if type(formatter) is ticker.ScalarFormatter:
        # An offset or a power of ten would stand where the legend does.
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-7, 10))
    is_map = ax.get_aspect() != "auto"
    if is_map and type(ax.xaxis.get_major_locator()) is ticker.AutoLocator:
        ax.locator_params(axis="x", nbins=4)  # metres have many digits, and a map may be narrow


def label_time(ax: Axes, result: xr.Dataset, y: str) -> None:
    """Label a plot against time. Dates are shown briefly, and in the data's time zone."""
    if isinstance(ax.xaxis.get_major_locator(), dates.AutoDateLocator):
        zone = pd.Timestamp(0, tz=result.attrs.get("time_zone", "UTC")).tz
        locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    label(ax, time_label(result), y)


def legend(ax: Axes, title: str | None = None) -> None:
    """Put the legend above the axes, where it hides no data, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax, title)


def as_axis_numbers(ax: Axes, times: Labels) -> Doubles:
    """Times as the x axis counts them, which for dates makes it an axis of dates."""
    ax.xaxis.update_units(times)
    return np.asarray(ax.convert_xunits(times), np.float64)


def rectangles(starts: Doubles, ends: Doubles, low: object, high: object) -> PolyCollection:
    """Rectangles without edges. `low` and `high` are one number, or one for each."""
    lows = np.broadcast_to(np.asarray(low), len(starts))
    highs = np.broadcast_to(np.asarray(high), len(starts))
    x = np.column_stack([starts, ends, ends, starts])
    y = np.column_stack([lows, lows, highs, highs])
    return PolyCollection(list(np.stack([x, y], axis=-1)), linewidths=0)


def separate_strokes(starts: Doubles, ends: Doubles) -> Doubles:
    """The points of one line that draws all strokes (stroke, 2), with NaN between them."""
    breaks = np.full((len(starts), 2), np.nan)
    return np.stack([starts, ends, breaks], axis=1).reshape(-1, 2)


def include_x(ax: Axes, values: object) -> None:
    """Widen the x axis to these values. Fixed limits would cut off other plots that share it."""
    ax.update_datalim([(x, 0) for x in ax.convert_xunits(values)], updatey=False)
    ax.autoscale_view()


def span_times(ax: Axes, result: xr.Dataset) -> None:
    """Make the x axis reach from a track's first time to its last."""
    ax.set_xmargin(0)
    include_x(ax, result["time"].values[[0, -1]])


def literal(text: object) -> str:
    """A user's text for a legend, which would take what lies between two $ for mathematics."""
    return printable(text).replace("$", r"\$")


def with_unit(name: object, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else str(name)


def space_unit(result: xr.Dataset) -> str:
    return display_unit(str(result.attrs.get("space_unit", "data units")))


def time_unit(result: xr.Dataset) -> str:
    """The data's own unit of time, or "samples" where the times just count them."""
    if "time_unit" in result.attrs:
        return display_unit(str(result.attrs["time_unit"]))
    if "time" not in result.coords or "track" in result.dims:
        return "data units"
    counts_samples = result["time"].dtype.kind == "i" and (np.diff(result["time"]) == 1).all()
    return "samples" if counts_samples else "data units"


def duration_unit(result: xr.Dataset, typical: float) -> tuple[str, float]:
    """A unit that suits durations of this size, and its length in the data's unit of time."""
    return unit_for_duration(typical, time_unit(result))


def time_label(result: xr.Dataset) -> str:
    """The label of a time axis, with the time zone for dates and the unit for numbers."""
    times = result["time" if "time" in result.coords else "change_time"]
    is_dated = times.dtype.kind == "M"
    return with_unit("time", result.attrs.get("time_zone") if is_dated else time_unit(result))


def per_time(result: xr.Dataset, what: str) -> str:
    """The unit of a rate, such as "µm/s", or in words if either unit is unknown."""
    unit = time_unit(result)
    if "time_unit" in result.attrs and not what.startswith("data units"):
        return f"{what}/{unit}"
    singular = {"samples": "sample", "data units": "unit of time"}.get(unit, unit)
    return f"{what} per {singular}"


def distinct_colours(count: int) -> list[Any]:
    """So many colours, no two alike: Okabe and Ito's as far as they go, or else from a scale."""
    palette = [*CYCLE, RED, INK, YELLOW]
    if count <= len(palette):
        return palette[:count]
    return [to_hex(each) for each in mpl.colormaps["turbo"](np.linspace(0, 1, count))]


def window_colours(result: xr.Dataset) -> list[Any]:
    """A colour for each window: distinct ones for a few, and a scale for many."""
    n_windows = result.sizes["window"]
    if n_windows <= len(CYCLE):
        return list(CYCLE[:n_windows])
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.9, n_windows)))


def window_legend(result: xr.Dataset, k: int) -> str | None:
    """The legend's entry for window k. Of many windows, only the first and the last get one."""
    n_windows = result.sizes["window"]
    if n_windows <= len(CYCLE) or k in (0, n_windows - 1):
        return f"h = {result['window'].values[k]:.4g}"
    return None
