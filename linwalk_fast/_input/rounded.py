"""An even clock whose times were rounded, as a thirtieth of a second is to 0.03 and 0.07."""

import numpy as np

from linwalk_fast._input.samples import Labels
from linwalk_fast._input.times import as_numbers, from_numbers
from linwalk_kernels.arrays import Doubles, Ints

_LOOKED_AT = 1000
_FEWEST = 10
_MATTERS = 1e-3  # of a step
_OFF_LINE = 0.75  # of the last digit: a half from rounding, and some from the line's own error


def _last_digit(numbers: Doubles) -> float:
    """The largest power of ten, up to one, of which all are multiples; zero if none is."""
    for unit in 10.0 ** -np.arange(7):
        if (np.abs(numbers / unit - np.round(numbers / unit)) < 1e-4).all():
            return float(unit)
    return 0.0


def made_even(times: Labels, track: Ints, frames: Ints | None) -> Labels | None:
    """The exact times, if rounding explains why these are not even. Rows must be in order."""
    head = as_numbers(times[:_LOOKED_AT])[0]
    same = np.diff(track[:_LOOKED_AT]) == 0
    gaps = np.diff(head)[same]
    unit = _last_digit(head)
    if len(gaps) < _FEWEST or not unit:
        return None
    if frames is None:
        single = gaps[np.abs(gaps - np.median(gaps)) < 1.5 * unit]
        step = float(single.mean()) if len(single) else 0.0
        if step < 2 * unit:  # missing samples would pass for rounding
            return None
        counts = np.round(gaps / step)
    else:
        counts = np.diff(frames[:_LOOKED_AT])[same]
        step = gaps.sum() / max(counts.sum(), 1)
    if unit < _MATTERS * step or np.allclose(gaps, counts * step, rtol=0, atol=unit / 100):
        return None

    numbers, epoch = as_numbers(times)
    if frames is None:
        frames = np.cumsum(np.round(np.diff(numbers, prepend=numbers[0]) / step)).astype(np.int64)
    rows = np.maximum(np.bincount(track), 1)
    middle, mean = ((np.bincount(track, each) / rows)[track] for each in (frames, numbers))
    step = np.sum((frames - middle) * (numbers - mean)) / np.sum((frames - middle) ** 2)
    even = mean + step * (frames - middle)
    return from_numbers(even, epoch) if np.abs(even - numbers).max() <= _OFF_LINE * unit else None
