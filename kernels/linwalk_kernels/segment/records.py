"""The records that the parts of `segment` hand to one another. Kernels allocate nothing."""

from typing import NamedTuple

from linwalk_kernels.simd.compile import OutBytes, OutDoubles, OutDoubles2D, OutInts


class Signal(NamedTuple):
    """What changes. A trend of one moves the position by `jump`, and then by `ramp` a time."""

    ramp: float
    jump: float
    anchors: int  # the samples that a track spends on where it starts
    tethered: bool  # whether the wander is an offset, rather than a velocity


VELOCITY = Signal(ramp=1.0, jump=0.0, anchors=1, tethered=False)
MEAN = Signal(ramp=0.0, jump=1.0, anchors=0, tethered=True)


class Track(NamedTuple):
    """One track's samples, less its outliers, on axes whose errors are independent and equal."""

    times: OutDoubles  # ascending, in usual steps
    values: OutDoubles2D  # (sample, axis), padded with zeros to an even number of axes
    error: OutDoubles  # each sample's error variance, relative to the track's
    diffusion: OutDoubles  # the same for the step that leads to it
    axis_diffusion: OutDoubles  # the same for each axis
    leaps: OutDoubles  # a further variance of each step, which frees the position at a jump
    oddities: OutInts  # a count of uneven steps, jumps and errors other than one, up to each sample
    dim: int  # the axes that hold anything
    margin: int  # the fewest samples in a segment
    signal: Signal


class Knots(NamedTuple):
    """Changes in ascending order. Only the first few entries count; callers know how many."""

    first: OutInts  # the first sample after the change
    lead: OutDoubles  # the time from the change to that sample
    gain: OutDoubles  # by how much it lowers the sum of squares between its neighbours


class Noise(NamedTuple):
    """The shape of the noise. The variances of an error and of one random step add up to one."""

    share: float  # the step's; for a series, that of the correlated part
    persistence: float


class Prices(NamedTuple):
    """What changes must gain, as twice the log likelihood. `search.price` has the formula."""

    each: float
    least: float
    first_margin: float  # added for the test of whether there is any change
    further_margin: float  # added for the test of whether there are more


class Path(NamedTuple):
    """The sets of changes that the search passed through, end to end, richest first."""

    first: OutInts
    lead: OutDoubles
    bounds: OutInts
    squares: OutDoubles2D  # (set, lane), for the coarse lanes of `noise`
    volumes: OutDoubles2D
    likelihoods: OutDoubles  # the best restricted one that is known


class Scratch(NamedTuple):
    rows: OutDoubles  # five vectors for each pair of axes and sample; see `passes`
    ends: OutDoubles  # the same for each segment; for lanes of shapes, a `Fit`
    gains: OutDoubles  # for each sample
    sizes: OutDoubles  # for each sample
    trends: OutDoubles2D  # (segment, axis)
    errors: OutDoubles2D  # (sample, axis): the part of each sample that is position error
    innovations: OutDoubles2D  # (sample, axis): prediction errors, all of one variance
    grid: OutDoubles2D  # see `noise`
    stop: OutBytes


class Settings(NamedTuple):
    signal: Signal
    fitted: bool  # whether each track's noise gets its own shape and sizes, or is as `given`
    given: Noise
    unit: float  # the step of time that `given` refers to; 0 for each track's median
    robust: bool  # whether outliers are set aside
    margin: int  # the fewest samples in a segment
    resolution: float  # of the values, relative to their size
    phase: float  # of the ripple in `rounding`
    # Quantiles of χ² for the data's dimension, the last two over the first.
    median: float
    far: float
    outlying: float
