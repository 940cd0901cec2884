"""Numbers beside the marks of changes, placed where they cover neither each other nor the data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation

from linwalk_kernels.arrays import Doubles, Flags

_TURNS = np.radians([45, 135, -45, -135, 90, -90, 0, 180, 22, 158, -22, -158])
_OFFSETS = np.concatenate(
    [r * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) for r in (11, 19, 29, 41)]
)
_NEAR = 12  # points; a label further off gets a line to its mark
_MOST_VERTICES = 4000


def _within(centres: Doubles, points: Doubles, reach: Doubles | tuple[float, float]) -> Flags:
    """(centre, point): whether the point lies in a box about the centre."""
    x, y = (np.abs(centres[:, [axis]] - points[:, axis]) < reach[axis] for axis in (0, 1))
    return x & y


class LabelPlacer(Artist):
    """Moves its labels just before they are drawn, as only then is the size of the axes known."""

    def __init__(self, ax: Axes, labels: Sequence[Annotation]) -> None:
        super().__init__()
        self._ax = ax
        self._labels = labels
        self.set_in_layout(False)
        self.set_zorder(labels[0].get_zorder() - 0.1)
        ax.add_artist(self)

    def _ink(self) -> Doubles:
        """Points along all that is drawn, in pixels."""
        paths = [
            (line.get_transform().transform(line.get_xydata()), line.get_linestyle() != "None")
            for line in self._ax.lines
        ]
        for lines in self._ax.collections:
            if isinstance(lines, LineCollection) and (
                ends := [path.vertices for path in lines.get_paths()]
            ):
                paths.append((lines.get_transform().transform(np.concatenate(ends)), True))
        ink = [np.empty((0, 2))]
        for vertices, joined in paths:
            vertices = vertices[:: len(vertices) // _MOST_VERTICES + 1]
            ink.append(vertices)
            if joined and len(vertices) > 1:
                shares = np.linspace(
                    0, 1, max(_MOST_VERTICES // 4 // len(vertices), 2), endpoint=False
                )
                ink.append(
                    (vertices[:-1] + shares[1:, None, None] * np.diff(vertices, axis=0)).reshape(
                        -1, 2
                    )
                )
        return np.concatenate(ink)

    def draw(self, renderer: RendererBase) -> None:
        ax = self._ax
        ink = self._ink()
        point = float(np.asarray(renderer.points_to_pixels(1.0)))
        placed = np.empty((0, 2))
        for label in self._labels:
            mark = ax.transData.transform((ax.convert_xunits(label.xy[0]), label.xy[1]))
            half = np.array([3 * len(label.get_text()) + 2, 6]) * point
            places = mark + _OFFSETS * point
            near = ink[_within(mark[None], ink, (52 * point, 52 * point))[0]]
            covered = np.count_nonzero(_within(places, near, half), axis=1)
            crowded = np.count_nonzero(_within(places, placed, (15 * point, 11 * point)), 1) > 0
            outside = ((places - half < ax.bbox.min) | (places + half > ax.bbox.max)).any(axis=1)
            best = int(np.argmin(np.minimum(covered, 999) + 1000 * outside + 2000 * crowded))
            label.set_visible(not crowded[best])  # where marks pile up, some go without
            if crowded[best]:
                continue
            label.xyann = tuple(_OFFSETS[best])
            placed = np.vstack([placed, places[best]])
            if label.arrow_patch is not None:
                label.arrow_patch.set_visible(bool(np.hypot(*_OFFSETS[best]) > _NEAR))
