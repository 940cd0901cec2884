"""Data that are read in parts, each by the thread or worker that analyses it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from linwalk_fast._core.shard import Shard
from linwalk_fast._input.common_units import Factors
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Samples


class Conversion(NamedTuple):
    """How a part comes to the units of its batch."""

    factors: Factors = Factors()
    units: dict[str, str] | None = None  # for its attrs, if they are not its own


class Part(ABC):
    """Some whole tracks that are yet to be read. It is small, and can be sent to a worker."""

    name: str

    @abstractmethod
    def size(self) -> int:
        """Return a measure of its size, to which its number of samples is about proportional."""

    @abstractmethod
    def fingerprint(self) -> object:
        """Return something that changes whenever `read` would give other samples."""

    @abstractmethod
    def read(self, how: Reading, conversion: Conversion) -> tuple[Samples, dict[str, Any]]:
        """Return its samples with all components, and the `attrs` of the table that they are from.

        Raises ValueError or OSError if it cannot be read.
        """

    def for_cluster(self, client: Any) -> Any:
        """Return what is to be sent in its place: itself, or a future that will hold its data."""
        return self


class Source(ABC):
    """A batch in parts."""

    skip_bad = False  # whether a part that cannot be read is passed over
    shard: Shard | None = None  # if the parts are only one job's share of a batch
    noun = "parts"  # for messages
    # Whether a part must come out the same whichever others are analysed with it, where it can.
    parts_stand_alone = False
    bundle_size = 0  # in the measure of `Part.size`: parts go to a worker together up to this

    @abstractmethod
    def parts(self, how: Reading) -> Sequence[Part]:
        """Return the parts in the order of their tracks. Nothing is read."""

    def n_samples(self) -> int | None:
        """Return the number of samples, if it is known without reading."""
        return None

    def attrs(self) -> dict[str, str]:
        """Return what a result records of where its tracks came from."""
        return {}

    def settings(self) -> dict[str, Any]:
        """Return all that decides which data are read and how, for shards to be compared."""
        return {}
