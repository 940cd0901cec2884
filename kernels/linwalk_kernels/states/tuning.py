"""Every number in `states` that was chosen rather than derived, with its reason.

Times count usual steps. `python -m perf states` and `states-honesty` show what a change does.
"""

from typing import NamedTuple


class FirstGuess(NamedTuple):
    """A start for the fit. Variances are shares of that of a step."""

    error: float  # the variance of the position error
    brownian: float  # the variance of the Brownian motion in one step
    rate: float  # at which the Ornstein–Uhlenbeck (OU) velocity forgets its past
    turns: float  # the probability in one step of a new segment in the same state
    switches: float  # and of one in each other state


class StatesTuning(NamedTuple):
    """The chosen numbers of `states`, grouped by the part of the method that uses them."""

    # Filters for each state. A power of two that fills whole vectors; time grows with it.
    filters_per_state: int = 8
    # Steps for which a new filter cannot be dropped, as it takes a few to show a velocity.
    protected_steps: int = 3

    # The least n₀, and the furthest that a segment's variances may lie from its state's. With more
    # freedom one state takes in both drifting and flying, as the two differ only in size.
    least_scale_dof: float = 3.0
    scale_limit: float = 10.0
    # The least ν. Below it the noise would have no variance.
    least_tail_dof: float = 2.0

    # A spike is this rare in Gaussian noise: so few losses leave the variances as they are.
    spike_probability: float = 1e-3
    # The longest run of spikes. Longer ones are hard to tell from a trip out and back.
    spike_run: int = 3
    # It lies this many times further out than the track returns off course. A corner gives ½.
    spike_return: float = 2.0
    # Above this share of repeated values the data count as quantised; chance alone gives none.
    repeated_share: float = 0.01
    # Rounds of the estimate of the noise's axes. They bring the variances within 1 % of its limit.
    axis_rounds: int = 10

    # The samples on which models are compared, and on which the best is then fitted. They hold the
    # fit to seconds, and give a variance to about 1 %.
    search_samples: int = 2**14
    fit_samples: int = 2**16
    # Long tracks are sampled in pieces of this length, so that all their parts are seen.
    piece_length: int = 2**10
    # Fewer steps than this cannot show a state's three or four parameters.
    steps_per_state: int = 10

    # The two first guesses are rival optima: paths that meander, and straight ones with turns. The
    # latter must start quite straight, or the OU velocity takes up gentle turns before they show.
    rough_guess: FirstGuess = FirstGuess(
        error=0.25, brownian=0.5, rate=0.3, turns=0.001, switches=0.03
    )
    straight_guess: FirstGuess = FirstGuess(
        error=0.5, brownian=1e-6, rate=1e-6, turns=0.01, switches=0.01
    )
    # FirstGuesses span the speeds but for this share at either end, which may be outliers.
    extremes: float = 0.02
    # 1/n₀ and 1/ν begin nearly Gaussian, or they would take up the differences between states.
    first_unevenness: float = 0.03
    # The steps over which a guess looks at the noise, and at slow drift. The latter also sorts
    # states from slow to fast, and is the longest step that they are measured on.
    short_lag: int = 5
    long_lag: int = 12
    # Rounds in each stage of the search. Three times as many change no benchmark.
    rounds: int = 4
    # A state is split into two whose variances are this factor below and above its own, so that
    # they start clearly apart.
    split_factor: float = 2.0
    # Newton steps before a fit is called unsettled; most take two to five.
    newton_steps: int = 16
    # They end at this gain in log likelihood, twice that of moving one parameter by its error.
    least_gain: float = 1.0
    # A start is given up if so many more steps like its last would leave it behind. Gains mostly
    # shrink by a third or more from step to step, so all that is left is seldom more.
    patience: int = 4

    # Changes must gain this, times √(changes × samples), over one steady state. With enough data
    # any misfit pays for a further state, but those gain under 0.13, and real states over 0.2.
    penalty_of_changes: float = 0.15
    # Each state must also gain this for each sample. In a large batch, states that gain less pass
    # Schwarz's criterion or not by chance, and mimic such details as when tracks turn.
    penalty_of_a_state: float = 0.002
    # States of one kind are the same unless their squared distances differ by this factor. Twins
    # would otherwise be chosen to mimic dwell times that are not exponential.
    distinct_ratio: float = 1.5
    # A state that lasts fewer steps is brief. Artefacts of single steps make states that last two,
    # which is the least that the model allows, and chance adds to that.
    brief_dwell: float = 2.5
    # A state that looks like an artefact is chosen all the same if it gains this for each sample.
    # Switches between samples and unequal precision gain under 0.1, and the short flights of birds
    # several times as much.
    gain_of_a_real_state: float = 0.2
    # Models fit about equally well if their scores differ by less. Beyond it, Kass and Raftery
    # (1995) call the evidence very strong.
    close_call: float = 5.0
    # Two models are different ones if they label more than this share of the samples differently.
    different_labels: float = 0.1
    # A further state fits much better if it gains this for each sample. Real tracks are never quite
    # the model, and give a fourth state a fifth of it; a state that was simulated gains more.
    gain_to_suggest_a_state: float = 0.05
    # Above this 1/n₀ the tracks of a single state differ plainly: their variances by a fifth.
    uneven_spread: float = 0.05
    # The least rate expects this many changes in all the data, which bounds the false alarms.
    least_expected_changes: float = 0.05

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
    # Beside their standard error, moments may be off by this share of the position error's
    # variance: outliers that come in pairs are not set aside, and correlate the errors that remain.
    moment_accuracy: float = 0.04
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


TUNING = StatesTuning()
