"""The searches for what in a track is not motion: codes, filled samples, outliers and jumps.

All kernels here take the present samples of tracks laid end to end: `times` (sample,) counted in
usual time steps, `values` (sample, component), and `bounds` (track + 1,). Within a track, `first`
and `last` are its first and its last sample. Distances and speeds are kept squared, and so are the
factors that they are compared by. Indices are cast to `np.uintp` in hot loops, which spares Numba
its check for negative ones.
"""
