"""A stand-in for a GPU, for tests only: it runs the package's .cu sources on the host."""
