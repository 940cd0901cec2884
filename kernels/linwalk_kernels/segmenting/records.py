"""The records that the parts of `segment` hand to one another. Kernels allocate nothing."""

from typing import NamedTuple

from linwalk_kernels.vectors.compile import OutBytes, OutDoubles, OutDoubles2D, OutInts


class Track(NamedTuple):
    """One track's samples, less its outliers, on axes whose errors are independent and equal."""

    times: OutDoubles  # ascending, in units of the median step
    values: OutDoubles2D  # (sample, axis), padded with zeros to an even number of axes
    error: OutDoubles  # each sample's error variance, relative to the track's
    diffusion: OutDoubles  # the same for the step that leads to it
    axis_diffusion: OutDoubles  # the same for each axis
    leaps: OutDoubles  # a further variance of each step, which frees the position at a jump
    jumps: bool  # whether any is above zero
    dim: int  # the axes that hold anything
    regular: bool  # without gaps much longer than the median step
    moves: bool  # True for changes of velocity, False for changes of the mean


class Knots(NamedTuple):
    """Changes in ascending order. Only the first few entries count; callers know how many."""

    first: OutInts  # the first sample after the change
    lead: OutDoubles  # the time from the change to that sample; 1 for a mean
    gain: OutDoubles  # by how much it lowers the sum of squares between its neighbours


class Noise(NamedTuple):
    """The shape of the noise. Its size is profiled out."""

    ratio: float  # the log of the wandering part's long-run variance over the error's
    persistence: float


class Prices(NamedTuple):
    """What changes must gain, as twice the log likelihood. `search.price` has the formula."""

    each: float
    least: float
    first_margin: float  # added for the test of whether there is any change
    further_margin: float  # added for the test of whether there are more
    crowding: float  # times log(1 + changes): more segments give chance more places


class Scratch(NamedTuple):
    filtered: OutDoubles  # what a forward pass leaves for the backward one, and that for `gain_at`
    gains: OutDoubles  # for each sample
    sizes: OutDoubles  # for each sample
    sorting: OutDoubles  # for each sample
    lanes: OutDoubles2D  # see `noise_fit`
    stop: OutBytes


class Path(NamedTuple):
    """The sets of changes that the search passed through, end to end, richest first."""

    first: OutInts
    lead: OutDoubles
    bounds: OutInts
    scores: OutDoubles
    ratios: OutDoubles  # the noise that suits each set best
    persistences: OutDoubles
