"""The kernels of `segment`: a penalised-likelihood search for changes, one track after another.

A track is a path of straight pieces (a series: of constant levels), plus noise made of Brownian
motion, an Ornstein–Uhlenbeck (OU) process and white position error. A diffuse Kalman filter gives
the restricted likelihood of any set of changes. All of it runs on the CPU.

`survey` looks at the tracks first. `tracks` is then the way in, and takes each through `loading`,
`prepare`, `search`, `intervals` and `output`. The search is built on `edits`, `scan`, `noise_grid`
and `filtering`.
"""
