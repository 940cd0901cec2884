"""Whole-number division that rounds up, for cutting work into pieces."""

from typing import TypeVar

from linwalk_kernels.arrays import Ints

Whole = TypeVar("Whole", int, Ints)


def ceil_div(numerator: Whole, denominator: int) -> Whole:
    """⌈numerator / denominator⌉, exact however large the numbers are."""
    return -(-numerator // denominator)


def round_up(number: int, multiple: int) -> int:
    """The least multiple of `multiple` that is not below `number`."""
    return ceil_div(number, multiple) * multiple
