"""The linear walk of Plomer et al."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._walk import walk_parts
from linwalk_kernels.jobs import Estimator


@dataclass(frozen=True)
class LinearWalk(Model):
    """The test "lw", for positions that scatter independently about straight pieces.

    It compares the velocities that least squares fits to the two windows, and so finds changes of
    direction and of speed. Choose it if the noise is all position error. It has no options.
    """

    name: ClassVar[str] = "lw"

    def _parts(self) -> Parts:
        """Build a test of the difference of two windows' least-squares slopes."""
        return walk_parts(self.name, Estimator.SLOPE, (30, 50, 100), ("exact", "limit", "ar1"))
