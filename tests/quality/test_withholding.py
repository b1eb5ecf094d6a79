"""No product publishes a row that is known to be wrong, and none withholds a sound one."""

import json
import re
import shutil

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.diagnostics import Flag
from tests import faults, orbits
from tests.faults import TONE_PERIOD_S
from tests.support import INVALID, SHORT, cli, edit, like_short, seconds

EXTRAS = {"extras": ["corrections", "normal_points", "tdm", "normal_points_tdm", "tdm_xml"]}
FAR_FROM_THE_SUN = "2005-06-01T21:00:00"  # 78 degrees


def processed(work, **sections):
    return work.process(output=EXTRAS, **sections)


def withheld(run, kind="RGX"):
    return run.column(7, kind) == INVALID


def range_times(run, ending):
    return re.findall(r"^RANGE = (\S+)", run.path(ending).read_text(), re.M)


def add_run_after(work, change_ns, start=SHORT.start, band="X/X", after_s=1800):
    """The simulator puts a calibration run 45 minutes before its pass, which is thrown away."""
    before = set(work.files("OP_"))
    later = timescale.iso(seconds(start) + after_s + 2700)
    work.simulate(like_short(start=later, bands=(band,), equipment_change_ns=change_ns))
    for path in set(work.files("OP_")) - before:
        path.unlink()


@pytest.fixture
def slipped(short):
    """Rows 471 to 570 are a tone period long, and rows 71 to 80 are a burst."""
    first, second = short.files("OP_RG")
    faults.shift(first, 300e-9, slice(100, 110))
    faults.shift(second, TONE_PERIOD_S, slice(200, None))
    return short


def test_every_product_follows_one_decision(slipped):
    run, is_wrong = processed(slipped), np.isin(np.arange(570), np.r_[70:80, 470:570])
    assert (withheld(run) == is_wrong).all() and ((run.column(12) == INVALID) == is_wrong).all()
    assert np.abs(run.residual_ns()[~is_wrong]).max() <= 1.001
    published = [row[1] for row, wrong in zip(run.rows(), is_wrong, strict=True) if not wrong]
    assert range_times(run, ".TDM") == published
    assert run.path("_TDM.XML").read_text().count("<RANGE>") == len(published)
    points = run.points()
    assert (points["withheld"] == (np.abs(points["residual"]) > 900e-9)).all()
    assert range_times(run, "_NP.TDM") == list(points["time"][~points["withheld"]].isot)


def test_nothing_is_lost(slipped):
    run = processed(slipped)
    table = run.corrections()
    assert (run.column(6) > 0).all() and (run.column(8) > 0).all()
    assert (table["withheld"] == withheld(run)).all()
    assert table["residual"][470:].mean() == pytest.approx(TONE_PERIOD_S, abs=1e-9)
    assert (table["quality"][470:] & Flag.DOUBTFUL_STEP).all()


def test_the_terminal_the_log_and_the_label_say_how_many_which_and_why(slipped):
    run = processed(slipped)
    for words in (run.out, run.label, cli("batch", slipped.options()).out):
        assert "110 of 570 rows" in words
        assert "step in rows 471-570" in words and "outliers in rows 71-80" in words
    assert re.search(r"WITHHELD: 110 OF 570 ROWS\s+FOR step\s+IN ROWS 471-570", run.log)


def test_accepting_a_reason_publishes_its_rows_and_no_others(slipped):
    run = processed(slipped, quality={"accept": ["step"]})
    assert np.flatnonzero(withheld(run)).tolist() == list(range(70, 80))
    run = processed(slipped, quality={"accept": ["step", "outliers"]})
    assert not withheld(run).any() and len(range_times(run, ".TDM")) == 570


