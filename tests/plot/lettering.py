"""Finding text that overlaps other text, or that a figure's edge cuts off."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

_SLACK = 1  # pixels, as a text's box is a little larger than its ink


def drawn_texts(figure):
    """Draw the figure, and return each text that was really drawn, with its box."""
    canvas = FigureCanvasAgg(figure)
    renderer = canvas.get_renderer()
    boxes = {}
    draw = Text.draw

    def note(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer).padded(-_SLACK)

    Text.draw = note
    try:
        figure.draw(renderer)
    finally:
        Text.draw = draw
    return [(text.get_text(), box) for text, box in boxes.items()]


def faults(figure):
    """A sentence for each text that is cut off, and for each two that overlap."""
    texts = drawn_texts(figure)
    cut = [
        f"{text!r} is cut off"
        for text, box in texts
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]
    return cut + [
        f"{first!r} overlaps {second!r}"
        for (first, box), (second, other) in combinations(texts, 2)
        if box.overlaps(other)
    ]
