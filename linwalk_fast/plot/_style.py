"""Colours, labels and checks that the plots share."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from linwalk_fast._core.printable import printable
from linwalk_fast._input.samples import Labels
from linwalk_fast._result.selection import with_own_rows
from linwalk_fast.plot._labels import LabelPlacer
from linwalk_kernels.arrays import Doubles, Ints

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
CYCLE = BLUE, ORANGE, GREEN, PURPLE, SKY
GREY = "#999999"
INK = "#222222"
MOST_NUMBERED = 30
_MOSTLY_EMPTY = 4


def axes_for(result: xr.Dataset, ax: Axes | None, *needs: str, batch: bool | None = False) -> Axes:
    """With `batch=None`, both a batch and one track will do."""
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"Plots take a result of states, segment or detect, not a {type(result).__name__}."
        )
    if batch not in (None, "track" in result.dims):
        raise ValueError(
            "This plot is for a batch of tracks."
            if batch
            else (
                "This plot shows one track. Analyse with keep_process=True, then take one "
                "with select_track."
            )
        )
    if missing := [name for name in needs if name not in result]:
        raise ValueError(
            f"This plot needs {', '.join(missing)}, which the result lacks. It is for another "
            "model, or needs keep_process=True."
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def of_own_rows(
    plot: Callable[Concatenate[xr.Dataset, P], R],
) -> Callable[Concatenate[xr.Dataset, P], R]:
    """Hand a plot only the changes of the tracks selected, and durations as seconds."""

    @functools.wraps(plot)
    def draw(result: xr.Dataset, *args: P.args, **options: P.kwargs) -> R:
        if isinstance(result, xr.Dataset):
            result = with_own_rows(result)
            durations = [name for name, each in result.variables.items() if each.dtype.kind == "m"]
            for name in durations:
                result = result.assign(
                    {name: result[name].variable.to_base_variable() / np.timedelta64(1, "s")}
                )
        return plot(result, *args, **options)

    return draw  # type: ignore[return-value]


def label(ax: Axes, x: str, y: str) -> None:
    # Units and names come from users' files, and must not be taken for mathematics.
    ax.set_xlabel(x, parse_math=False)
    # An offset or a power of ten would stand where the legend does.
    if type(formatter := ax.yaxis.get_major_formatter()) is ticker.ScalarFormatter:
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-7, 10))
    ax.set_ylabel(y, parse_math=False)
    if type(ax.xaxis.get_major_locator()) is ticker.AutoLocator and ax.get_aspect() != "auto":
        ax.locator_params(axis="x", nbins=4)  # metres have many digits, and a map may be narrow


def label_time(ax: Axes, result: xr.Dataset, y: str) -> None:
    if isinstance(ax.xaxis.get_major_locator(), dates.AutoDateLocator):
        zone = pd.Timestamp(0, tz=result.attrs.get("time_zone", "UTC")).tz
        ax.xaxis.set_major_locator(
            locator := dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
        )
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    label(ax, time_label(result), y)


def as_axis_numbers(ax: Axes, times: Labels) -> Doubles:
    """Times as the x axis counts them, which for dates makes it an axis of dates."""
    ax.xaxis.update_units(times)
    return np.asarray(ax.convert_xunits(times), np.float64)


def on_own_clocks(result: xr.Dataset) -> xr.Dataset:
    """Where tracks would be specks on one timeline, as in different years, each starts at zero."""
    rows = pd.DataFrame(
        {name: result[f"segment_{name}"].values for name in ("track", "start", "end")}
    )
    starts = rows.groupby("track")["start"].min()
    ends = rows.groupby("track")["end"].max()
    if rows.empty or (ends - starts).max() >= (ends.max() - starts.min()) / _MOSTLY_EMPTY:
        return result
    dated = rows["start"].dtype.kind == "M"
    unit = "days" if dated and (ends - starts).max() > pd.Timedelta(days=3) else "h"
    shifted = {}
    times = "segment_start", "segment_end", "change_time", "defect_start", "defect_end"
    for dim, name in (each.split("_") for each in times if each in result):
        since = (
            result[f"{dim}_{name}"].values
            - starts.reindex(result[f"{dim}_track"].values).to_numpy()
        )
        shifted[f"{dim}_{name}"] = (
            dim,
            since / pd.Timedelta(1, unit).to_numpy() if dated else since,
        )
    since_start = f"{unit if dated else time_unit(result)} since the track's start"
    return (
        result.drop_dims("time", errors="ignore")
        .assign(shifted)
        .assign_attrs(time_unit=since_start)
    )


def label_tracks(ax: Axes, result: xr.Dataset, selection: str = "") -> None:
    """For a plot against time with a row for each track."""
    if result.sizes["track"] <= MOST_NUMBERED:
        names = [printable(name)[-24:] for name in result["track"].values]
        ax.set_yticks(range(len(names)), names, parse_math=False)
        label_time(ax, result, "track")
    else:
        label_time(ax, result, f"track{selection or ' (position in the result)'}")


def shade_intervals(ax: Axes, result: xr.Dataset) -> None:
    if "change_time_lower" in result and result.sizes["change"] <= MOST_NUMBERED:
        known = result["change_time_lower"].notnull().values
        for lower, upper in zip(
            result["change_time_lower"].values[known],
            result["change_time_upper"].values[known],
            strict=True,
        ):
            ax.axvspan(lower, upper, color=RED, alpha=0.2, lw=0.5)


def include_x(ax: Axes, values: object) -> None:
    """Widen the x axis to these values. Fixed limits would cut off other plots that share it."""
    ax.update_datalim([(x, 0) for x in ax.convert_xunits(values)], updatey=False)
    ax.autoscale_view()


def span_times(ax: Axes, result: xr.Dataset) -> None:
    ax.set_xmargin(0)
    include_x(ax, result["time"].values[[0, -1]])


def with_unit(name: object, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else str(name)


def time_unit(result: xr.Dataset) -> str:
    """The data's own, or "samples" where times just count them."""
    if "time_unit" in result.attrs:
        return str(result.attrs["time_unit"])
    counted = (
        "time" in result.coords
        and result["time"].dtype.kind == "i"
        and "track" not in result.dims
        and (np.diff(result["time"]) == 1).all()
    )
    return "samples" if counted else "data units"


