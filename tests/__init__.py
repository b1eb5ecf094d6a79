import os

# As the command does. It must be set before NumPy loads, or idle threads fight the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
