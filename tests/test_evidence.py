"""Inputs that other evidence contradicts are not believed, and sound ones raise no alarm."""

import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ifms_range.formats import navigation, rinex_weather, text
from ifms_range.physics import ranging, troposphere
from ifms_range.simulate.passes import KLOBUCHAR
from tests import faults, gnss_files
from tests.batch.archive import batch
from tests.mission.entries import Simulated, analysed
from tests.support import cli, edit_rows, like_short, seconds, set_field

NOON = like_short(start="2004-10-27T05:00:00", samples=90, period_s=10, per_file=90)
STALE = KLOBUCHAR * [5, 1, 1, 1, 1, 1, 1, 1]


def write_navigation(work, name, values):
    lines = navigation.render_cgim(values, 53000, datetime(2004, 1, 1), []).splitlines(True)
    (work.iono / name).write_bytes(b"".join(line for line in lines if b"COMMENT" not in line))


@pytest.mark.parametrize(
    ("others", "verdict", "used"),
    [
        ({"brdc3010.04n": KLOBUCHAR, "nnor3010.04n": KLOBUCHAR}, "good", "brdc"),
        ({"brdc3010.04n": KLOBUCHAR, "nnor3010.04n": KLOBUCHAR * 1.02}, "good", "brdc"),
        ({"brdc3010.04n": KLOBUCHAR}, "check", "abcd"),
        ({"brdc3010.04n": KLOBUCHAR, "brdc3010.04n.bak": KLOBUCHAR}, "check", "abcd"),
        ({"brdc3010.04n": STALE * 1.02}, "good", "abcd"),
    ],
)
def test_most_receivers_decide_the_broadcast_model(work, others, verdict, used):
    work.simulate(NOON, cgim=False)
    for name, values in ({"abcd3010.04n": STALE} | others).items():
        write_navigation(work, name, values)
    run = work.process()
    assert run.verdict() == verdict and f"2004-10-27: {used}3010" in run.log


def test_a_batch_and_reprocess_follow_the_vote(work):
    work.simulate(NOON, cgim=False)
    for name, values, verdict in [
        ("brdc", KLOBUCHAR, "good"),
        ("nnor", STALE, "check"),
        ("pert", KLOBUCHAR, "good"),
        ("pert", None, "check"),
        ("yarr", STALE, "good"),
    ]:
        if values is None:
            (work.iono / f"{name}3010.04n").unlink()
        else:
            write_navigation(work, f"{name}3010.04n", values)
        assert batch(work) and not batch(work)
        (log,) = work.out.rglob("*RGX*.LOG")
        for command in (("process", work.options()), ("reprocess", log)):
            folder = work.root / "again"
            run = cli(*command, "--output", folder, folder=folder)
            assert run.verdict() == verdict
            assert run.path(".TAB").read_bytes() == log.with_suffix(".TAB").read_bytes()
            shutil.rmtree(folder)


@pytest.mark.parametrize("name", ["week.met", "nnor2980.04m", "nnor3040.04m", "nnor0010.01m"])
def test_the_rows_decide_the_days_of_a_weather_file(work, name):
    work.simulate(replace(NOON, weather=False))
    days = [gnss_files.weather((2004, 10, day), range(0, 1440, 10)) for day in range(24, 31)]
    (work.root / "met").mkdir()
    rows = "".join(each.split("END OF HEADER\n")[1] for each in days[1:])
    (work.root / "met" / name).write_text(days[0] + rows)
    assert work.process(inputs={"weather": "met"}).verdict() == "good"


def test_a_jumping_barometer_is_set_aside(work):
    work.simulate(NOON)
    sound_ns = work.process().residual_ns()
    for path in work.files("_ME_"):
        edit_rows(path, lambda rows: set_field(rows, 3, "865.0", slice(1, None, 3)))
    run = work.process()
    assert "jump" in run.err and np.abs(run.residual_ns() - sound_ns).max() < 0.1


