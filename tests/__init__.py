import os

# As the command does. It must be set before NumPy loads, or idle threads fight the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Commands that the tests start would otherwise compile the whole package each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
