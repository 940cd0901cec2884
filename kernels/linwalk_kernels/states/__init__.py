"""The kernels of `states`: a hidden Markov model over segments of motion.

Each state is a set of parameters for the model in `kalman.motion`: Brownian motion, an
Ornstein–Uhlenbeck (OU) velocity or position, and white position error. A Markov chain decides at
each sample whether the segment goes on, or a new one begins and in which state. Within a segment a
Kalman filter gives each sample's density, which therefore depends on when the segment began.

`passes` is the way in. `forward` and `backward` are the forward–backward algorithm, on the filters
of `bank` and the probabilities of `chain`. `decoding` makes one labelling of the posterior,
`given_segments` fits and smooths given a labelling, and `simulate` draws tracks.
"""
