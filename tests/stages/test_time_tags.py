"""Time tags that two deliveries disagree on, and tags finer than the products print."""

import shutil

import numpy as np
import pytest

from ifms_range import timescale
from tests.inputs.test_deliveries import deliver_again, later
from tests.support import edit, edit_rows, like_short, seconds, set_field


def moved(shift_s):
    def move(stamp):
        whole_s, fraction_s = divmod(round(seconds(stamp) + shift_s, 6), 1)
        iso = timescale.iso(whole_s)[:19].translate(str.maketrans("T", ".", "-:"))
        return iso + f"{fraction_s:.6f}"[1:]

    return move


@pytest.mark.parametrize("shift_s", [0.0002, 0.002, -0.5, 1, 7.3, 3600])
def test_a_pass_delivered_again_with_other_tags_is_refused(short, shift_s):
    paths = deliver_again(short, "OP_RG", 1, moved(shift_s))
    said = short.refusal()
    assert all(path in said for path in paths) and "two deliveries" in said


def test_also_if_its_header_and_its_delays_have_changed(short):
    paths = deliver_again(short, "OP_RG", 1, moved(0.002))
    for path in (short.raw / "v2").iterdir():
        edit(path, r"(<ref_time_tag> *\d{8}\.\d{6})\.000", r"\1.002")
        edit_rows(path, lambda rows: set_field(rows, 2, later))
    said = short.refusal()
    assert all(path in said for path in paths) and "0.002 s" in said


def test_a_few_retimed_rows_are_left_out_and_a_third_copy_does_not_bring_them_back(short):
    paths = deliver_again(short, "OP_RG*0001", 1, moved(0.002), slice(10, 30))
    shutil.copy(paths[0], short.raw / "copy")
    run = short.process()
    assert len(run.rows()) == 550 and np.abs(run.residual_ns()).max() < 1.001
    assert paths[1] in run.err and run.verdict() == "check"


def test_a_copy_is_not_retimed_though_its_delays_repeat_and_its_period_varies(short):
    edit_rows(short.files("OP_RG")[1], lambda rows: rows[:40] + rows[40::5])
    edit_rows(short.files("CL_RG")[0], lambda rows: set_field(rows, 2, "4.487e-06"))
    table = short.process().path(".TAB").read_bytes()
    deliver_again(short, "_RG_", 0, str)
    run = short.process()
    assert run.path(".TAB").read_bytes() == table and run.verdict() == "good"


@pytest.mark.parametrize("part", ["_ME_*0000", "_G2_*0000"])
def test_retimed_weather_and_agc_are_named(short, part):
    paths = deliver_again(short, part, 1, moved(0.002))
    assert all(path in short.process().err for path in paths)


@pytest.mark.parametrize(("fraction", "printed"), [("250400", "250"), ("250600", "251")])
def test_a_range_holds_for_the_time_that_is_printed(short, fraction, printed):
    def products(start, correction_s):
        short.remove("_MEX1_")
        shutil.rmtree(short.out, ignore_errors=True)
        short.simulate(like_short(start=f"2004-10-26T23:55:00.{start}"))
        for path in short.files("OP_RG"):  # the simulator writes milliseconds
            edit_rows(path, lambda rows: set_field(rows, 1, moved(correction_s)))
        run = short.process(output={"extras": ["corrections", "normal_points", "tdm"]})
        lines = run.path(".TDM").read_text().splitlines()
        ranges_s = [float(line.split()[-1]) for line in lines if line.split()[:1] == ["RANGE"]]
        tables = (run.corrections(), run.points())
        values_s = [run.column(7), ranges_s, *(np.array(each["calibrated"]) for each in tables)]
        return [row[1] for row in run.rows()], np.concatenate(values_s)

    times, values_s = products(fraction, float(f".{fraction}") - float(f".{printed}"))
    expected_times, expected_s = products(printed, 0)
    assert times == expected_times and np.abs(values_s - expected_s).max() < 1.001e-9


def test_the_log_counts_a_missing_sample_as_a_gap_at_any_period(work):
    work.simulate(like_short(samples=100, period_s=10, acquisition=0))
    edit_rows(work.files("OP_RG")[0], lambda rows: rows[:50] + rows[51:])
    assert "GAPS: 1\n" in work.process().log
