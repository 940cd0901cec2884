"""`TrackBatch`: what a method may ask of its data, wherever they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import xarray as xr

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import Pieces
from linwalk_fast._result.chunks import Findings
from linwalk_kernels.arrays import Ints


class Prepared(NamedTuple):
    """Tracks that are ready for a method; in an outline, all but their samples."""

    samples: Samples
    n_present: Ints  # (track,): the samples that are not missing
    defects: Arrays | None = None  # the rows of damage that was set aside, if it was looked for
    min_length: int = 0  # the method's argument of that name, in samples


Preparation = Callable[[Samples, int], Prepared]
"""Readies some tracks, on so many threads."""

Work = Callable[[Prepared, Arrays, Runtime], Findings]
"""Analyses some tracks, given arrays (track, …) of what is known of each.

Like a `Preparation`, it is a function or a frozen dataclass: a worker gets it pickled, and a
checkpoint tells from its fields whether stored findings still hold.
"""


class TrackBatch(ABC):
    """All tracks of one call."""

    runtime: Runtime
    is_shard = False
    parts_stand_alone = False  # see `Source`

    @property
    @abstractmethod
    def outline(self) -> Prepared:
        """The tracks' names, lengths and status. It may hold no samples, so do not look at any."""

    @abstractmethod
    def map(self, work: Work, given: Arrays | None = None, *, last: bool = True) -> Findings:
        """Do the work on all tracks, and return its findings with the batch's track numbers."""

    @abstractmethod
    def gather(self, pieces: Pieces) -> Samples:
        """Return these pieces of tracks in memory, each as a track of its own."""

    @abstractmethod
    def in_memory(self) -> "TrackBatch":
        """Return the batch with all its samples in its outline, or raise if they would not fit."""

    @abstractmethod
    def check_result_fits(self, bytes_per_sample: Callable[[int], float], remedy: str) -> None:
        """Refuse a result that would not fit, as soon as that can be told.

        `bytes_per_sample` gives its size for a number of components.
        """

    def refuse_as_empty(self, reason: str) -> NoReturn:
        """Raise the error that there is nothing to analyse."""
        raise ValueError(reason)

    def finish(self, result: xr.Dataset, for_merge: dict[str, Any] | None = None) -> xr.Dataset:
        """Return the result with any skipped files; for a shard, also with what `merge` needs."""
        return result
