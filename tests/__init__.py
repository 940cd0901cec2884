import os

# The matrices here are small, and BLAS threads would only fight the other workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
