"""`segment`: a penalised-likelihood search for each track's changes, with its noise fitted too.

The noise is Brownian motion, plus an Ornstein–Uhlenbeck process, plus white position error, and a
Kalman filter gives its likelihood. The search itself is in `linwalk_kernels.segment`. Here,
`segment` is the way in; `method`, `axes`, `calibration` and `shared` set the search up; and `label`
turns its output into variables, with `trends`, `noise_estimates` and `suitability`.
"""
