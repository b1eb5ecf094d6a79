"""File systems and containers that lack what a workstation has. Their faults are mocked."""

import os
import sys

import matplotlib
import pytest

from ifms_range import storage
from tests.support import cli, contents, like_short, spawn

MAIN = "\nfrom ifms_range.cli import main; main()"
NO_LOCKS = """
import errno, fcntl
def flock(*_): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
"""
# Each run is a node of its own, to which the other's locks are invisible. Neither passes a rename
# before the other is as far, and each sweeps while the other's files are staged.
LOCAL_LOCKS = """
import fcntl, os, pathlib, socket, sys, time
from ifms_range import storage
fcntl.flock = lambda *_: None
root, shard, real = pathlib.Path(sys.argv[2]).parent, sys.argv[-1][0], storage._rename_all
socket.gethostname = lambda: os.environ["NODE"]
def meet(step):
    (root / f"{step}{shard}").touch()
    for _ in range(6000):
        if len(list(root.glob(f"{step}?"))) == 2: return
        time.sleep(0.01)
def rename_all(moves):
    if moves[-1][1].endswith(".LOG"):
        meet("staged"); storage.sweep(str(root / "out")); meet("swept")
    real(moves)
storage._rename_all = rename_all
"""
STALE = """
import errno, os
real, calls = os.stat, iter(range(99))
def stat(path, **keywords):
    if str(path).endswith(".lock") and next(calls) % 2 == 0: raise OSError(errno.ESTALE, "Stale")
    return real(path, **keywords)
os.stat = stat
"""
NO_HOME = """
import os, pwd
for name in ("HOME", "USER", "LOGNAME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"):
    os.environ.pop(name, None)
def unknown(_): raise KeyError("uid not found")
pwd.getpwuid = unknown
"""


def mocked(script, *arguments):
    return spawn(*arguments, command=[sys.executable, "-c", script + MAIN])


@pytest.fixture
def two_passes(work):
    """They share a calibration, and fall into two shards."""
    first = like_short(samples=60, acquisition=10)
    for minute in range(20, 59):
        second = like_short(start=f"2004-10-27T00:{minute}:00", samples=60, calibration_samples=0)
        work.remove("NN")
        work.simulate(first, second)
        if cli("batch", work.options(), "--dry-run", "--shard", "1/2").out.count("due  ") == 1:
            return work
    raise AssertionError


@pytest.mark.parametrize("command", ["process", "batch", "demo"])
def test_without_locks_it_goes_on_and_warns_once(two_passes, command):
    run = mocked(
        NO_LOCKS, command, two_passes.root / "demo" if command == "demo" else two_passes.options()
    )
    assert run.communicate()[1].count("without locks") == 1 and run.returncode == 0


@pytest.mark.parametrize("nodes", ["ab", "aa"])
def test_shards_need_no_locks(two_passes, monkeypatch, nodes):
    two_passes.process("--output", two_passes.root / "clean")
    two_passes.process(calibration={"transponder": 2})  # so both replace the calibration's table
    options, runs = two_passes.options(), []
    for shard, node in enumerate(nodes, 1):
        monkeypatch.setenv("NODE", node)
        runs.append(mocked(LOCAL_LOCKS, "batch", options, "--shard", f"{shard}/2"))
    for said, errors in [run.communicate() for run in runs]:
        assert "1 processed" in said and not errors, errors
    assert contents(two_passes.out) == contents(two_passes.root / "clean")


def test_another_nodes_debris_goes_after_a_day(tmp_path):
    fresh, old, first_release = (
        tmp_path / storage.HIDDEN / f"{n}.staged" for n in ("A@far@1", "B@far@1", "C")
    )
    for folder in (fresh, old, first_release):
        folder.mkdir(parents=True)
    os.utime(old, (0, 0))
    storage.sweep(str(tmp_path))
    assert list(fresh.parent.iterdir()) == [fresh]


@pytest.mark.parametrize("script", [STALE, NO_HOME], ids=["stale", "no home"])
def test_stale_handles_and_a_user_without_a_home(short, script, monkeypatch):
    if matplotlib.__version_info__ < (3, 11):  # as docs/batch.md says
        monkeypatch.setenv("MPLCONFIGDIR", str(short.root / "matplotlib"))
    run = mocked(script, "process", short.options(output={"extras": ["corrections", "report"]}))
    assert "error" not in run.communicate()[1] and run.returncode == 0
