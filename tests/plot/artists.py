"""Reading back the data of what a plot drew."""

import numpy as np
from matplotlib.figure import Figure


def drawn(plot, result, **options):
    """The axes of the plot, on a figure that pyplot does not keep."""
    return plot(result, Figure().subplots(), **options)


def labelled(artists, label):
    (found,) = (each for each in artists if each.get_label() == label)
    return found


def points(ax, label):
    """The (x, y) of the line or marks with this label."""
    return labelled(ax.lines, label).get_xydata()


def strokes(ax, label):
    """The (stroke, end, xy) of the collection of lines with this label."""
    return np.array(labelled(ax.collections, label).get_segments())


def band_at(band, x):
    """The lowest and the highest y of a filled band, at one of its own x."""
    vertices = band.get_paths()[0].vertices
    heights = vertices[vertices[:, 0] == x, 1]
    return heights.min(), heights.max()


def without_breaks(xy):
    return xy[np.isfinite(xy).all(axis=1)]
