import shutil

import pytest

from tests.support import Work, cli


@pytest.fixture(scope="session")
def _mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    cli("demo", folder, "--passes", 40)
    return folder


@pytest.fixture
def mission(_mission, tmp_path):
    """The simulated mission of 40 passes, processed and summarised."""
    shutil.copytree(_mission, tmp_path, dirs_exist_ok=True)
    return Work(tmp_path)
