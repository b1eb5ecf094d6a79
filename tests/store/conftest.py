import shutil
from unittest import mock

import pytest

from tests.batch.conftest import _archive, tree  # noqa: F401
from tests.support import Work


@pytest.fixture(scope="module")
def _made(_archive, tmp_path_factory):  # noqa: F811
    work = Work(shutil.copytree(_archive, tmp_path_factory.mktemp("made"), dirs_exist_ok=True))
    with mock.patch.dict("os.environ", SOURCE_DATE_EPOCH="1700000000"):
        work.process()
    return work.root.rename(work.root.with_name(f"{work.root.name}-moved"))


@pytest.fixture
def made(_made, tmp_path):
    """`tree` with its products. It has been moved since, so the paths in its logs lead nowhere."""
    return Work(shutil.copytree(_made, tmp_path, dirs_exist_ok=True))
