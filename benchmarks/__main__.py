import os
import sys
import tempfile
from pathlib import Path

# As the command does, and for both sides of each ratio.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import batch, growth, ionex, one_pass, stages, summary

PARTS = {
    "pass": one_pass,
    "stages": stages,
    "ionex": ionex,
    "batch": batch,
    "summary": summary,
    "growth": growth,
}

results = []
for name in sys.argv[1:] or PARTS:
    with tempfile.TemporaryDirectory() as folder:
        for result in PARTS[name].measure(Path(folder)):
            print(result, flush=True)
            results.append(result)
sys.exit(not all(result.met for result in results))
