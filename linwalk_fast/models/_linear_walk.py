"""The linear walk of Plomer et al."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Windows
from linwalk_fast.models._walk import Walk
from linwalk_kernels.jobs import Fit


@dataclass(frozen=True)
class LinearWalk(Walk):
    """`"lw"`: positions scatter independently about a path of straight pieces."""

    name: ClassVar[str] = "lw"
    _calibrations: ClassVar[tuple[str, ...]] = ("exact", "limit", "ar1")
    _advised_windows: ClassVar[Windows] = (30, 50, 100)

    @property
    def _fit(self) -> Fit:
        return Fit.SLOPE