def time_label(result: xr.Dataset) -> str:
    dated = result["time" if "time" in result.coords else "change_time"].dtype.kind == "M"
    return with_unit("time", result.attrs.get("time_zone") if dated else time_unit(result))


def per_time(result: xr.Dataset, what: str) -> str:
    unit = time_unit(result)
    return f"{what} per " + {"samples": "sample", "data units": "unit of time"}.get(unit, unit)


def window_colours(result: xr.Dataset) -> list[Any]:
    count = result.sizes["window"]
    return (
        list(CYCLE[:count])
        if count <= len(CYCLE)
        else list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))
    )


def window_legend(result: xr.Dataset, k: int) -> str | None:
    """A window's legend entry; of many, only the ends get one."""
    count = result.sizes["window"]
    return (
        f"h = {result['window'].values[k]:.4g}"
        if count <= len(CYCLE) or k in (0, count - 1)
        else None
    )


def legend(ax: Axes, columns: int = 6, title: str | None = None) -> None:
    """Above the axes, where it hides no data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            title=title,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.0,
            handlelength=1.5,
        )


def change_indices(result: xr.Dataset) -> tuple[Ints, Ints]:
    """Each change's place along window and time; none for a result of `process`."""
    if "change_time" not in result:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    return tuple(
        np.searchsorted(result[dim].values, result[f"change_{dim}"].values)
        for dim in ("window", "time")
    )  # type: ignore[return-value]


def change_lines(ax: Axes, result: xr.Dataset) -> None:
    few = result.sizes["change"] <= MOST_NUMBERED
    if result.sizes["change"]:
        ax.vlines(
            result["change_time"].values,
            0,
            1 if few else 0.04,  # many lines would hide the data
            RED,
            "dashed" if few else "solid",
            label="change",
            lw=1,
            transform=ax.get_xaxis_transform(),
        )


def mark_changes(
    ax: Axes, x: Any, y: Any, numbers: Any = None, name: str | None = "change"
) -> None:
    if not len(x):
        return
    few = len(x) <= MOST_NUMBERED
    size = 7 if few else max(7 * np.sqrt(MOST_NUMBERED / len(x)), 2.5)
    ax.plot(x, y, "o", color=RED, mec="white", mew=size / 7, ms=size, zorder=5, label=name)
    if few:
        line = {"arrowstyle": "-", "lw": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 3}
        style: dict[str, Any] = {
            "fontsize": "small",
            "color": INK,
            "ha": "center",
            "va": "center",
            "zorder": 6,
        }
        labels = [
            ax.annotate(
                str(number),
                (a, b),
                (8, 8),
                textcoords="offset points",
                arrowprops=line,
                in_layout=False,
                **style,
            )
            for number, a, b in zip(
                range(len(x)) if numbers is None else numbers, x, y, strict=True
            )
        ]
        LabelPlacer(ax, labels)
