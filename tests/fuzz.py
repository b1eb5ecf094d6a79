"""`make fuzz`: coverage-guided fuzzing of each parser, outside CI. An input that breaks one is
saved under build/fuzz; once mended, it belongs in FOUND in test_properties.py."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDER = Path("build/fuzz")


def fuzz_one(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["ifms_range"]):
        from tests import parsers

    corpus = FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / "seed").write_bytes(parsers.seeds()[name])
    flags = [
        f"-max_total_time={seconds}",
        "-timeout=10",
        "-max_len=16000",
        f"-artifact_prefix={FOLDER}/{name}-",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        atheris.Setup(
            [name, str(corpus), *flags], lambda data: parsers.survives(name, data, scratch)
        )
        atheris.Fuzz()


def fuzz_all(seconds):
    from tests.parsers import PARSERS

    def run(name):
        result = subprocess.run(
            [sys.executable, "-m", "tests.fuzz", seconds, name],
            capture_output=True,
            text=True,
            errors="replace",
        )
        output = (
            result.stdout[-3000:] + result.stderr[-600:]
            if result.returncode
            else result.stderr.splitlines()[-1]
        )
        print(f"{name}: {output}", flush=True)
        return result.returncode

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(any(list(pool.map(run, PARSERS))))


if __name__ == "__main__":
    fuzz_one(sys.argv[2], sys.argv[1]) if sys.argv[2:] else fuzz_all(sys.argv[1])
