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
    # states from slow to fast, and is the most that a gap counts for in their shares.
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


TUNING = StatesTuning()
