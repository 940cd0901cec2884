"""The parts of a batch that stay in memory between its passes."""

from linwalk_fast._batch.batch import Prepared
from linwalk_fast._batch.tuning import TUNING
from linwalk_kernels.limits import free_memory


class KeptParts:
    """Prepared parts by their numbers, within a budget that is set when the batch is opened."""

    def __init__(self) -> None:
        self._by_number: dict[int, Prepared] = {}
        self._bytes_left = min(TUNING.kept_share * free_memory(), TUNING.most_kept_bytes)

    def offer(self, number: int, part: Prepared) -> None:
        """Keep the part if there is room for it."""
        size = _bytes_in(part)
        if size <= self._bytes_left:
            self._by_number[number] = part
            self._bytes_left -= size

    def get(self, number: int) -> Prepared | None:
        return self._by_number.get(number)

    def drop(self, number: int) -> None:
        """Give up the part if it was kept, and free its room."""
        if number in self._by_number:
            self._bytes_left += _bytes_in(self._by_number.pop(number))


def _bytes_in(part: Prepared) -> int:
    """Return the size of the arrays that have an entry for each sample."""
    samples = part.samples
    arrays = samples.batch.values, samples.times, *samples.per_sample.values()
    return sum(array.nbytes for array in arrays)
