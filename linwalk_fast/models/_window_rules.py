"""Which windows and lengths a model allows, and the unit in which users give them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._input.samples import Labels
from linwalk_kernels.fixed_point import LARGEST_WINDOW_TIMES_DIM
from linwalk_kernels.jobs import Estimator

Windows = tuple[int, ...]
"""In samples, ascending."""

_LONGEST = 2**34 - 256  # where the generator's counter ends


@dataclass(frozen=True)
class WindowRules:
    """The windows that the model `name` allows, for users who count them in samples."""

    name: str
    fit: Estimator
    advised: Windows  # the defaults, from the papers
    smallest: int = 0  # if more than the fit itself needs

    def length_in_samples(self, length: object) -> int:
        """Validate a length that the user gave, and return it in samples."""
        return checks.whole("length", length, 1, _LONGEST)

    def window_in_samples(self, window: object) -> int:
        """Validate a window, which must leave its fit a residual, and return it in samples."""
        name = f"For model {self.name!r}, a window (counted in samples)"
        return checks.whole(name, window, max(self.fit.parameters + 1, self.smallest))

    def in_units(self, samples: ArrayLike) -> Labels:
        """Return windows of these many samples in the unit in which the user gives them."""
        return np.asarray(samples)

    def length_in_units(self, samples: ArrayLike) -> Labels:
        """Return lengths of these many samples in the unit in which the user gives them."""
        return self.in_units(samples)

    def times(self, samples: int) -> Labels:
        """Return the time coordinate of a simulated path of this many samples: 1, 2, …"""
        return np.arange(1, samples + 1)

    def shortest(self, window: int) -> int:
        """Return the fewest samples in which a window of this size has a score."""
        return 2 * window + self.fit.lag

    def validate(self, windows: object, dim: int) -> Windows:
        """Validate the user's windows, and return the distinct ones in samples, ascending."""
        sizes = sorted({self.window_in_samples(h) for h in checks.several("windows", windows)})
        if sizes[-1] * dim > LARGEST_WINDOW_TIMES_DIM:
            limit = LARGEST_WINDOW_TIMES_DIM // dim
            raise ValueError(
                f"A window can have at most {limit:,} samples; got {sizes[-1]:,}. To cover as "
                "long a time with fewer samples, thin the data."
            )
        return tuple(sizes)

    def for_length(
        self, windows: object, length: int, dim: int, *, all_fit: bool = True
    ) -> Windows:
        """Return the windows asked for, in samples, or for None the advised ones that fit `length`.

        With `all_fit`, raise ValueError if the largest does not fit.
        """
        if windows is None:
            fitting = tuple(h for h in self.advised if self.shortest(h) <= length)
            sizes = fitting or self.advised[:1]
        else:
            sizes = self.validate(windows, dim)
        if all_fit and self.shortest(sizes[-1]) > length:
            largest = (length - self.fit.lag) // 2
            possible = largest > self.fit.parameters
            advice = f"windows of at most {self.in_units(largest):.10g}, or " if possible else ""
            raise ValueError(
                f"A length of {self.length_in_units(length):.10g} is too short for a window of "
                f"{self.in_units(sizes[-1]):.10g}, which needs "
                f"{self.length_in_units(self.shortest(sizes[-1])):.10g}. Use {advice}more data."
            )
        return sizes
