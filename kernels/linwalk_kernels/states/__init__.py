"""The kernels of `states`: a motion whose law switches."""
