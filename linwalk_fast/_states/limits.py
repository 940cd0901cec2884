from typing import NamedTuple


class More(NamedTuple):
    # Tracks are smooth if successive steps have a higher mean cosine. Runs under a position error
    # as large as their steps have under 0.1, and boats and birds by GPS over 0.55.
    smooth_cosine: float = 0.5
    # A state keeps a direction if it has more than this. Diffusion has 0, give or take 0.05.
    moving_cosine: float = 0.1
    # Steps are in line above this cosine, which diffusion in a plane meets twice running in 11 %.
    straight_cosine: float = 0.5
    # A state under this mean cosine is largely position error, which alone gives about −0.4.
    still_cosine: float = -0.1
    # So is one this many times slower than the next, as a receiver that smooths its fixes shows.
    still_ratio: float = 20.0
    # States of speed must differ by this factor, to be worth names of their own.
    distinct_speeds: float = 1.5
    # They must also last: a state's indicator must have this correlation from step to step. States
    # that only mimic a skewed distribution of speeds, or steps that span a switch, have about 0.
    least_persistence: float = 0.4
    # Speeds are not those of one directed state if their distribution is further from its than this
    # and than 1.22/√n, the 10 % point of Kolmogorov's test, which a fitted scale makes rarer. The
    # former allows for the faster steps being more often in line.
    least_speed_misfit: float = 0.08
    speed_misfit_point: float = 1.22
    # Rounds of EM from each start before the best alone goes on, and the most that it then gets.
    trial_rounds: int = 8
    most_speed_rounds: int = 300
    # EM has converged when a round gains less for each step; errors are then far larger than what
    # is left.
    converged_gain: float = 1e-6
    # The least deviation of log speed, without which a state could collapse onto equal steps.
    least_speed_deviation: float = 0.02

    # Groups of steps that the jackknife leaves out in turn, which gives errors to about 10 %. They
    # are whole tracks if there are this many, and else stretches of time.
    jackknife_groups: int = 50
    jackknife_tracks: int = 16
    # Three lags cannot resolve a velocity that is forgotten faster than this in a step, and to
    # extrapolate one would let D depend on the kind that the fit happened to choose.
    fastest_decay: float = 1 / 3
    # A measurement moves the model's number only by what exceeds this many standard errors.
    agreement: float = 2.0
    # The correction for blur is good to this share of itself, as steps at a change blur otherwise.
    blur_accuracy: float = 0.1

    # A state does not suit if it is off by this many standard errors, which chance hardly gives in
    # all checks of all states together, and by enough to matter:
    misfit_errors: float = 4.0
    # its mean squared step by this factor, which is 1.4 in speed;
    misfit_square: float = 2.0
    # or by up to this factor more, as far as its heavy tails account for that;
    misfit_tails: float = 3.0
    # the correlation of its steps by this much;
    misfit_correlation: float = 0.25
    # or its dwell time by this factor.
    misfit_dwell: float = 3.0
    # The slowest state drifts if this share of its squared velocity is common to this many tracks.
    drift_share: float = 0.75
    drift_tracks: int = 10
    # A running median of up to 15 keeps a coordinate in over this share of the steps, while another
    # moves by over so many pixels; rounding does that in under 3 %.
    median_repeats: float = 0.1
    many_pixels: float = 10.0
    # A running mean leaves a position error under this share of a step, and a velocity that lasts
    # for fewer steps than this. It takes so many steps to tell such an error from a usual one.
    visible_error: float = 0.03
    brief_memory: float = 8.0
    steps_to_see_smoothing: int = 1000
    # A state whose tracks begin and end this many times as often as the slowest's is being lost.
    loss_ratio: float = 1.5


LIMITS = More()
