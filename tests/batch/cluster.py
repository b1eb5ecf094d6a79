"""The manual's job array under a real Slurm of one node. `make cluster` runs this; CI does not.

It needs Debian's slurmctld, slurmd, slurm-client and munge, and root, as slurmd does. Its daemons
have a folder of their own and listen on the loopback address alone.
"""

import getpass
import os
import re
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from ifms_range.simulate.demo import write_demo
from tests.support import COMMAND, ROOT, cli, contents

PASSES = 120
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8
PartitionName=all Nodes={host} Default=YES State=UP
"""


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]


@pytest.fixture
def slurm(monkeypatch):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        # Slurm binds to the address of the host's name, so that name must be the loopback's.
        host = socket.gethostname().partition(".")[0]
        assert socket.gethostbyname(host).startswith("127."), f"{host} is not the loopback address"
        given = {"host": host, "ports": free_ports(), "user": getpass.getuser(), "folder": folder}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(**given))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def start(*command):
            log = stack.enter_context(open(folder / f"{command[0]}.log", "w"))
            daemon = subprocess.Popen(command, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        files = {
            "socket": "munge.socket",
            "key-file": "key",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        start(
            "munged", "--foreground", *(f"--{key}={folder / name}" for key, name in files.items())
        )
        wait_until((folder / "munge.socket").exists, 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: output_of("sinfo", "-h", "-o", "%t") == "idle", 60)
        yield


def test_an_array_that_is_cancelled_and_submitted_again_gives_a_single_runs_bytes(slurm, tmp_path):
    options = write_demo(tmp_path, False, PASSES).rename(tmp_path / "archive.yaml")
    script = re.search(r"```sh\n(#!.*?)```", (ROOT / "docs/batch.md").read_text(), re.S)[1]
    (tmp_path / "job.sh").write_text(script.replace("ifms-range", " ".join(COMMAND)))
    out = tmp_path / "out"

    def submit():
        return output_of("sbatch", "--parsable", f"--chdir={tmp_path}", tmp_path / "job.sh")

    def done():
        return len(list(out.glob("*.LOG")))

    job = submit()
    wait_until(lambda: done() >= PASSES // 2)
    output_of("scancel", job)
    wait_until(lambda: not output_of("squeue", "-h"))
    print(f"cancelled with {done()} of {PASSES} passes done")
    assert done() < PASSES
    job = submit()
    wait_until(lambda: not output_of("squeue", "-h"))
    assert set(re.findall(r"JobState=(\w+)", output_of("scontrol", "show", "job", job))) == {
        "COMPLETED"
    }

    by_the_array = contents(out)
    assert cli("batch", options).out == ""
    out.rename(tmp_path / "array")
    cli("batch", options)
    assert by_the_array == contents(out)
