"""The vector type that all CPU kernels are written in, and how they are compiled."""
