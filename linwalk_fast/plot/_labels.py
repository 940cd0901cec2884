"""Numbers beside the marks of changes, placed where they cover neither each other nor the data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation

from linwalk_kernels.arrays import Doubles, Flags

# Where a label may go, in points from its mark: on four rings, the nearest and diagonals first.
_ANGLES = np.radians([45, 135, -45, -135, 90, -90, 0, 180, 22, 158, -22, -158])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_OFFSETS = np.concatenate([radius * _DIRECTIONS for radius in (11, 19, 29, 41)])
_REACH = 52  # points from its mark within which a label can cover anything
_NEAR = 12  # points; a label further off gets a line to its mark
_MOST_VERTICES = 4000


def _within(centres: Doubles, points: Doubles, reach: Doubles | tuple[float, float]) -> Flags:
    """Whether each point lies in the box about each centre, as (centre, point)."""
    near_across = np.abs(centres[:, [0]] - points[:, 0]) < reach[0]
    near_upwards = np.abs(centres[:, [1]] - points[:, 1]) < reach[1]
    return near_across & near_upwards


def _points_along(vertices: Doubles, *, joined: bool) -> Doubles:
    """Some of a line's vertices and, if they are `joined` by strokes, points on those."""
    vertices = vertices[:: len(vertices) // _MOST_VERTICES + 1]
    if not joined or len(vertices) < 2:
        return vertices
    per_stroke = max(_MOST_VERTICES // 4 // len(vertices), 2)
    shares = np.linspace(0, 1, per_stroke, endpoint=False)[1:]
    between = vertices[:-1] + shares[:, None, None] * np.diff(vertices, axis=0)
    return np.concatenate([vertices, between.reshape(-1, 2)])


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
        """Points (n, 2) along all lines and markers of the axes, in pixels."""
        ink = [np.empty((0, 2))]
        for line in self._ax.lines:
            vertices = line.get_transform().transform(line.get_xydata())
            ink.append(_points_along(vertices, joined=line.get_linestyle() != "None"))
        for lines in self._ax.collections:
            if isinstance(lines, LineCollection) and len(lines.get_paths()):
                vertices = np.concatenate([path.vertices for path in lines.get_paths()])
                ink.append(_points_along(lines.get_transform().transform(vertices), joined=True))
        return np.concatenate(ink)

    def draw(self, renderer: RendererBase) -> None:
        """Put each label in turn at the offset where it covers least. Nothing is drawn here."""
        ax = self._ax
        ink = self._ink()
        point = float(np.asarray(renderer.points_to_pixels(1.0)))
        taken = np.empty((0, 2))
        for label in self._labels:
            mark = ax.transData.transform((ax.convert_xunits(label.xy[0]), label.xy[1]))
            places = mark + _OFFSETS * point
            half_size = np.array([3 * len(label.get_text()) + 2, 6]) * point

            nearby_ink = ink[_within(mark[None], ink, (_REACH * point, _REACH * point))[0]]
            ink_covered = np.count_nonzero(_within(places, nearby_ink, half_size), axis=1)
            meets_label = _within(places, taken, (15 * point, 11 * point)).sum(axis=1) > 0
            sticks_out = (places - half_size < ax.bbox.min) | (places + half_size > ax.bbox.max)
            # Worst is to meet another label, then to leave the axes, and then to cover ink.
            keys = np.minimum(ink_covered, 999), sticks_out.any(axis=1), meets_label
            best = int(np.lexsort(keys)[0])

            has_room = not (meets_label[best] or sticks_out[best].any())
            label.set_visible(has_room)  # where marks pile up, some go without
            if not has_room:
                continue
            label.xyann = tuple(_OFFSETS[best])
            taken = np.vstack([taken, places[best]])
            if label.arrow_patch is not None:
                label.arrow_patch.set_visible(bool(np.hypot(*_OFFSETS[best]) > _NEAR))
