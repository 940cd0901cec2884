"""The biased random walk of Plomer et al."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Windows
from linwalk_fast.models._walk import Walk
from linwalk_kernels.jobs import Fit


@dataclass(frozen=True)
class RandomWalk(Walk):
    """`"rw"`: steps scatter independently about a drift that is constant between changes."""

    name: ClassVar[str] = "rw"
    _calibrations: ClassVar[tuple[str, ...]] = ("exact", "limit")
    _advised_windows: ClassVar[Windows] = (50, 100)

    @property
    def _fit(self) -> Fit:
        return Fit.STEP
