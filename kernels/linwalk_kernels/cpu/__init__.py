"""Numba kernels. All are serial and release the GIL; `parallel` spreads them over threads."""
