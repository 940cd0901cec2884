"""The figures that the plots make: their size and lettering, and how they are saved and shown."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from linwalk_fast.plot._layout import arrange

_EDITABLE_TEXT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_SMALLEST_FONT = 7  # points; legends are then near 6, which journals still accept
_SIZES: Any = (
    "font.size",
    "axes.labelpad",
    "axes.titlepad",
    "axes.linewidth",
    "xtick.major.size",
    "ytick.major.size",
    "xtick.major.pad",
    "ytick.major.pad",
)


def editable_text() -> contextlib.AbstractContextManager[None]:
    """A context in which PDF, PostScript and SVG files get text instead of its outlines."""
    return mpl.rc_context(_EDITABLE_TEXT)


class ResultFigure(Figure):
    """A figure whose text stays editable when it is saved, and which a notebook shows once."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure as Matplotlib does, with TrueType text in PDF and `<text>` in SVG."""
        # PdfPages embeds its fonts when it closes, and they must be of the kind that its pages use.
        is_page = type(fname).__name__ == "PdfPages"
        with contextlib.nullcontext() if is_page else editable_text():
            super().savefig(fname, **options)

    def _repr_mimebundle_(self, **_: object) -> None:
        """IPython calls this before it shows the figure in its usual way.

        After a cell, the inline backend shows and closes all of pyplot's figures. One that is the
        cell's value is being shown already, so it is closed now.
        """
        if self.canvas.manager is None or "IPython" not in sys.modules:
            return
        shell = sys.modules["IPython"].get_ipython()
        hook = getattr(shell, "displayhook", None)
        # While it shows a cell's value, IPython's hook is active, and Jupyter's holds a message.
        is_value = getattr(hook, "is_active", False) or getattr(hook, "msg", None)
        if is_value and "inline" in mpl.get_backend():
            sys.modules["matplotlib.pyplot"].close(self)


def new_figure() -> Figure:
    """An empty figure that pyplot knows, so that `pyplot.show` shows it."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=ResultFigure, layout="constrained")


class UnsizedFigure(ResultFigure):
    """A figure outside pyplot whose size is left to the plot that fills it."""


def _scale_marks(ax: Axes, scale: float) -> None:
    """Scale a panel's markers and lines, so that they keep their proportion to its lettering."""
    for line in ax.lines:
        line.set_linewidth(scale * line.get_linewidth())
        line.set_markersize(scale * line.get_markersize())
        line.set_markeredgewidth(scale * line.get_markeredgewidth())
    for marks in ax.collections:
        marks.set_linewidth(scale * np.asarray(marks.get_linewidth()))
        if isinstance(marks, PathCollection):
            marks.set_sizes(scale**2 * marks.get_sizes())


@contextlib.contextmanager
def filling(figure: Figure | None, width: float, height: float) -> Iterator[Figure]:
    """The figure on which to draw a design of this size in inches. Its text is arranged afterwards.

    A user's figure keeps its size. If that is smaller than the design, so is the lettering.
    """
    if figure is None or isinstance(figure, UnsizedFigure):
        figure = figure or new_figure()
        figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")

    usual_font = mpl.rcParams["font.size"]
    room = min(figure.get_figwidth() / width, figure.get_figheight() / height)
    scale = min(max(room, _SMALLEST_FONT / usual_font), 1)
    with mpl.rc_context({name: scale * mpl.rcParams[name] for name in _SIZES}):
        yield figure
        for ax in figure.axes:
            _scale_marks(ax, scale)
            for name, axis in ("x", ax.xaxis), ("y", ax.yaxis):
                # Ticks are made at each drawing, when these settings are no longer in force.
                tick = axis.get_major_ticks(1)[0]
                axis.set_tick_params(which="both", labelsize=tick.label1.get_fontsize())
                for option in "size", "pad":
                    key: Any = f"{name}tick.major.{option}"
                    axis.set_tick_params(**{option: mpl.rcParams[key]})
        arrange(figure)
