"""A log of an earlier release is run again by today's method."""

import shutil

import pytest

from ifms_range.store import logs
from tests.support import ROOT, cli


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_former_default_gives_way_to_todays_with_a_remark(release, tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored" / release, tmp_path / "stored")
    (log,) = stored.rglob("*_RGX_*.LOG")
    again = tmp_path / "again"
    run = cli("reprocess", log, "--search", stored, "--output", again, folder=again)
    settings = logs.read(str(run.path(".LOG"))).settings
    assert settings["calibration.equipment_drift"] == "linear"
    assert "calibration.equipment_drift: none" in run.out + run.err
    # The log of 0.2.0 lacks these two, and that of 0.3.0 has the user's own values.
    expected = ("lagged", 30) if release == "0.2.0" else ("same", 20)
    names = ("calibration.differential_uplink", "quality.plasma_limit_ns")
    assert tuple(settings[name] for name in names) == expected


def test_an_option_that_was_chosen_in_this_release_is_kept(short):
    log = short.process(calibration={"equipment_drift": "none"}).path(".LOG")
    run = cli("reprocess", log, folder=short.out)
    assert logs.read(str(log)).settings["calibration.equipment_drift"] == "none"
    assert "default" not in run.out + run.err
