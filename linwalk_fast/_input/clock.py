"""Times as the numbers that kernels take, and back."""

import numpy as np

from linwalk_fast._input.samples import Labels, Samples, ranges
from linwalk_kernels.arrays import Doubles, Ints


class Clock:
    """Each sample's time as a number. Dates count seconds from their track's start."""

    def __init__(self, samples: Samples) -> None:
        bounds = samples.batch.bounds
        in_place = len(samples.times) == bounds[-1] and np.array_equal(
            samples.time_starts, bounds[:-1]
        )
        self.times = (
            samples.times
            if in_place
            else samples.times[ranges(samples.time_starts, samples.lengths)]
        )
        self._origins = None
        if self.times.dtype.kind in "mM":
            self._origins = np.append(self.times, np.zeros(1, self.times.dtype))[bounds[:-1]]
            elapsed = self.times - np.repeat(self._origins, samples.lengths)
            self.numbers = elapsed / np.timedelta64(1, "s")
        else:
            self.numbers = np.ascontiguousarray(self.times, np.float64)

    def number_of(self, track: Ints, times: Labels) -> Doubles:
        if self._origins is None:
            return times.astype(np.float64)
        return (times - self._origins[track]) / np.timedelta64(1, "s")

    def at(self, track: Ints, numbers: Doubles) -> Labels:
        if self._origins is None:
            return numbers
        in_nanoseconds = (
            np.datetime_data(self.times.dtype)[0] == "ns" and self.numbers.max(initial=0) < 1e6
        )
        unit, per_second = ("ns", 1e9) if in_nanoseconds else ("us", 1e6)
        result = self._origins[track] + np.round(numbers * per_second).astype(f"m8[{unit}]")
        return result.astype(np.result_type(result, self.times))
