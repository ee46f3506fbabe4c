import os

# Tests run side by side, and idle BLAS threads spin on the other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
