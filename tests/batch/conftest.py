import shutil

import pytest

from tests.batch.archive import DATES, orbit_for
from tests.support import (
    Work,
    like_short,
)


@pytest.fixture(scope="module")
def _archive(tmp_path_factory):
    work = Work(tmp_path_factory.mktemp("archive"))
    for name in DATES:
        orbit_for(work, name)
    scenarios = (
        like_short(start=f"{day}T03:00:00", samples=120, per_file=60) for day in DATES.values()
    )
    work.simulate(*scenarios, orbit=list(work.spice.iterdir()))
    (work.iono / "CGIM3020.04N").rename(work.iono / "CGIM3020.04N_P")
    return work.root


@pytest.fixture
def tree(_archive, tmp_path):
    shutil.copytree(_archive, tmp_path, dirs_exist_ok=True)
    return Work(tmp_path)
