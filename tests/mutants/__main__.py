"""python -m tests.mutants COUNT SEED SECONDS

Prints each mutant that no test catches within so many seconds. A reader then decides whether it
changes what the program does, and if so adds a test.
"""

import compileall
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.mutants import runs, sample
from tests.mutants.coverage_map import Map

ROOT = Path(__file__).parents[2]
_LEFT_OUT = shutil.ignore_patterns(  # but not the hidden folders of tests/stored
    ".git", ".venv", ".*_cache", ".hypothesis", "build", "__pycache__", "*.egg-info"
)


def survivors(root, mutants, most_s):
    tests = Map(root)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        trials = [pool.submit(runs.is_caught, root, m, tests.tests_of(m), most_s) for m in mutants]
        for mutant, trial in zip(mutants, trials, strict=True):
            if not trial.result():
                print(mutant, flush=True)
                yield mutant


def main(count, seed, most_s):
    os.environ.setdefault("IFMS_RANGE_REFERENCE_DATA", str(ROOT.parent / "shared/data"))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        root = Path(shutil.copytree(ROOT, Path(folder, "project"), ignore=_LEFT_OUT))
        compileall.compile_dir(root, quiet=1)  # once, and not in every trial
        by_hand = list(survivors(root, list(sample.by_hand(root)), most_s))
        drawn = list(survivors(root, list(sample.drawn(root, count, seed)), most_s))
    print(f"Survivors: {len(by_hand)} of the faults by hand, and {len(drawn)} of {count} drawn.")
    return bool(by_hand)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
