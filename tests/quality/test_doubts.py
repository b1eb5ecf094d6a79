"""Inputs that are well formed and would give a plausible wrong number must not pass in silence."""

import numpy as np
import pytest

from ifms_range import timescale
from tests import gnss_files
from tests.faults import TONE_PERIOD_S, shift
from tests.formats.test_file_forms import meta_kernel
from tests.stages.test_delays import move_calibration
from tests.stages.test_light_time import write_shifted
from tests.stages.test_predict_table import sections, write_table
from tests.stages.test_sensors import write_level_1b
from tests.support import SHORT, edit, edit_rows, set_field


def test_a_slip_of_one_tone_period(short):
    shift(short.files("OP_RG")[1], TONE_PERIOD_S, slice(100, None))
    assert "steps by 942 ns at 2004-10-27T00:01:40" in short.process().err


def test_a_tone_indicator_that_the_table_contradicts(short):
    edit(short.files("OP_RG")[0], "260565407", "260565507")
    assert "RgToneF is 1061683.2 Hz" in short.process().err


def test_calibrations_that_disagree_or_are_implausible(short):
    move_calibration(short, "20041027.03", "5.429e-06")
    assert "942 ns apart" in short.process().err
    edit_rows(short.files("_CL_")[0], lambda rows: set_field(rows, 2, "0"))
    next(path for path in short.raw.iterdir() if "5.429e-06" in path.read_text()).unlink()
    assert "not a plausible equipment delay" in short.process("--force").err


def test_delays_in_microseconds_or_far_from_the_known_ones(short):
    said = short.process(
        calibration={"equipment_delay_ns": 4.487, "transponder_delay_ns": 2200}
    ).err
    assert "only 4.487 ns" in said and "is 2200 ns, but the known value for X/X is 2010 ns" in said


def test_a_calibration_that_cannot_be_read_is_not_replaced_by_an_older_one(short):
    move_calibration(short, "20041026.05")
    short.files("_CL_")[0].write_text("<header>\n<station_id> NN11 </station_id>\n")
    assert "_CL_RG_231000_0000.raw, line 2" in short.refusal()


def test_one_delay_for_both_bands(dual):
    assert "one value for both bands" in dual.process(calibration={"equipment_delay_ns": 4487}).err


def test_a_differential_range_that_no_plasma_gives(dual):
    shift(dual.files("NN13*OP_RG")[1], -TONE_PERIOD_S)
    assert "steps by -94" in dual.process().log
    shift(dual.files("NN13*OP_RG")[0], -TONE_PERIOD_S)
    assert "plasma can only make it positive" in dual.process().log


def test_smoothing_does_not_spread_one_bad_sample(dual):
    chosen = {"differential_smoothing_s": 300}
    clean_ns = dual.process(calibration=chosen).residual_ns()
    shift(dual.files("NN13*OP_RG")[0], 1e-3, slice(200, 201))
    assert np.abs(dual.process(calibration=chosen).residual_ns() - clean_ns).max() < 1.001


def test_a_wrong_year_in_one_row(short):
    edit(short.files("OP_RG")[1], "20041027.000100", "20051027.000100")
    run = short.process()
    assert len(run.rows()) == 569 and "days from the rest" in run.err


def test_rinex_weather_without_a_position(short):
    short.remove("_ME_")
    for name, position in (("aaaa", (0, 0, 0)), ("nnor", gnss_files.NEW_NORCIA_M)):
        content = gnss_files.weather(
            (2004, 10, 26), range(1380, 1440, 5), 985 if any(position) else 1100, position
        )
        (short.iono / f"{name}3000.04m").write_text(content)
        run = short.process(inputs={"weather": "iono"})
        assert (
            ("does not say where" in run.err) == (run.residual_ns().mean() < -2) == (name == "aaaa")
        )


def test_level_1b_weather_may_be_given_as_weather(short):
    short.remove("_ME_")
    write_level_1b(short.root / "M32ICL2L1B_MET_043002250_00.TAB", "55.0  985.0  17.0")
    assert short.process(inputs={"weather": "M32ICL2L1B_MET_043002250_00.TAB"}).err == ""


def test_a_predict_tables_bound_includes_the_rounding_of_its_times(short):
    write_table(short, stamp=lambda t: f"{timescale.ephemeris_seconds(t):.3f}")
    run = short.detailed(**sections(includes_shapiro=True, time_format="ephemeris_seconds"))
    bound_ns = float(run.log.split("MAY BE OFF BY ")[1].split()[0])
    assert 1 < np.abs(run.corrections()["residual"]).max() * 1e9 < bound_ns


def test_a_later_folder_wins_over_an_earlier_folders_meta_kernel(short, clean_table):
    _, tree = meta_kernel(short, "..", "spk/ORBIT.BSP")
    (tree / "spk/ORBIT.BSP").unlink()
    write_shifted(
        tree / "spk/ORBIT.BSP",
        short.spice / "orbit.bsp",
        SHORT.time_s[0] - 9000,
        SHORT.time_s[-1],
        0.1,
    )
    assert (
        short.process(inputs={"kernels": [str(tree), "spice"]}).path(".TAB").read_bytes()
        == clean_table
    )


