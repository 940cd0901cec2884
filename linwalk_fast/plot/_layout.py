"""Fitting legends, labels and ticks into the room that their panel has.

Matplotlib's constrained layout keeps panels apart, but assumes that a label is no longer than its
panel. So the panels are placed first, and then their text is wrapped, thinned or turned to fit.
"""

import textwrap
import warnings
from collections.abc import Sequence
from itertools import pairwise

from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

_ABOVE = "legend above"  # the gid of the legends that may be rearranged
_SHORTEST_LINE = 12  # characters
_SMALLEST_FONT = 5  # points
_SPACE_BETWEEN = 0.4  # font sizes, between tick labels that stand side by side


class ConditionLabels(ticker.Formatter):
    """For each condition at x = 0, 1, …: its name, its count and its p-value, one below another."""

    def __init__(self, labels: Sequence[tuple[str, int, str]]) -> None:
        self.labels = labels
        self.is_compact = False
        self.is_turned = False

    def __call__(self, x: float, pos: int | None = None) -> str:
        """The label at x. Once it is turned on its side, it leaves out the p-value."""
        if not 0 <= round(x) < len(self.labels):
            return ""
        name, count, test = self.labels[round(x)]
        if self.is_turned:
            return f"{name}, n = {count:,}"
        if self.is_compact:
            return f"{name}\nn={count:,}\n{_briefly(test).replace(' ', '')}".strip()
        return f"{name}\nn = {count:,}\n{test}".strip()


def _briefly(test: str) -> str:
    return test.replace("reference", "ref.")


def legend_above(ax: Axes, title: str | None) -> Legend:
    """A legend above the axes, in as many columns as its width allows."""
    n_entries = len(ax.get_legend_handles_labels()[0])
    for n_columns in range(n_entries, 0, -1):
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=n_columns,
            title=title,
            alignment="left",
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.0,
            handlelength=1.5,
            handletextpad=0.5,
            labelspacing=0.3,
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    legend.set_gid(_ABOVE)
    return legend


def arrange(figure: Figure) -> None:
    """Place a figure's panels, and fit all their text. Call it after the last plot."""
    for text in figure.texts:
        _wrap(text, 0.97 * figure.bbox.width, keep_breaks=True)
    with_legend = [ax for ax in figure.axes if _has_legend_above(ax)]
    for ax in with_legend:  # one that is too wide would squeeze its panel
        ax.get_legend().set_in_layout(False)  # type: ignore[union-attr]
    _place_panels(figure)
    for ax in with_legend:
        title = ax.get_legend().get_title().get_text()  # type: ignore[union-attr]
        _wrap(legend_above(ax, title or None).get_title(), ax.bbox.width)
    for ax in figure.axes:
        fit_conditions(ax)
    # Text that takes more lines leaves the panels less room, so there is a second round.
    for _ in range(2):
        _place_panels(figure)
        changed = [_fit_text(ax) for ax in figure.axes]
        if not any(changed):
            break


def _has_legend_above(ax: Axes) -> bool:
    legend = ax.get_legend()
    return legend is not None and legend.get_gid() == _ABOVE


def _place_panels(figure: Figure) -> None:
    with warnings.catch_warnings():
        # If there is too little room even after the text is fitted, drawing the figure says so.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        if engine := figure.get_layout_engine():
            engine.execute(figure)
    for ax in figure.axes:
        ax.apply_aspect()


def _fit_text(ax: Axes) -> bool:
    """Fit a panel's title, labels and ticks to its present size, and say if any had to change."""
    changed = [
        _wrap(ax.title, 1.3 * ax.bbox.width),
        _wrap(ax.xaxis.label, ax.bbox.width),
        _wrap(ax.yaxis.label, 1.05 * ax.bbox.height),
        fit_conditions(ax),
        _thin_ticks(ax.xaxis),
        _thin_ticks(ax.yaxis),
    ]
    return any(changed)


def _length(text: Text) -> float:
    """A text's extent in pixels, along its lines."""
    box = text.get_window_extent()
    return box.height if text.get_rotation() == 90 else box.width


def _wrap(text: Text, room: float, *, keep_breaks: bool = False) -> bool:
    """Break a text into lines no longer than so many pixels, and say whether it changed."""
    original = text.get_text()
    lines = original.split("\n")
    width = max(map(len, lines))
    if not keep_breaks:
        lines = [" ".join(lines)]
    while width > _SHORTEST_LINE and _length(text) > room:
        width = max(min(width - 1, int(1.1 * width * room / _length(text))), _SHORTEST_LINE)
        wrapped = (textwrap.fill(line, width, break_long_words=width > 30) for line in lines)
        text.set_text("\n".join(wrapped))
    return text.get_text() != original


