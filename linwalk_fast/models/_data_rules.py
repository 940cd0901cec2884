"""What data a model takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from linwalk_fast._core import checks
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import in_samples
from linwalk_fast._input.values import MOST_COMPONENTS


class Prepared(NamedTuple):
    """The user's data and windows, made ready for a model."""

    samples: Samples
    windows: object  # as the user gave them, unless the data had a say
    options: Mapping[str, float] = {}  # of the model, which the data has settled


@dataclass(frozen=True)
class DataRules:
    """The kind and dimension of the data that the model `name` takes, and how it is read."""

    name: str
    kind: Literal["series", "tracks", "events"] = "series"
    default_dim: int = 1
    fixed_dim: bool = False  # whether no other dimension is allowed
    adopted: tuple[str, ...] = field(default=())  # options taken from a table when left at None

    def dim(self, dim: object) -> int:
        """Return the validated number of components; the model's default for None."""
        dim = self.default_dim if dim is None else checks.whole("dim", dim, 1, MOST_COMPONENTS)
        if self.fixed_dim and dim != self.default_dim:
            remedy = (
                "Give many series as (track, time, 1)."
                if self.default_dim == 1
                else "Project tracks onto their plane with project=True."
            )
            raise ValueError(
                f"Model {self.name!r} works in {self.default_dim} dimension(s), not {dim}. {remedy}"
            )
        return dim

    def prepare(self, data: object, windows: object, reading: Reading) -> Prepared:
        """Turn the user's data into samples, and windows given as durations into samples too."""
        samples = to_samples(data, reading, self.default_dim if self.fixed_dim else 1)
        self.dim(samples.batch.dim)
        return Prepared(self.conditioned(samples), in_samples("windows", windows, samples))

    def conditioned(self, samples: Samples) -> Samples:
        """Return the tracks as the model tests them. Most models take them as they are."""
        return samples

    @property
    def reach(self) -> int:
        """The number of samples on either side on which a `conditioned` one depends."""
        return 0

    def options_for(self, windows: Sequence[object]) -> Mapping[str, float]:
        """Return the model's options that follow from the windows. Most models have none."""
        return {}
