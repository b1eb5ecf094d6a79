"""Trying one mutant, in a copy of the project, until a test fails or the time is up."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

# Each trial is forked from a process that has loaded these already.
_LIBRARIES = [
    "astropy.table", "hypothesis", "matplotlib.figure", "pydantic.main", "pytest", "scipy.stats",
    "spiceypy",
]  # fmt: skip
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(_LIBRARIES)


class InOrder:
    """A plug-in that runs the tests which it is given, in that order."""

    def __init__(self, tests):
        self._tests = tests

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self._tests if test in by_name]


def is_caught(root: Path, mutant, tests, most_s):
    if not tests:
        return False
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(shutil.copytree(root, Path(folder, "project")))
        (copy / mutant.path).write_text(mutant.source)
        trial = _FORKS.Process(target=run_tests, args=(copy, tests))
        trial.start()
        trial.join(most_s)
        code = trial.exitcode
        with suppress(ProcessLookupError):
            os.killpg(trial.pid, signal.SIGKILL)
        trial.join()
    return code not in (0, None)


def run_tests(copy, tests):
    import pytest

    os.setsid()
    os.chdir(copy)
    os.environ["PYTHONPATH"] = str(copy)
    sys.path.insert(0, str(copy))
    for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
        del sys.modules[name]
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    files = sorted({test.partition("::")[0] for test in tests})
    options = ["-x", "--assert=plain", "--tb=no", f"--basetemp={copy.with_name('tmp')}"]
    os._exit(pytest.main([*options, *files], [InOrder(tests)]))
