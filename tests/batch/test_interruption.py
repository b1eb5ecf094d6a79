"""A batch that is told to stop says what it did."""

import json
import signal
import sys

import pytest

from tests.batch.archive import A, B, C, assert_no_debris, batch, clean_bytes
from tests.support import contents, spawn

# The signal comes just as the first pass has been published, before its worker has said so.
SCRIPT = """
import os, sys, time
from ifms_range.cli import main
from ifms_range.store import processing
real = processing.publish
def publish(*arguments):
    paths = real(*arguments)
    if "043000300" in paths[0]:
        {send}
        time.sleep(0.2)
    return paths
processing.publish = publish
main()
"""
SENDERS = {
    "Ctrl-C": (f"os.killpg(0, {signal.SIGINT:d})", 1),
    "scancel": (f"os.killpg(0, {signal.SIGTERM:d})", -signal.SIGTERM),
    "kill": (f"os.kill(os.getppid(), {signal.SIGTERM:d})", -signal.SIGTERM),
}


def interrupted(work, sender, *flags):
    work.remove("300_OP_G2")  # so that the first pass has a warning
    send, code = SENDERS[sender]
    run = spawn(
        "batch", work.options(), "--jobs", 1, *flags, start_new_session=True,
        command=[sys.executable, "-c", SCRIPT.format(send=send)],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    said = run.communicate(timeout=60)
    assert run.returncode == code, said
    return said


@pytest.mark.parametrize("sender", SENDERS)
def test_it_says_what_is_done_and_what_is_left(tree, sender):
    out, err = interrupted(tree, sender)
    done = len(list(tree.out.glob("*.LOG")))
    assert f"processed  {A}" in out and f"warning: {A}: There is no AGC record" in err
    assert f"Interrupted: {done} passes were processed, and {3 - done} are left" in out
    assert "Traceback" not in err and not (tree.out / "failures").exists()
    assert len(batch(tree)) == 3 - done > 0 and contents(tree.out) == clean_bytes(tree)
    assert_no_debris(tree)


def test_its_json_has_what_is_left_as_due(tree):
    said = json.loads(interrupted(tree, "scancel", "--json")[0])
    found = {each["name"]: each["state"] for each in said["passes"]}
    assert said["interrupted"] and found == {A: "processed", B: "due", C: "due"}