def test_a_pass_that_cannot_tell_its_sides_apart_gives_no_tdm_and_no_range(short):
    processed(short)
    first, second = short.files("OP_RG")
    faults.shift(first, 300e-9, slice(200, None))
    faults.shift(second, 300e-9)
    run = processed(short)
    assert withheld(run).all() and not [*short.out.glob("*TDM*")]
    cli("verify", short.out)
    cli("summary", short.root / "options.yaml")
    assert "M32ICL1" not in (short.out / "summary/ranges.ecsv").read_text()


def test_verify_holds_a_table_to_the_count_in_its_label(slipped):
    run = processed(slipped)
    cli("verify", slipped.out)
    label = run.path(".LBL")
    label.write_bytes(label.read_bytes().replace(b" 110 ", b" 109 "))
    assert "109 rows are withheld" in cli("verify", label, expect=1).err


def test_compare_sets_withheld_rows_aside_and_says_so(slipped, tmp_path):
    processed(slipped, quality={"accept": ["step", "outliers"]})
    theirs = shutil.copy(next(slipped.out.glob("*RGX*.TAB")), tmp_path / "theirs.tab")
    ours = processed(slipped).path(".TAB")
    (pair,) = json.loads(cli("compare", ours, theirs, "--json").out)["pairs"]
    assert pair["agrees"] and pair["withheld_rows"] == 110 and "A withholds 110" in pair["notes"][0]
    alone = shutil.copy(ours, tmp_path / "without_a_label.tab")
    assert "invalid only in A" in cli("compare", alone, theirs, expect=1).out


def test_the_label_states_the_delays_that_have_no_column(short):
    label = short.process(calibration={"z_correction_sign": "add"}).label
    assert "Transponder delay: 2010.00 ns" in label and "Z-correction: 59.87 ns, added" in label


@pytest.mark.parametrize("orbit_off_km", [0, 0.05])
def test_whole_tone_periods_are_withheld_though_the_orbit_blurs_them(short, orbit_off_km):
    span_s = SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 600
    orbits.write(short.spice / "orbit.bsp", *span_s, late_s=orbit_off_km / 3)
    for path in short.files("OP_RG"):
        faults.shift(path, 1024 * TONE_PERIOD_S)
    assert withheld(processed(short)).all()


def test_late_time_tags_are_withheld(short):
    for path in short.files("OP_RG"):
        faults.tag_late(path, 3)
    run = processed(short)
    assert withheld(run).all() and "time tags" in run.err


@pytest.mark.parametrize("late_s", [2, 10, 40])
def test_a_poor_orbit_withholds_nothing(short, late_s):
    span_s = SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 600
    orbits.write(short.spice / "orbit.bsp", *span_s, late_s=late_s)
    run = processed(short, quality={"residual_limit_m": 100})
    assert run.verdict() == "suspect" and not withheld(run).any()


def test_a_level_residual_that_is_not_whole_periods_withholds_nothing(short):
    for path in short.files("OP_RG"):
        faults.shift(path, 40.5 * TONE_PERIOD_S)
    run = processed(short)
    assert run.verdict() == "suspect" and not withheld(run).any()


@pytest.mark.parametrize("late_s", range(600, 3000, 400))
def test_an_orbit_that_is_ambiguities_off_publishes_no_wrong_count(short, late_s):
    right_s = short.process().column(7)
    span_s = SHORT.time_s[0] - 7200, SHORT.time_s[-1] + 600
    orbits.write(short.spice / "orbit.bsp", *span_s, late_s=late_s)
    run = short.process()
    assert (np.abs(run.column(7) - right_s)[~withheld(run)] < 2e-9).all()


@pytest.mark.parametrize(("apart_ns", "is_withheld"), [(460, False), (480, True), (-942, True)])
def test_runs_over_half_a_tone_period_apart_contradict_each_other(short, apart_ns, is_withheld):
    add_run_after(short, apart_ns)
    run = processed(short)
    assert run.verdict() == ("suspect" if is_withheld else "check")
    assert set(withheld(run)) == {is_withheld}


