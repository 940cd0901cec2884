"""CUDA kernels and their CuPy launcher. Importing this touches neither CuPy nor a GPU."""
