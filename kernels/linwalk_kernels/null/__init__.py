"""Holding simulated maxima, and resampling data for the bootstrap. Always on the host."""
