"""Paths of pure noise and their maxima, with one path in each lane of a vector."""
