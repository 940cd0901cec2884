"""A model is its options. It hands the package five small parts, each with one job.

To write a model, subclass `Model` with the options as fields, and return from `_parts` the parts
that suit it. Each part has a plain version for a series' mean; `_mean.py` uses all five as they
are, and `_peaks.py` shows how to subclass one.
"""

from dataclasses import dataclass
from typing import ClassVar

from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Description
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules


@dataclass(frozen=True)
class Parts:
    """All that the package needs from a model, as five objects with one job each."""

    data: DataRules  # what the model takes
    windows: WindowRules  # which windows it allows, and their unit
    statistic: Statistic  # what it computes in them
    nulls: NullRules  # what that is held against
    description: Description  # what it says about its findings


@dataclass(frozen=True)
class Model:
    """The base class of the window tests that `detect` can run.

    Give one of its subclasses as `model=`, such as `Peaks(two_sided=True)`. To use a test with its
    default options, its name is enough, such as `"peaks"`. Each subclass has that name as its
    attribute `name`. A model cannot be changed once it is made.
    """

    name: ClassVar[str]

    def _parts(self) -> Parts:
        """Build the parts for this model's options. Others get them, cached, from `parts_of`."""
        raise NotImplementedError
