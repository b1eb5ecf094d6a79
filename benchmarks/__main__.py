import os
import sys
import tempfile
from pathlib import Path

# As the command does, and for both sides of each ratio.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import batch, growth, ionex, one_pass, tools

PARTS = {"pass": one_pass, "ionex": ionex, "batch": batch, "growth": growth}


def measure(names):
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            yield from PARTS[name].measure(Path(folder))
    if tools.PEAKS_MB:
        command, peak_mb = max(tools.PEAKS_MB.items(), key=lambda item: item[1])
        yield tools.Result("peak memory of any command", peak_mb, "<=", 1000, "MB", command)


all_met = True
for result in measure(sys.argv[1:] or PARTS):
    print(result, flush=True)
    all_met &= result.met
sys.exit(not all_met)
