"""Changes in the mean of a series."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Model, Windows


@dataclass(frozen=True)
class Mean(Model):
    """`"mean"`: the random walk's statistic on the values themselves, in any dimension."""

    name: ClassVar[str] = "mean"
    _calibrations: ClassVar[tuple[str, ...]] = ("exact", "limit", "bootstrap", "ar1")
    _advised_windows: ClassVar[Windows] = (50, 75, 100, 150)
