"""The `ifms-range` command: what must come before the libraries are loaded, and then `main`."""

import os
import sys

# The matrices are small, and a batch already has a process on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

try:
    os.getcwd()
except FileNotFoundError:  # SpiceyPy could not be loaded, and would blame a missing file
    sys.exit(
        "error: the working folder has been deleted. Change to a folder that exists, and run again."
    )

from ifms_range.cli import main

if __name__ == "__main__":
    main(prog_name="ifms-range")
