"""Speed, memory and accuracy beside peers. Each module runs as `python -m benchmarks.NAME`."""

import os

# Before NumPy loads: mccli runs BLAS on one thread under its own pool. Peers that use BLAS raise this again.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
