"""Colours, labels and checks that the plots share."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from linwalk_kernels.jobs import Ints

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)
CYCLE = BLUE, ORANGE, GREEN, PURPLE, SKY
GREY, INK = "#999999", "#222222"
MOST_NUMBERED = 30


def axes_for(result: xr.Dataset, ax: Axes | None, *needs: str, batch: bool = False) -> Axes:
    if not isinstance(result, xr.Dataset):
        raise ValueError(f"Plots take a result of detect, not a {type(result).__name__}.")
    if batch != ("track" in result.dims):
        raise ValueError(
            "This plot is for a batch of tracks."
            if batch
            else (
                "This plot shows one track. Run detect with keep_process=True, then take one "
                "with select_track."
            )
        )
    if missing := [name for name in needs if name not in result]:
        raise ValueError(
            f"This plot needs {', '.join(missing)}, which the result lacks. It is for another "
            "model, or needs detect with keep_process=True."
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(ax: Axes, x: str, y: str) -> None:
    if isinstance(locator := ax.xaxis.get_major_locator(), dates.AutoDateLocator):
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    # Units and names come from users' files, and must not be taken for mathematics.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def include_x(ax: Axes, values: Any) -> None:
    """Widen the x axis to these values. Fixed limits would cut off other plots that share it."""
    ax.update_datalim([(x, 0) for x in ax.convert_xunits(values)], updatey=False)
    ax.autoscale_view()


def span_times(ax: Axes, result: xr.Dataset) -> None:
    ax.set_xmargin(0)
    include_x(ax, result["time"].values[[0, -1]])


def with_unit(name: Any, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else str(name)


def time_unit(result: xr.Dataset) -> str:
    """The data's own, or "samples" where times just count them."""
    if "time_unit" in result.attrs:
        return str(result.attrs["time_unit"])
    counted = (
        "time" in result.coords
        and result["time"].dtype.kind == "i"
        and (np.diff(result["time"]) == 1).all()
    )
    return "samples" if counted else "data units"


def time_label(result: xr.Dataset) -> str:
    dated = result["time" if "time" in result.coords else "change_time"].dtype.kind == "M"
    return "time" if dated else with_unit("time", time_unit(result))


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


def legend(ax: Axes, columns: int = 6) -> None:
    """Above the axes, where it hides no data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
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


def mark_changes(
    ax: Axes, x: Any, y: Any, numbers: Any = None, name: str | None = "change"
) -> None:
    if len(x):
        ax.plot(x, y, "o", color=RED, mec="white", ms=7, zorder=5, label=name)
    if len(x) <= MOST_NUMBERED:
        for number, *point in zip(range(len(x)) if numbers is None else numbers, x, y, strict=True):
            ax.annotate(
                str(number),
                tuple(point),
                (5, 5),
                textcoords="offset points",
                fontsize="small",
                color=INK,
                zorder=6,
            )
