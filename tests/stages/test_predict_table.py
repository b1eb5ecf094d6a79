import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.store import logs
from tests.predicting import predict
from tests.support import INVALID, SHORT, cli, edit


def write_table(work, step_s=30, decimals=12, shapiro=True, end_s=900, stamp=timescale.iso):
    time_s = SHORT.time_s[0] + np.arange(-900.0, end_s, step_s)
    truth = predict(work.spice.iterdir(), time_s)
    twlt_s = truth.twlt_s - (not shapiro) * (
        truth.terms_s["shapiro_sun"] + truth.terms_s["shapiro_planets"]
    )
    rows = (
        f"{i} {stamp(t)} 0 {value:.{decimals}f}\n"
        for i, (t, value) in enumerate(zip(time_s, twlt_s, strict=True))
    )
    (work.root / "predict.txt").write_text("SIMULATED predict\nn time other twlt\n" + "".join(rows))


def sections(**table):
    given = {"path": "predict.txt", "time_column": 2, "twlt_column": 4} | table
    return {"inputs": {"kernels": []}, "predict": {"table": given}}


@pytest.mark.parametrize("shapiro", [True, False])
def test_a_table_stands_in_for_the_orbit(short, shapiro):
    write_table(short, shapiro=shapiro)
    run = short.detailed(**sections(includes_shapiro=shapiro))
    # The Shapiro delay is added for the planet. 4300 km from it, on a ray that passes 3.6e7 km
    # from the Sun, the orbiter's differs by up to 39 us x 0.38 x 4300 / 3.6e7, or 1.8 ns.
    assert np.abs(run.corrections()["residual"]).max() < (0.05e-9 if shapiro else 1.8e-9)
    assert (run.column(5) == INVALID).all() and "T Processing with UniBW Predict" in run.log
    assert "may be off" not in run.err and "KD-1" not in run.err


@pytest.mark.parametrize("given", [{}, {"includes_shapiro": None}])
def test_a_table_must_say_whether_it_holds_the_shapiro_delay(short, given):
    write_table(short)
    said = short.refusal(2, **sections(**given))
    for words in ("predict.table.includes_shapiro", "true", "false", "microseconds"):
        assert words in said


def test_a_log_that_does_not_say_so_is_reprocessed_as_it_was_made(short):
    write_table(short, shapiro=False)
    run = short.process(**sections(includes_shapiro=False))
    table = run.path(".TAB").read_bytes()
    assert "includes_shapiro" not in cli("reprocess", run.path(".LOG")).err
    edit(run.path(".LOG"), "includes_shapiro: false", "includes_shapiro: null", count=0)
    again = cli(
        "reprocess", run.path(".LOG"), "--output", short.root / "b", folder=short.root / "b"
    )
    assert "includes_shapiro" in again.err and "ADDED TO THE TABLE" in again.log
    assert again.path(".TAB").read_bytes() == table


@pytest.mark.parametrize(("step_s", "decimals"), [(200, 12), (30, 7)])
def test_a_coarse_table_gets_an_honest_bound(short, step_s, decimals):
    write_table(short, step_s, decimals)
    run = short.detailed(**sections(includes_shapiro=True))
    bound_ns = float(run.log.split("MAY BE OFF BY ")[1].split()[0])
    assert (
        1 < np.abs(run.corrections()["residual"]).max() * 1e9 < bound_ns and "may be off" in run.err
    )


@pytest.mark.parametrize(
    ("time_format", "stamp"),
    [
        ("ephemeris_seconds", lambda t: f"{timescale.ephemeris_seconds(t):.7f}"),
        ("mjd2000", lambda t: f"{timescale.fractional_days(t):.12f}"),
    ],
)
def test_times_as_numbers(short, time_format, stamp):
    write_table(short, stamp=stamp)
    assert "time_format" in short.refusal(**sections(includes_shapiro=True))
    run = short.detailed(**sections(includes_shapiro=True, time_format=time_format))
    assert np.abs(run.corrections()["residual"]).max() < 0.05e-9


def test_a_table_is_never_extrapolated(short):
    write_table(short, end_s=200)
    assert "covers 2004-10-26T23:40:00.000 to 2004-10-26T23:58:00.000" in short.refusal(
        **sections(includes_shapiro=True)
    )
    assert "line 3" in short.refusal(**sections(includes_shapiro=True, twlt_column=3))
    write_table(short, end_s=400)
    run = short.process(**sections(includes_shapiro=True))
    assert run.rows()[-1][1] == "2004-10-27T00:01:30.000" and "209 of 570 samples" in run.err
    assert np.abs(run.residual_ns()).max() < 1.001


def test_the_uplink_reaches_back_as_far_as_a_table_says_though_the_target_is_nearer(short):
    write_table(short)
    edit(short.root / "predict.txt", r" 0 2(\d{3}\.)", r" 0 9\1", count=0)
    run = short.process(**sections(includes_shapiro=True))
    start_s = logs.read(str(run.path(".LOG"))).signal_window.start_s
    assert start_s <= SHORT.time_s[30] - run.column(11)[0]


def test_a_table_that_ends_before_the_pass_is_refused_with_both_spans(short):
    write_table(short, end_s=-60)
    said = short.refusal(**sections(includes_shapiro=True))
    assert "covers 2004-10-26T23:40:00.000 to" in said and "the pass runs from" in said


def test_a_table_is_used_from_its_first_row(short):
    write_table(short)
    table = short.root / "predict.txt"
    lines = table.read_text().splitlines(keepends=True)
    first = next(i for i, line in enumerate(lines) if "T23:55:30.000" in line)
    table.write_text("".join(lines[:2] + lines[first:]))
    assert len(short.process(**sections(includes_shapiro=True)).rows()) == 570
