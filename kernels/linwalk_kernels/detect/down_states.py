"""The least-squares search for both ends of a down state: the flat stretch between two peaks.

The model is a ramp that falls until knot i, a constant level, and a ramp that rises from knot j.
"""

import numpy as np

from linwalk_kernels.parallel import spans
from linwalk_kernels.simd.compile import Doubles2D, OutDoubles, kernel


@kernel
def _scan_knot_pairs(
    fall: Doubles2D, rise: Doubles2D, n: float, start: int, stop: int, best: OutDoubles
) -> None:
    """Try all knots i ≤ j with i in [start, stop), and keep the best pair in `best`.

    `best` is (explained sum of squares, i, j). `best_ends` describes `fall` and `rise`.
    """
    for i in range(start, stop):
        for j in range(i, rise.shape[1]):
            # Explained = each ramp's own part + shared²/left_over, the part of the level. The
            # comparison is multiplied out, to spare a division.
            shared = fall[1, i] + rise[1, j]
            left_over = n - fall[2, i] - rise[2, j]
            needed = best[0] - fall[0, i] - rise[0, j]
            if shared * shared > needed * left_over:
                best[0] = fall[0, i] + rise[0, j] + shared * shared / left_over
                best[1] = i
                best[2] = j


def best_ends(fall: Doubles2D, rise: Doubles2D, n: int) -> tuple[int, int]:
    """Return the knots i ≤ j at which a level and two ramps explain most of n centred values y.

    `fall` and `rise` are (3, knot).

    For the ramp u that ends (`fall`) or begins (`rise`) at each knot, the rows hold
    (Σuy)²/Σu², Σu·Σuy/Σu² and (Σu)²/Σu². The two ramps never overlap, so a pair costs O(1).
    """
    best = np.array([-1.0, 0, 0])
    knots = fall.shape[1]

    # Some 10⁸ pairs a call, so that Ctrl-C is heard.
    for start, stop in spans(0, knots, max(1, 10**8 // knots)):
        _scan_knot_pairs(fall, rise, n, start, stop, best)
    return int(best[1]), int(best[2])
