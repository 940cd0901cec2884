"""The search over both ends of a down state."""

import numpy as np

from linwalk_kernels.parallel import spans
from linwalk_kernels.simd.compile import Doubles2D, OutDoubles, kernel


@kernel
def _scan(
    fall: Doubles2D, rise: Doubles2D, n: float, start: int, stop: int, best: OutDoubles
) -> None:
    for i in range(start, stop):
        for j in range(i, rise.shape[1]):
            shared = fall[1, i] + rise[1, j]
            left_over = n - fall[2, i] - rise[2, j]
            needed = best[0] - fall[0, i] - rise[0, j]
            if shared * shared > needed * left_over:
                best[0] = fall[0, i] + rise[0, j] + shared * shared / left_over
                best[1] = i
                best[2] = j


def best_ends(fall: Doubles2D, rise: Doubles2D, n: int) -> tuple[int, int]:
    """The knots i ≤ j at which a level and two ramps explain most of n centred values y.

    For the ramp u that ends (`fall`) or begins (`rise`) at each knot, the rows hold
    (Σuy)²/Σu², Σu·Σuy/Σu² and (Σu)²/Σu². The two ramps never overlap, so a pair costs O(1).
    """
    best = np.array([-1.0, 0, 0])
    knots = fall.shape[1]
    for start, stop in spans(0, knots, max(1, 10**8 // knots)):
        _scan(fall, rise, n, start, stop, best)
    return int(best[1]), int(best[2])
