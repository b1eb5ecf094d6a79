import os
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from ifms_range import workers
from ifms_range.simulate.demo import write_demo
from tests import network
from tests.support import ROOT, SHORT, Work
from tests.trial.days import Day

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=120,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real files, which are not ours to commit."""
    folder = Path(os.environ.get("IFMS_RANGE_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "SOURCES.md").exists():
        reason = f"no reference data in {folder}; set IFMS_RANGE_REFERENCE_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder.resolve()


@pytest.fixture(autouse=True)
def no_network():
    """Fail a test that tries to reach anything but a server of its own, even if it goes on."""
    yield
    refused, network.refused[:] = list(network.refused), []
    assert not refused


@pytest.fixture(autouse=True)
def fixed_creation_time(monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """No test can tell whether a file was synced, only whether that was asked for."""
    with mock.patch.object(os, "fsync", lambda _: None):
        yield


@pytest.fixture(autouse=True)
def batch_without_workers(request, monkeypatch):
    """Forking this large process is slow, and hides a batch from the mutants' map of the tests."""
    if not request.node.get_closest_marker("workers"):
        monkeypatch.setattr(workers, "_has_semaphores", lambda: False)


@pytest.fixture
def blank_plots(monkeypatch):
    """For a test that needs reports, and does not look at their plots. Those take a second."""
    monkeypatch.setattr("ifms_range.stages.output.report._figures", lambda *_: [])


@pytest.fixture
def work(tmp_path):
    """An empty folder to build a case in."""
    return Work(tmp_path)


@pytest.fixture(scope="session")
def _short_pass(tmp_path_factory):
    work = Work(tmp_path_factory.mktemp("short"))
    work.simulate(SHORT)
    return work.root


@pytest.fixture
def short(_short_pass, tmp_path):
    """A simulated, noiseless X-band pass of ten minutes across midnight, with all its inputs."""
    shutil.copytree(_short_pass, tmp_path, dirs_exist_ok=True)
    return Work(tmp_path)


@pytest.fixture(scope="session")
def clean_table(_short_pass, tmp_path_factory):
    """The ranging table of `short`, from untouched files."""
    work = Work(tmp_path_factory.mktemp("clean"))
    shutil.copytree(_short_pass, work.root, dirs_exist_ok=True)
    return work.process().path(".TAB").read_bytes()


@pytest.fixture(scope="session")
def demo_products(tmp_path_factory):
    """The demo's two bands with every extra."""
    work = Work(tmp_path_factory.mktemp("demo"))
    write_demo(work.root, force=False)
    extras = ["corrections", "normal_points", "tdm", "pds4", "report"]
    return work.process(output={"extras": extras})


@pytest.fixture(scope="session")
def _dual_pass(tmp_path_factory):
    work = Work(tmp_path_factory.mktemp("dual"))
    work.simulate(replace(SHORT, bands=("X/X", "X/S"), noise_ns=2.5))
    return work.root


@pytest.fixture
def dual(_dual_pass, tmp_path):
    """`short` in two bands, with the usual noise."""
    shutil.copytree(_dual_pass, tmp_path, dirs_exist_ok=True)
    return Work(tmp_path)


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """The result of each band of a sound, noiseless pass, 78 degrees from the Sun. Alter copies."""
    work = Work(tmp_path_factory.mktemp("solved"))
    work.simulate(replace(SHORT, start="2005-06-01T21:00:00", bands=("X/X", "X/S")))
    return Day(work, None, None).results()
