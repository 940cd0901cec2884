"""A batch that is in memory as a whole."""

from collections.abc import Callable

from linwalk_fast._batch.batch import Prepared, TrackBatch, Work
from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import Pieces, gather
from linwalk_fast._result.chunks import Findings


class WholeBatch(TrackBatch):
    """Work gets all tracks at once, and spreads them over the threads or the cluster itself."""

    def __init__(self, prepared: Prepared, runtime: Runtime) -> None:
        self._prepared = prepared
        self.runtime = runtime

    @property
    def outline(self) -> Prepared:
        return self._prepared

    def map(self, work: Work, given: Arrays | None = None, *, last: bool = True) -> Findings:
        return work(self._prepared, given or {}, self.runtime)

    def gather(self, pieces: Pieces) -> Samples:
        return gather(self._prepared.samples, pieces)

    def in_memory(self) -> TrackBatch:
        return self

    def check_result_fits(self, bytes_per_sample: Callable[[int], float], remedy: str) -> None:
        samples = self._prepared.samples
        n_samples = int(self._prepared.n_present[samples.ok].sum())
        checks.fits_in_memory(n_samples * bytes_per_sample(samples.batch.dim), "The result", remedy)
