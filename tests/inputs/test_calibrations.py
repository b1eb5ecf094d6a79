"""Which calibration run serves, and its mean. The pass's own run has 4487 ns."""

import numpy as np
import pytest

from tests.stages.test_delays import move_calibration
from tests.support import SHORT, cli, edit, edit_rows, like_short, set_field


def delay_ns(run):
    return round(run.column(10).mean() * 1e9)


def of_rosetta(path):
    edit(path, "MEX1", "ROSE")


def on_another_uplink(path):
    edit(path, "= 6936758152", "= 6938279992")


def aborted(path):
    edit_rows(path, lambda rows: rows[:17])


SHORTCOMINGS = [
    (of_rosetta, "another spacecraft"),
    (on_another_uplink, "another uplink"),
    (aborted, "is short"),
]


@pytest.mark.parametrize(("spoil", "words"), SHORTCOMINGS)
def test_a_nearer_run_that_falls_short_is_passed_over_or_else_doubted(short, spoil, words):
    nearer = move_calibration(short, "20041026.23", "4.637e-06")
    edit(nearer, r"20041026\.231", "20041026.234", count=0)
    spoil(nearer)
    run = short.process()
    assert delay_ns(run) == 4487 and run.err == "" and words in run.log
    short.remove("_CL_")
    run = short.process("--force")
    assert delay_ns(run) == 4637 and words in run.err
    assert short.process(calibration={"equipment_delay_ns": 4620}).err == ""


@pytest.mark.parametrize(
    ("before", "expected_ns"), [("20041026.01", 4500), ("20041026.15", 4500), ("20041026.19", 4532)]
)
def test_a_run_just_after_the_pass_beats_one_long_before(short, before, expected_ns):
    move_calibration(short, before, "4.532e-06")
    move_calibration(short, "20041027.00")
    short.remove("_CL_")
    run = short.process(calibration={"equipment_drift": "none"})
    assert delay_ns(run) == expected_ns and ("32 ns apart" in run.err) == (expected_ns == 4532)


def test_an_old_run_is_doubted(short):
    move_calibration(short, "20041026.01")
    short.remove("_CL_")
    assert "22.7 h before the pass" in short.process().err


@pytest.mark.parametrize(("count", "off_s"), [(1, 7.7e-3), (3, -942e-9), (18, 40e-9)])
def test_wild_samples_are_left_out_and_counted(short, count, off_s):
    edit_rows(
        short.files("_CL_")[0],
        lambda rows: set_field(rows, 2, lambda d: repr(float(d) + off_s), slice(20, 20 + count)),
    )
    run = short.process()
    assert delay_ns(run) == 4487 and len(run.rows("RCX")) == 45 - count
    assert f"{count} outliers left out" in run.log and f"{count} outlying sample" in run.err
    cli("verify", short.out)


def test_a_noisy_run_keeps_every_sample_and_its_plain_mean(work):
    work.simulate(like_short(noise_ns=20, calibration_samples=3000, samples=60))
    run = work.detailed()
    lines = (line.split() for path in work.files("_CL_") for line in path.read_text().splitlines())
    delays_s = [float(row[2]) for row in lines if len(row) == 15 and row[4] == "Yes"]
    assert run.corrections()["equipment_delay"][0] == pytest.approx(np.mean(delays_s), abs=1e-18)


def test_a_linear_drift_runs_between_the_middles_of_the_two_runs(short):
    move_calibration(short, "20041027.01", "4.523e-06")  # 36 ns more, two hours later
    run = short.detailed()
    since_s = 45 * 60 + 30 - 37 + np.arange(570)
    expected_s = 4487e-9 + 36e-9 * since_s / 7200
    assert np.abs(run.corrections()["equipment_delay"] - expected_s).max() < 1e-15
    assert np.abs(run.column(10) - expected_s).max() < 0.501e-9 and "linear between" in run.label
    assert np.abs(run.residual_ns() + (expected_s * 1e9 - 4487)).max() < 1.001 and run.err == ""
    assert delay_ns(short.process(calibration={"equipment_drift": "none"})) == 4487


def misdate(path, row, day):
    edit_rows(path, lambda rows: set_field(rows, 1, lambda at: day + at[8:], slice(row, row + 1)))


@pytest.mark.parametrize("row", [0, 59], ids=["rejected", "valid"])
def test_one_wrong_date_does_not_bring_an_old_run_near(work, row):
    work.simulate(like_short(start="2004-10-26T00:10:00", equipment_change_ns=40), SHORT)
    work.remove("OP_RG_001000")
    misdate(work.files("299_CL_RG")[0], row, "20041026")
    assert delay_ns(work.process()) == 4487


def test_a_wrong_date_in_a_row_that_is_not_used_does_not_hide_a_runs_age(work):
    old = like_short(start="2004-10-26T03:00:00")
    work.simulate(old, like_short(start="2004-10-27T02:00:00", calibration_samples=0))
    work.remove("300_OP")
    before = work.process()
    table = before.path(".TAB").read_bytes()
    misdate(work.files("OP_RG")[0], 0, "20041026")
    after = work.process()
    assert after.verdict() == "check" and after.err == before.err
    assert after.path(".TAB").read_bytes() == table


def test_a_wrong_date_does_not_make_one_recording_of_two(work):
    work.simulate(*(like_short(start=f"2004-10-27T0{hour}:00:00") for hour in (2, 4)))
    misdate(work.files("OP_RG_04")[0], 299, "20041026")
    assert "is counted twice" not in work.process(expect=None).err


def test_a_wrong_date_in_a_run_does_not_tilt_the_drift(work):
    later = like_short(start="2004-10-27T04:00:00", equipment_change_ns=40)
    work.simulate(like_short(start="2004-10-27T02:00:00"), later)
    work.remove("OP_RG_04")
    before_ns = delay_ns(work.process(calibration={"equipment_drift": "linear"}))
    misdate(work.files("CL_RG")[0], 59, "20041026")
    assert delay_ns(work.process(calibration={"equipment_drift": "linear"})) == before_ns > 4490
