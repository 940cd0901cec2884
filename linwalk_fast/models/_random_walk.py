"""The biased random walk of Plomer et al."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._walk import walk_parts
from linwalk_kernels.jobs import Estimator


@dataclass(frozen=True)
class RandomWalk(Model):
    """`"rw"`: steps scatter independently about a drift that is constant between changes."""

    name: ClassVar[str] = "rw"

    def _parts(self) -> Parts:
        """Build a test of the difference of two windows' mean increments."""
        return walk_parts(self.name, Estimator.STEP, (50, 100), ("exact", "limit"))
