"""Every number in `segment` that was chosen rather than derived, with its reason.

`python -m perf segment-tuning` takes out in turn those that can be, and shows what that does.
"""

from typing import NamedTuple


class SegmentTuning(NamedTuple):
    """The chosen numbers of `segment`, grouped by the part of the method that uses them."""

    # The family of noise.
    # Steps this many times the error's variance hide the error, so the search for it ends there.
    loudest_steps: float = 20.0
    # Diffusion shows from where its variance over the whole track is this many errors of the mean.
    faintest_steps: float = 10.0
    # The persistence up to which the level is claimed and calibrated. Fainter steps that persist
    # longer would mimic any path, and hide it.
    claimed_persistence: float = 0.8
    # Without position error, more can be fitted and flagged.
    most_persistence: float = 0.95
    # The correlated part's least share of a series' noise. A fainter one would mimic the changes.
    least_ou_share_of_series: float = 0.5
    # Akaike's penalty for a parameter, so that persistence is not reported for nothing.
    parameter_penalty: float = 2.0
    # Of twice the log likelihood, for 95 % intervals. χ² gives 3.84, which covers only 85 % where
    # error and persistence can stand in for each other.
    interval_cut: float = 5.0
    # Times a trend's variance, which is itself uncertain: Student's t with 14 degrees of freedom.
    variance_inflation: float = 1.2

    # The search.
    # Samples between the first changes. Wider misses brief runs; narrower only takes longer.
    first_spacing: int = 6
    # The search works with the least diffusive noise that scores this near the best, as noise
    # that takes up real changes would have them dropped.
    nearly_best: float = 10.0
    # Changes go in one round if their gains are within this factor, so the best set is not skipped.
    similar_gains: float = 2.0
    # A change looks at its place again once the next has made its segment this much longer.
    revisit_growth: float = 1.33
    # Of a set's degrees of freedom: more than the coarse grid's misfit can cost its score.
    grid_misfit: float = 0.05
    # Times a change's penalty. Beyond this p is under 10⁻⁶, and not worth a finer grid.
    glaring: float = 3.0
    # Rounds of narrowing a grid, or of polishing. Nearly all tracks settle within four.
    rounds: int = 12

    # The penalty of a change; see `search.penalty`. The calibration makes up for what these get
    # wrong about a first change, so they matter for how many are found.
    # A χ² of d degrees of freedom lies at d and this many times √d, as the best of many does.
    penalty_per_root: float = 3.5
    # Bends at neighbouring samples are much alike, unlike jumps, so there are fewer to choose from.
    bend_rebate: float = 2.5
    # However many changes there are, each has a choice of places that is worth this much.
    least_choice: float = 2.0
    # The same in noise that diffuses, where each can also pick the noise's own corners.
    least_choice_in_diffusion: float = 5.1
    # For each axis: pieces can follow noise that diffuses, and gain this much by that. For one
    # axis of a series, the penalty above covers it.
    following_penalty: float = 3.05
    # Times log(segments), for a further jump. It has n places anyway, but more ends to be near.
    crowding_of_jumps: float = 0.4
    # Sets of several changes make the far tail heavier than the part that is simulated.
    tail_safety: float = 1.2

    # What is taken from the samples before the search.
    # As rare in Gaussian noise as four standard deviations: an outlier, and the most that a sample
    # counts towards the size of the noise.
    outlier_probability: float = 6e-5
    # Among the few samples at a track's end, where one outlier passes for a turn.
    end_outlier_probability: float = 1e-3
    # A series with this share of outliers has heavy tails; Gaussian noise gives a thirtieth of it.
    heavy_share: float = 0.002
    # Its outliers then begin at this share of the usual squared distance, 3.3 deviations.
    heavy_limit: float = 0.7
    # Samples that show a track's course beside a possible outlier; they must outlast a saccade.
    course_window: int = 64
    # The probability that equal axes are taken for unequal ones, which costs little.
    unequal_axes_probability: float = 0.05
    # A sample's distance from its neighbours is correlated with theirs, and worth this much.
    independent_share: float = 0.55
    # The fewest samples with a size of noise of their own. Fewer would take a dash for noise.
    shortest_level: int = 12
    # A line explains whole pixels within this many: rounding, and noise that makes steps flicker.
    staircase_width: float = 1.6
    # The dither for a track without noise, as a share of its samples' distances from their chords.
    dither_share: float = 1e-3

    # When a track is called unsuited.
    # The level of each check, so that all together flag about 2 % of suited tracks.
    check_level: float = 0.003
    # Sizes of noise this far apart are different states; a doubled error is 4.
    widest_levels: float = 9.0
    # Smaller correlations and a smaller excess kurtosis leave the level of the test as it is.
    harmless_correlation: float = 0.15
    harmless_kurtosis: float = 0.5
    # Times the threshold: what a false change can gain in long memory, or in heavy tails.
    doubtful_gain: float = 2.5


TUNING = SegmentTuning()