def test_a_pressure_reduced_to_sea_level_is_set_aside(work):
    work.simulate(replace(NOON, antenna="CB1", start="2004-10-27T11:00:00"))
    assert "pressure" not in work.process().err
    for path in work.files("_ME_"):
        edit_rows(path, lambda rows: set_field(rows, 3, "1002.0"))
    run = work.process()
    assert "sea level" in run.err and "no weather" in run.err


@pytest.mark.parametrize("every", [1, 10, 60])
def test_a_hurricane_and_a_gust_front_are_weather(every):
    minutes = np.arange(0.0, 600, every)
    hurricane = 1005 - 85 / (1 + ((minutes - 300) / 25) ** 2)
    for pressure_hpa in (hurricane, 1000 + 7.0 * (minutes > 200)):
        assert not troposphere.has_jumped(minutes * 60, pressure_hpa, 1013.0).any()


def test_the_real_barometers_do_not_jump(reference):
    for path in (reference / "weather").iterdir():
        columns = rinex_weather.read(text.read(path)).columns
        assert not troposphere.has_jumped(columns["SampleTime"], columns["Pressure"], 1013.0).any()


def mission_with(offset_ns, rows, moves_the_residual):
    entries = Simulated(count=32, days=16, angles_deg=(100, 110)).entries()
    entries = [entry for entry in entries if entry.station == 32]
    offsets_s = 1e-9 * offset_ns * np.isin(range(16), rows)
    return analysed(
        replace(e, equipment_s=4.5e-6 + s, residual_s=e.residual_s - s * moves_the_residual)
        for e, s in zip(entries, offsets_s, strict=True)
    )


@pytest.mark.parametrize("rows", [[8, 9, 10, 11], [2, 3, 4, 9, 10, 11], list(range(5, 12))])
@pytest.mark.parametrize("offset_ns", [1247, -60])
def test_a_calibration_that_is_off_for_days_is_left_out(offset_ns, rows):
    mission = mission_with(offset_ns, rows, True)
    assert list(mission.rejected) == rows and not mission.steps
    assert all("calibration" in cause for cause in mission.rejected.values())
    assert mission.trusted.sum() == 16 - len(rows)
    assert mission.fit.range_sigma_ns[mission.trusted].max() < 20


def test_a_real_change_of_the_equipment_is_no_fault():
    assert mission_with(1247, [8, 9, 10, 11], False).trusted.all()


@pytest.mark.parametrize("late_s", [1, -1, 0.4])
def test_a_jump_of_the_clock_is_named(work, late_s):
    work.simulate(replace(NOON, samples=180, start="2005-04-20T22:00:00"))
    faults.tag_late(work.files("OP_RG")[-1], late_s)
    run = work.process()
    assert run.verdict() == "suspect" and "slipped" not in run.err
    assert f"time tags were {abs(late_s):.3f} s {'late' if late_s > 0 else 'early'}" in run.err


def test_an_uncertain_height_is_not_whole_periods_for_that():
    assert ranging.whole_periods(146.24, 1.0, 30.0) == 0


@pytest.mark.parametrize("jump_s", [0.0, 2e-3])
@pytest.mark.parametrize("lost", [0, 30])
def test_another_stations_uplink_is_no_burn(work, jump_s, lost):
    scenario = replace(NOON, samples=300, per_file=300, acquisition=5)
    work.simulate(scenario)
    rate, end_s = 2 * 304 / 299792458, scenario.time_s[100]

    def three_way(rows):
        for row in rows[:100]:
            fields = row
            delay_s = float(fields[2]) + jump_s + rate * (seconds(fields[1]) - end_s)
            fields[2] = str(delay_s % faults.AMBIGUITY_S)
            fields[8] = str(float(fields[8]) - rate / 2)
        return rows

    (path,) = work.files("OP_RG")
    edit_rows(path, three_way)
    faults.lose_lock(path, slice(100, 100 + lost))
    run = work.process()
    assert run.verdict() == "suspect" and "a burn" not in run.err and "are valid" not in run.err
    assert "uplink" in run.err and (run.column(7)[:95] < 0).all()
