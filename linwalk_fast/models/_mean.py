"""Changes in the mean of a series."""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Description
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules
from linwalk_kernels.jobs import Estimator


@dataclass(frozen=True)
class Mean(Model):
    """`"mean"`: changes in the mean of a series, which may have several components."""

    name: ClassVar[str] = "mean"

    def _parts(self) -> Parts:
        """Build a test of the difference of two windows' means, from the plain parts."""
        statistic = Statistic(Estimator.LEVEL)
        return Parts(
            DataRules(self.name),
            WindowRules(self.name, Estimator.LEVEL, advised=(50, 75, 100, 150)),
            statistic,
            NullRules(self.name, statistic, ("exact", "limit", "bootstrap", "ar1")),
            Description(),
        )
