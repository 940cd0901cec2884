"""Every number in the search for damage that was chosen rather than derived, with its reason.

`python -m perf damage` shows what a change does.
"""

from typing import NamedTuple


class DamageTuning(NamedTuple):
    """Factors of distances and speeds are plain here, unless marked; the kernels square them."""

    # Samples on either side that show the velocity and the noise; more would span short bouts.
    window: int = 8
    # Successive steps over which a speed counts as sustained. Two outliers in a row give three.
    sustained_steps: int = 4
    # A displacement is motion up to this many times the top sustained speed, as in a diffusion.
    speed_margin: float = 2.0
    # The same in one dimension, where successive random steps are less often all long.
    speed_margin_on_a_line: float = 3.0
    # The share of a batch's tracks whose top speeds speak for all; the rest may be damaged.
    top_speed_share: float = 0.99
    # Leaps are a way of moving once they make this share of the steps; a tracker errs less often.
    share_of_leaps: float = 0.025
    # They must also outnumber this in each track, since a swap or a shift of the stage hits many.
    leaps_per_track: int = 2
    # And this in all, as a few wraps or swaps are a large share of a small batch.
    fewest_leaps: int = 10
    # Such leaps are motion up to this many times their common speed. Even in an exponential tail,
    # the longest of a million steps is under four times the one that 1 in 40 reaches.
    leap_margin: float = 4.0
    # In m/s². Where units are known, animals and vehicles manage a displacement that needs less.
    acceleration: float = 1.0
    # A sample within this many of its stated errors is where it should be.
    stated_errors: float = 5.0

    # A code lies this many short steps (the lower quartile) off the track, which no noise does.
    code_distance: float = 20.0
    # Where a quarter of the other steps repeat a value too, they are pixels: a code must be absurd.
    code_distance_in_pixels: float = 1000.0

    # The longest burst. A longer one is two jumps, which the fit does not bridge either.
    longest_burst: int = 10
    # Each of a burst's samples is this rare in Gaussian noise, so no long track has one by chance.
    burst_chance: float = 1e-6
    # A burst lies this many times further out than the track returns off course.
    burst_return: float = 2.0

    # Whole pixels repeat once or twice by chance.
    fewest_held: int = 3
    # After a hold a track catches up by this many usual steps; 1 diffusive step in 500 does.
    catch_up: float = 3.0
    # Filled samples lie this many times nearer their chord than measured ones. Two decimals of a
    # pixel still show it.
    flatness: float = 30.0
    # Coordinates that must be so flat in a row; chance then gives under one in 10⁷ samples.
    fewest_flat: int = 6
    # Noise has parts this much below its size, unless the values lie on a grid.
    fineness: float = 8.0

    # The chance that a whole batch of Gaussian noise gets a jump, and so a warning.
    jump_chance: float = 0.005
    # Steps this many times the median, squared, are looked at: 3 in 10,000 in Gaussian noise.
    jump_suspect: float = 12.0
    # Half a jump shows in every span of this many more steps; outliers in a row are back by then.
    jump_stays: int = 3
    # A jump is this many pixels at least, where rounding makes a slow track a staircase.
    jump_pixels: float = 4.0
    # A run goes on as before if its velocity changes by less than the jump over this. Between two
    # runs, one odd step is more often a brief bout.
    steady: float = 8.0
    # Jumps at one time are the stage's if their mean is this share of their length; a swap gives 0.
    agreement: float = 0.7


TUNING = DamageTuning()
