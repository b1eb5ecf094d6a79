"""What the adapter reads in a stored log of release 0.1.0, and in variants of it."""

import shutil

import pytest

from ifms_range.errors import InputError
from ifms_range.store import logs
from ifms_range.store.manifest import Ends
from tests.support import ROOT, edit

(STORED,) = (ROOT / "tests/stored/0.1.0/out").glob("*.LOG")


@pytest.fixture
def read(tmp_path):
    def with_edits(*edits):
        path = shutil.copy(STORED, tmp_path / STORED.name)
        for old, new in edits:
            edit(path, old, new)
        return logs.read(str(path))

    return with_edits


def test_its_one_point_is_what_its_sentences_say(read):
    record = read()
    wind_s = record.points.pop("solar_wind_s")
    assert record.points == {
        "utc": ["2004-10-27T03:00:07.000"],
        "residual_s": [pytest.approx(-6.145e-9, abs=1e-18)],
        "samples": [9],
        "quality": [0],
        "corona_s": [0],
        "sun_angle_deg": [14.03],
        "source": ["klobuchar"],
    }
    assert wind_s == [pytest.approx(7.652e-9, abs=1e-12)]  # 170 TECU on each leg
    assert record.ionosphere_covered == {"2004-10-27": True}
    assert (record.results_revision, record.unlocked_rows, record.calibration_count) == (0, 0, 0)
    assert record.ends == Ends(
        "MARS", 499, (-2414066.593, 4907869.333, -3270605.78), (-47.5, 9.4, 49.8), 1993.0
    )
    assert (record.served[-41], record.served[499]) == (["orbit.bsp"], [])


def test_two_bands_leave_no_solar_wind(read):
    points = read(("WITH KLOBUCHAR-MODEL", "WITH DIFFERENTIAL RANGE")).points
    assert (points["source"], points["solar_wind_s"]) == (["differential"], [0])


def test_a_pass_without_an_ionosphere_needs_no_day(read):
    record = read(("^PLASMA-CORRECTION DONE.*\n", ""), ("^(ionosphere_tried:).*", r"\1 []"))
    assert (record.points["source"], record.ionosphere_covered) == (["none"], {})
    assert record.points["solar_wind_s"] == read().points["solar_wind_s"]


def test_a_corona_that_was_taken_off_is_known(read):
    points = read(("^TROPOSPHERE", "SOLAR CORONA MODEL: 12.5 ns on average\nTROPOSPHERE")).points
    assert points["corona_s"] == [pytest.approx(12.5e-9, abs=1e-18)]


def test_a_mean_that_is_not_known_is_no_zero(read):
    assert read(("^(residual_mean_ns:).*", r"\1 null")).points["residual_s"] == [None]


@pytest.mark.parametrize(
    ("bodies", "target"),
    [("[-41, 499]", 499), ("[4, 398990]", 4), ("[-226, 1000012, 399501]", 1000012)],
)
def test_the_target_is_neither_the_spacecraft_nor_the_station(read, bodies, target):
    assert read(("^(bodies:).*", rf"\1 {bodies}")).ends.target_id == target


def test_a_pass_may_have_one_sample_but_not_fewer(read):
    first_s, last_s = read(("to 2004-10-27T03:00:11", "to 2004-10-27T03:00:03")).span_s
    assert first_s == last_s
    with pytest.raises(InputError, match="not a complete log"):
        read(("to 2004-10-27T03:00:11", "to 2004-10-27T03:00:02"))
