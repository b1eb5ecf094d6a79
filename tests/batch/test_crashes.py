"""Runs that meet each other, are killed, or fill the disk."""

import json
import os
import random
import resource
import shutil
import signal
import threading
import time

import pytest

from ifms_range import storage
from ifms_range.store import failures
from ifms_range.store.states import State, StateWithReason
from tests.batch.archive import (
    A,
    B,
    C,
    assert_no_debris,
    batch,
    clean_bytes,
    states,
)
from tests.support import (
    cli,
    contents,
    spawn,
)

pytestmark = pytest.mark.workers


def test_a_pass_that_another_run_holds_is_left_to_it(tree):
    with storage.lock(str(tree.out), B):
        command = spawn("batch", tree.options(), "--json")
        outcomes = {
            each["name"]: each["state"] for each in json.loads(command.communicate()[0])["passes"]
        }
    assert outcomes == {A: "processed", B: "busy", C: "processed"} and command.returncode == 0


def test_runs_at_once_share_the_work(tree):
    options = tree.options()
    commands = [spawn("batch", options, "--json") for _ in range(3)]
    counts = [json.loads(command.communicate()[0])["counts"] for command in commands]
    assert sum(each["processed"] for each in counts) == 3 and not any(
        each["failed"] for each in counts
    )
    assert contents(tree.out) == clean_bytes(tree)
    assert_no_debris(tree)


def assert_only_whole_files(work, *versions):
    """A table is never seen without the label that matches it."""
    for name, content in contents(work.out).items():
        assert any(content == version[name] for version in versions), name
        if name.endswith(".TAB"):
            cli("verify", work.out / name)


def test_kills_at_random_moments(tree):
    clean, moments = clean_bytes(tree), random.Random(5)
    for _ in range(5):
        shutil.rmtree(tree.out, ignore_errors=True)
        command = spawn("batch", tree.options(), "--jobs", 2, start_new_session=True)
        while not (tree.out / storage.HIDDEN).exists() and command.poll() is None:
            time.sleep(0.002)
        time.sleep(moments.uniform(0, 0.08))
        if command.poll() is None:  # the whole group, or the parent alone
            moments.choice([os.killpg, os.kill])(command.pid, signal.SIGKILL)
        command.communicate(timeout=60)  # ends only when no worker is left
        assert_only_whole_files(tree, clean)
        batch(tree)
        assert contents(tree.out) == clean
        assert_no_debris(tree)


@pytest.mark.parametrize("renames", range(10))
def test_a_kill_between_any_two_renames(tree, renames):
    """Random kills hardly ever fall into these microseconds."""
    tree.remove("_30[24]_")
    clean = clean_bytes(tree)
    batch(tree, calibration={"transponder": 2})
    old, options = contents(tree.out), tree.options()
    if (child := os.fork()) == 0:
        counter, real = iter(range(99)), os.replace
        os.replace = lambda *paths: os._exit(9) if next(counter) == renames else real(*paths)
        try:
            cli("process", options)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert_only_whole_files(tree, old, clean)
    assert states(batch(tree)) == {A: "processed"} and contents(tree.out) == clean
    assert_no_debris(tree)


def test_a_full_disk(tree):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    command = spawn("batch", tree.options(), preexec_fn=limit_files)
    assert command.communicate()[1].count("Free some space") == 3 and command.returncode == 1
    assert all(name.startswith("failures/") for name in contents(tree.out))
    batch(tree)
    assert contents(tree.out) == clean_bytes(tree)
    assert_no_debris(tree)


@pytest.mark.parametrize("looks", [0, 1, 2])
def test_a_lock_is_had_though_another_worker_removes_the_hidden_folder(
    tmp_path, monkeypatch, looks
):
    """It goes just after it was found to exist, or after this run has looked at it again."""
    hidden, seen = tmp_path / storage.HIDDEN, []
    hidden.mkdir()

    def racing(call):
        def wrapped(path, *arguments, **named):
            try:
                return call(path, *arguments, **named)
            finally:
                if path == str(hidden):
                    seen.append(call)
                    if len(seen) == looks + 1:
                        hidden.rmdir()

        return wrapped

    for name in ("mkdir", "stat", "lstat"):
        monkeypatch.setattr(os, name, racing(getattr(os, name)))
    with storage.lock(str(tmp_path), A):
        assert len(seen) > looks and (hidden / f"{A}.lock").exists()


def test_a_failure_is_kept_though_another_worker_clears_the_last_one(tmp_path, monkeypatch):
    folder, failure, rename = str(tmp_path), StateWithReason(State.FAILED, "damaged"), os.replace
    failures.keep(folder, A, failure)
    other = threading.Thread(target=failures.clear, args=(folder, [A]))

    def late(source, destination):
        other.start()
        other.join(0.2)  # ample to empty failures/, unless it has to wait for this rename
        rename(source, destination)

    monkeypatch.setattr(os, "replace", late)
    failures.keep(folder, B, failure)
    other.join()
    assert failures.read(folder) == {B: failure}
