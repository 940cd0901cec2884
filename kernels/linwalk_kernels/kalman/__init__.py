"""The Kalman filter and smoother of one coordinate, which `segment` and `states` share.

`motion` defines the state-space model: Brownian motion, plus an Ornstein–Uhlenbeck (OU) process,
seen through white position error. `filter` and `smoother` are the forward and backward steps, and
`trend` extends both by an unknown velocity or level. All work on SIMD vectors, whose lanes are
independent filters.
"""
