"""The biased random walk of Plomer et al."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._walk import walk_parts
from linwalk_kernels.jobs import Estimator


@dataclass(frozen=True)
class RandomWalk(Model):
    """The test "rw", for tracks whose random steps add up.

    It compares the mean steps in the two windows, and so finds changes of direction and of speed.
    Choose it if the noise is all diffusion. It has no options.
    """

    name: ClassVar[str] = "rw"

    def _parts(self) -> Parts:
        """Build a test of the difference of two windows' mean increments."""
        return walk_parts(self.name, Estimator.STEP, (50, 100), ("exact", "limit"))