def _crowding(axis: Axis) -> float:
    """The room that neighbouring tick labels need over that which they have; above 1 they meet."""
    low, high = sorted(axis.get_view_interval())
    labels = [
        *zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False),
        *zip(axis.get_minorticklocs(), axis.get_minorticklabels(), strict=False),
    ]
    shown = [label for at, label in labels if low <= at <= high and label.get_text()]
    if len(shown) < 2:
        return 0
    is_across = axis is axis.axes.xaxis
    boxes = [label.get_window_extent() for label in shown]
    spans = sorted(tuple(box.intervalx if is_across else box.intervaly) for box in boxes)
    font = float(shown[0].get_fontsize()) * axis.axes.figure.dpi / 72
    space = font * (_SPACE_BETWEEN if is_across and not shown[0].get_rotation() else 0.05)
    return max(
        (end - start + next_end - next_start + 2 * space)
        / max(next_start + next_end - start - end, 1e-9)
        for (start, end), (next_start, next_end) in pairwise(spans)
    )


def _font_of(axis: Axis) -> float:
    return float(axis.get_major_ticks(1)[0].label1.get_fontsize())


def _thin_ticks(axis: Axis) -> bool:
    """Make an axis's tick labels fewer, or names smaller, until none meet. Say if any did meet."""
    crowding = _crowding(axis)
    if crowding <= 1 or isinstance(axis.get_major_formatter(), ConditionLabels):
        return False
    locator = axis.get_major_locator()
    if isinstance(locator, ticker.FixedLocator):
        size = _font_of(axis) / crowding / 1.05
        axis.set_tick_params(labelsize=max(size, _SMALLEST_FONT))
        stride = int(_SMALLEST_FONT / size) + 1
        names = [label.get_text() for label in axis.get_majorticklabels()]
        axis.set_ticks(axis.get_majorticklocs()[::stride], names[::stride], parse_math=False)
        return True
    for n_ticks in range(min(len(axis.get_majorticklocs()), 8), 0, -1):
        if isinstance(locator, ticker.MaxNLocator):
            locator.set_params(nbins=n_ticks)
        elif isinstance(locator, dates.AutoDateLocator):
            locator.minticks = 2
            locator.maxticks = dict.fromkeys(locator.maxticks, max(n_ticks, 3))
        elif isinstance(locator, ticker.LogLocator):
            _thin_logarithmic(axis, locator, n_ticks)
        if _crowding(axis) <= 1:
            break
    return True


def _thin_logarithmic(axis: Axis, locator: ticker.LogLocator, n_ticks: int) -> None:
    """Keep about so many powers of ten, and label fewer ticks between them."""
    locator.set_params(numticks=max(n_ticks, 2))
    axis.set_minor_locator(ticker.LogLocator(subs=(2, 5) if n_ticks > 1 else (3,)))


def fit_conditions(ax: Axes) -> bool:
    """Keep the labels of conditions apart, if the panel has any, and say whether they changed.

    They are made smaller and briefer if that is enough. Otherwise they are turned on their side,
    and the p-values go above the panel.
    """
    labels = ax.xaxis.get_major_formatter()
    if not isinstance(labels, ConditionLabels) or (crowding := _crowding(ax.xaxis)) <= 1:
        return False
    if not labels.is_compact and _font_of(ax.xaxis) / crowding / 1.05 < _SMALLEST_FONT:
        labels.is_compact = True
        crowding = max(_crowding(ax.xaxis), 1)
    size = _font_of(ax.xaxis) / crowding / 1.05
    if not labels.is_turned and size < _SMALLEST_FONT:
        labels.is_turned = True
        ax.tick_params(axis="x", labelrotation=90)
        size = 0.85 * _font_of(ax.xaxis) / max(_crowding(ax.xaxis), 1)
        tests = [_briefly(test) for _, _, test in labels.labels]
        top = ax.secondary_xaxis("top")
        top.set_xticks(range(len(tests)), tests)
        top.tick_params(length=0, labelrotation=90)
        top.spines["top"].set_visible(False)
    for each in ax, *ax.child_axes:
        each.tick_params(axis="x", labelsize=max(size, _SMALLEST_FONT))
    return True