def test_the_remedy_for_a_contradicted_run_gives_the_right_ranges(short):
    add_run_after(short, 942)
    remedy = re.search(r"later is, `(.*?)`", processed(short).err)[1]
    options = short.options()
    options.write_text(f"{options.read_text()}{remedy}\n")
    run = cli("process", options, folder=short.out)
    assert run.verdict() == "good" and np.abs(run.residual_ns()).max() <= 1.001


def test_the_next_days_run_contradicts_nothing(short):
    add_run_after(short, 942, after_s=23 * 3600)
    assert processed(short).verdict() == "good"


@pytest.mark.parametrize(("change_ns", "verdict"), [(450, "good"), (500, "check"), (7500, "check")])
def test_a_run_far_from_the_known_delay_is_one_to_check_and_no_more(work, change_ns, verdict):
    work.simulate(like_short(equipment_change_ns=change_ns))
    run = processed(work)
    assert run.verdict() == verdict and np.abs(run.residual_ns()).max() <= 1.001
    known = {"stations": {"NN": {"known_equipment_delay_ns": {"X": [4487 + change_ns] * 2}}}}
    assert processed(work, catalogue=known).verdict() == "good"


def test_the_drift_between_two_valid_runs_is_taken_off_by_default(work):
    start_s = SHORT.time_s[0]
    work.simulate(like_short(error_s=lambda time_s: 20e-9 * (time_s - start_s + 2663) / 4500))
    add_run_after(work, 20)
    run = processed(work)
    assert run.verdict() == "good" and np.abs(run.residual_ns()).max() <= 1.001


def test_a_run_that_steps_gives_way_to_a_steady_one(short):
    faults.shift(short.files("_CL_")[0], 200e-9, slice(25, None))
    run = processed(short)
    assert withheld(run).all() and "step in the calibration" in run.out
    add_run_after(short, 0)
    run = processed(short)
    assert run.verdict() == "good" and np.abs(run.residual_ns()).max() <= 1.001


def two_bands(work, s_band_error_ns, uplink="X"):
    bands = (f"{uplink}/X", f"{uplink}/S")
    work.simulate(like_short(start=FAR_FROM_THE_SUN, bands=bands, noise_ns=2.5, electrons_cm3=8))
    for path in work.files("NN13*OP_RG"):
        faults.shift(path, s_band_error_ns * 1e-9)
    return processed(work, quality={"plasma_limit_ns": 30})


@pytest.mark.parametrize(
    ("error_ns", "verdict", "is_applied"),
    [(0, "good", True), (-40, "good", True), (-65, "check", False), (250, "check", True)],
)
def test_column_9_is_applied_unless_negative_and_good_unless_large(
    work, error_ns, verdict, is_applied
):
    run = two_bands(work, error_ns)
    assert run.verdict() == verdict and not withheld(run).any()
    assert set(run.corrections()["plasma_source_down"] == "differential") == {is_applied}


@pytest.mark.parametrize(("uplink", "left_ns"), [("X", 0.96), ("S", 6.8)])
def test_plasma_sigma_covers_the_delay_between_the_bands(work, uplink, left_ns):
    """5 ns in S band moves both ranges by 19 % of that with an X uplink, and by 135 % with S."""
    run = two_bands(work, 5, uplink)
    for kind in ("RGX", "RGS"):
        assert left_ns * 0.98 < run.points(kind)["plasma_sigma"].min() * 1e9 < left_ns * 1.5


def test_a_band_whose_calibration_is_contradicted_corrects_no_other(dual):
    faults.shift(dual.files("NN13*_CL_")[0], -TONE_PERIOD_S)
    add_run_after(dual, 0, band="X/S")
    run = processed(dual)
    assert withheld(run, "RGS").all() and not withheld(run).any()
    assert abs(run.residual_ns().mean()) < 2 and run.verdict() == "check"


def test_over_30_ns_of_solar_plasma_is_not_good_by_default(short):
    options = short.options()
    edit(options, r"quality:\n.*\n", "")
    assert "check (solar plasma)" in cli("process", options).out