def test_a_file_that_is_named_must_be_an_input(short):
    (short.root / "notes.txt").write_text("words")
    assert (
        "notes.txt, line 1: is not an IFMS file"
        in short.process(inputs={"ifms": ["raw", "notes.txt"]}, expect=1).err
    )


@pytest.mark.parametrize(
    ("by_s", "rows", "words", "verdict"),
    [
        (TONE_PERIOD_S, slice(19, None), "steps by 942 ns", "suspect"),
        (TONE_PERIOD_S, slice(50, None), "steps by 942 ns", "check"),
        (15e-9, slice(37, None), "steps by 15 ns", "check"),
    ],
)
def test_a_step_inside_the_calibration_run(short, by_s, rows, words, verdict):
    shift(short.files("_CL_")[0], by_s, rows)
    run = short.process()
    assert words in run.err and run.verdict() == verdict


def test_runs_on_either_side_that_differ_by_more_than_a_drift_left_out_may(short):
    move_calibration(short, "20041027.00", "4.530e-06")
    (later,) = (path for path in short.raw.iterdir() if "4.530e-06" in path.read_text())
    assert "43 ns apart" in short.process(calibration={"equipment_drift": "none"}).err
    assert not short.process().err and short.process().column(10).min() > 4500e-9
    ramp_s = iter(np.linspace(0, 40e-9, 60).tolist())
    shift(later, lambda: next(ramp_s))
    run = short.process()
    assert "its delay is not stable" in run.log and set(run.column(10)) == {4487e-9}


def test_near_the_sun_neither_side_of_the_other_bands_slip_is_applied(dual):
    shift(dual.files("NN13*OP_RG")[0], TONE_PERIOD_S, slice(100, None))
    shift(dual.files("NN13*OP_RG")[1], TONE_PERIOD_S)
    run = dual.process()
    assert "Either side may be the right one" in run.err and run.verdict() == "check"
    assert np.abs(run.residual_ns()).max() < 12  # the noise; 180 ns if it were applied


def test_two_deliveries_of_a_rinex_weather_file_that_disagree(short):
    short.remove("_ME_")
    for folder, pressure in (("a", 990.0), ("b", 960.0)):
        (short.root / "met" / folder).mkdir(parents=True)
        content = gnss_files.weather((2004, 10, 26), range(1320, 1440, 5), pressure)
        (short.root / "met" / folder / "nnor3000.04m").write_text(content)
    assert (
        "two deliveries of one file, and disagree" in short.process(inputs={"weather": "met"}).err
    )


def test_data_that_the_station_has_corrected_already(short):
    edit(
        short.files("OP_RG")[0],
        "<header>",
        "<header>\n<rg_data_corrected> Yes </rg_data_corrected>",
    )
    run = short.process()
    assert "rg_data_corrected" in run.err and run.verdict() == "good"


def test_a_file_without_the_receivers_lock_flag(short):
    edit(short.files("OP_RG")[0], "RecF", "Other")
    assert "the receiver's lock is not checked" in short.process().err


def test_a_station_whose_position_the_catalogue_diagnostics(short):
    station = {"position_warning": "it was never surveyed"}
    run = short.process(catalogue={"stations": {"NN": station}})
    assert "is uncertain: it was never surveyed" in run.err and run.verdict() == "check"


def test_a_damaged_run_after_the_pass_costs_only_the_drift(short, clean_table):
    path = move_calibration(short, "20041027.03")
    edit(path, r"(actual_tone_indic> *)\d+", r"\g<1>1")
    run = short.process(calibration={"equipment_drift": "linear"})
    assert "cannot be used for the drift" in run.err
    assert run.path(".TAB").read_bytes() == clean_table


def test_a_z_correction_is_asked_for_under_the_antenna_if_the_options_have_one(short):
    antenna = {"name": "New Norcia 1", "number": 32, "position_m": list(gnss_files.NEW_NORCIA_M)}
    said = short.process(catalogue={"stations": {"NN1": antenna}}).err
    assert "`catalogue.stations.NN1.z_correction_ns:" in said


def test_damaged_files_that_only_add_to_a_pass_cost_no_range(short, clean_table):
    rays = [(minute, 0.1, 10, 40) for minute in range(1430, 1440)]
    content = gnss_files.scintex((2004, 10, 26), rays)
    (short.iono / "nnor3000.04s").write_text(content.replace("> 2004 10 26 23 55", "> 2004 1x"))
    run = short.process()
    assert "nnor3000.04s" in run.err and run.path(".TAB").read_bytes() == clean_table


def test_a_damaged_rinex_weather_file_is_named_and_passed_over(short):
    short.remove("_ME_")
    content = gnss_files.weather((2004, 10, 26), range(1380, 1440, 5), 985, gnss_files.NEW_NORCIA_M)
    (short.root / "nnor3000.04m").write_text(content.replace(" 04 10 26 23 30", " 04 1x 26 23 30"))
    said = short.process(inputs={"weather": "nnor3000.04m"}).err
    assert "A file is not used" in said and "nnor3000.04m, line 12" in said
