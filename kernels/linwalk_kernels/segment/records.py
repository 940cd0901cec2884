"""The records that the parts of `segment` hand to one another. Kernels allocate nothing.

Throughout, rss is the generalised residual sum of squares: the squared innovations of the Kalman
filter over their variances. The *gain* of a change is by how much it lowers the rss. A *trend* is
a segment's velocity, or for a series its level.
"""

from typing import NamedTuple

from linwalk_kernels.simd.compile import OutBytes, OutDoubles, OutDoubles2D, OutInts


class Signal(NamedTuple):
    """What changes: the velocity of a track, or the level of a series.

    After a time t, a trend of one has moved the position by `jump` + `ramp`·t. With these two
    numbers, one piece of arithmetic serves both signals.
    """

    ramp: float
    jump: float
    anchors: int  # the samples that are spent on the unknown start: one for a track
    is_series: bool  # then the noise has an OU position, and otherwise an OU velocity


VELOCITY = Signal(ramp=1.0, jump=0.0, anchors=1, is_series=False)
MEAN = Signal(ramp=0.0, jump=1.0, anchors=0, is_series=True)


class Track(NamedTuple):
    """One track's samples, less its outliers, on axes whose errors are independent and equal."""

    times: OutDoubles  # (sample,): ascending, in usual steps
    values: OutDoubles2D  # (sample, axis), padded with zeros to an even number of axes
    error_factors: OutDoubles  # (sample,): on the variance of its position error
    diffusion_factors: OutDoubles  # (sample,): on the variance of the random step that leads to it
    axis_diffusion: OutDoubles  # (axis,): a further factor on the variance of the random steps
    jump_variances: OutDoubles  # (sample,): added to that step's, to free the position at a jump
    n_irregular: OutInts  # (sample,): a running count of uneven steps, jumps and error factors ≠ 1
    n_axes: int  # the axes that hold anything
    min_length: int  # the fewest samples in a segment
    signal: Signal


class ChangeSet(NamedTuple):
    """Changes in ascending order. Only the first `n_changes` entries count, which callers pass."""

    first: OutInts  # the first sample after the change
    lead: OutDoubles  # the time from the change to that sample, in usual steps
    gain: OutDoubles  # by how much it lowers the rss between its neighbours


class Noise(NamedTuple):
    """The shape of the noise. The variances of an error and of one random step add up to one."""

    share: float  # s, the variance of the step; for a series, that of the correlated part
    persistence: float  # φ, the correlation of successive steps, or of that part's values


class Penalties(NamedTuple):
    """What changes must gain, as twice the log likelihood. `search.penalty` has the formula."""

    base: float  # for each change, before the logarithm of its choice of places is added
    least: float  # the least for each change, however many there are
    first_margin: float  # added for the test of whether there is any change
    further_margin: float  # added for the test of whether there are more


class SearchPath(NamedTuple):
    """The sets of changes that the search passed through, end to end, richest first."""

    first: OutInts  # as in `ChangeSet`
    lead: OutDoubles
    bounds: OutInts  # set k has the entries bounds[k] … bounds[k + 1] − 1
    rss: OutDoubles2D  # (set, lane), for the coarse lanes of `noise_grid`
    log_dets: OutDoubles2D  # (set, lane)
    likelihoods: OutDoubles  # (set,): twice the best restricted log likelihood that is known


class Scratch(NamedTuple):
    """Working memory. Between passes, other routines borrow these arrays as plain buffers."""

    rows: OutDoubles  # five vectors for each pair of axes and sample; see `filtering`
    ends: OutDoubles  # the same for the end of each segment; or `LikelihoodTerms` of many shapes
    gains: OutDoubles  # (sample,): the gain of a change just before it
    sizes: OutDoubles  # (sample,): its squared distance from what the other samples predict
    trends: OutDoubles2D  # (segment, axis)
    errors: OutDoubles2D  # (sample, axis): the part of each sample that is position error
    innovations: OutDoubles2D  # (sample, axis): standardised, so all of one variance
    grid: OutDoubles2D  # (row, lane); see `noise_grid`
    stop: OutBytes  # one flag, which is raised on Ctrl-C


class Settings(NamedTuple):
    """What `segment` was asked for, and constants that are the same for all tracks."""

    signal: Signal
    fit_noise: bool  # whether each track's noise gets its own shape and sizes
    given_noise: Noise  # its shape otherwise
    usual_step: float  # the time step that `given_noise` refers to; 0 for each track's median
    robust: bool  # whether outliers are set aside
    min_length: int  # the fewest samples in a segment
    resolution: float  # of the values, relative to their size
    dither_phase: float  # see `dither`
    chi2_median: float  # the median of χ² for the data's dimension
    far_ratio: float  # a squared distance of this many medians is far, and an outlier near an end
    outlier_ratio: float  # and one of this many is an outlier anywhere
