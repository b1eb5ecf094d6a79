"""Thresholds that the manual states, each from both sides; and inputs that are seldom met."""

import itertools
import shutil
from unittest import mock

import numpy as np
import pytest

from ifms_range.diagnostics import Flag, Provenance
from ifms_range.physics.geometry import Site
from ifms_range.residuals import doppler_check
from ifms_range.simulate.demo import write_orbit
from ifms_range.stages import samples, weather
from tests import faults, orbits
from tests.stages.media import add_ionex, sources
from tests.stages.test_predict_table import sections, write_table
from tests.support import SHORT, edit, edit_rows, like_short, set_field


@pytest.mark.parametrize(("rows", "verdict"), [(29, "check"), (30, "good")])
def test_a_full_calibration_run_has_30_samples(work, rows, verdict):
    work.simulate(like_short(samples=60))
    edit_rows(work.files("CL_RG")[0], lambda all_rows: all_rows[-rows:])
    assert work.process().verdict() == verdict


@pytest.mark.parametrize(("hour", "verdict"), [("13", "check"), ("14", "good")])
def test_a_calibration_run_is_old_after_ten_hours(short, hour, verdict):
    edit(short.files("CL_RG")[0], r"(20041026\.)23", rf"\g<1>{hour}", count=0)
    assert short.process().verdict() == verdict


@pytest.mark.parametrize(("rise_ns", "verdict"), [(8, "good"), (25, "check")])
def test_a_calibration_run_must_be_level_to_10_ns(work, rise_ns, verdict):
    work.simulate(like_short(samples=60, noise_ns=2.5, correlation_s=0.01, calibration_samples=240))
    rise_s = iter(np.linspace(0, rise_ns * 1e-9, 240))
    edit_rows(
        work.files("CL_RG")[0],
        lambda rows: set_field(
            rows, 2, lambda s: f"{float(s) + next(rise_s):.12e}", slice(-240, None)
        ),
    )
    run = work.process()
    assert run.verdict() == verdict and ("is not constant" in run.err) == (verdict == "check")


def test_rows_that_are_days_from_the_rest_are_left_out(short):
    def misdated(rows):
        return set_field(rows, 1, lambda stamp: stamp.replace("1027.", "1029."), slice(-5, None))

    edit_rows(short.files("OP_RG")[-1], misdated)
    read = samples.read_samples([str(path) for path in short.files("OP_RG")], Provenance(), "NAME")
    assert len(read.time_s) == 570 - 5 and read.rejected["time stamp days from the rest"] == 5


def test_a_linear_drift_without_a_second_run_changes_nothing(short, clean_table):
    run = short.process(calibration={"equipment_drift": "linear"})
    assert run.path(".TAB").read_bytes() == clean_table


def test_a_unit_that_is_not_calibrated_is_not_held_against_another(short):
    for path in short.files("OP_RG"):
        edit(shutil.copy(path, path.with_name(path.name.replace("NN11", "NN12"))), "NN11", "NN12")
    assert "disagree" not in short.process().err


def test_an_s_band_uplink_is_turned_round_by_880_over_221(work):
    """The specification misprints 211, and the simulator would follow such a fault."""
    work.simulate(like_short(bands=("S/X",), samples=60))
    about = work.detailed().corrections().meta
    assert about["downlink_hz"] / about["uplink_hz"] == pytest.approx(880 / 221, rel=1e-12)
    assert "S band up and X band down" in about["pass"]


def test_maps_serve_from_midnight_and_the_log_names_their_mapping(short):
    add_ionex(short, days=[301])
    run = short.detailed()
    assert sources(run.corrections()) == {"klobuchar", "ionex"} and "no value" not in run.log
    assert "MAPPING FUNCTION: single-layer" in run.log


def test_a_pressure_is_reduced_though_the_temperature_is_missing():
    site, content = Site.geodetic(-31.0, 116.0, 300.0), mock.Mock(barometer_height_m=200.0)
    content.columns = {"Pressure": np.array([990.0]), "Temperature": np.array([np.nan])}
    reduced = weather._at_the_antenna("file", content, site, Provenance())
    assert reduced["Pressure"] == pytest.approx(978.3, abs=0.1)  # 11.8 Pa a metre at 13 C


@pytest.mark.parametrize(("rows", "is_used"), [(29, False), (30, True)])
def test_30_samples_of_the_other_band_are_enough_to_correct_with(work, rows, is_used):
    work.simulate(like_short(bands=("X/X", "X/S"), samples=200, acquisition=0))
    edit_rows(work.files("NN13*OP_RG")[0], lambda all_rows: all_rows[:rows])
    assert ("differential" in sources(work.detailed().corrections())) is is_used


def test_an_added_z_correction_is_negative_among_the_corrections(short):
    table = short.detailed(calibration={"z_correction_sign": "add"}).corrections()
    assert table["z_correction"][0] == pytest.approx(-59.87e-9, abs=1e-15)


def test_malformed_rows_and_rows_without_an_orbit_count_together(short):
    """Each is 160 of the 570 rows, and together they are over half."""
    edit_rows(short.files("OP_RG")[0], lambda rows: set_field(rows, 2, "x", slice(100, 260)))
    light_s = short.process().column(6)[0] / 2
    shutil.rmtree(short.out)
    (orbit := short.spice / "orbit.bsp").unlink()
    write_orbit(orbit, SHORT.time_s[0] - 86400, SHORT.time_s[-161] - light_s)
    assert "orbit.bsp" in short.refusal()


def test_a_blank_and_an_impossible_reading_are_each_named():
    journal, possible = Provenance(), {"Pressure": (850.0, 1100.0)}
    for reading in (np.nan, 5.0):
        weather._within_limits("file", {"Pressure": np.array([reading])}, possible, journal)
    blank, low = (each.cause for each in journal.diagnostics)
    assert "the first is blank" in blank and "the first is 5)" in low


def test_a_change_of_rate_at_a_boundary_of_the_orbit_is_no_burn(short):
    boundary_s = SHORT.time_s[300] - short.process().column(6)[300] / 2
    orbits.write(short.spice / "orbit.bsp", boundary_s - 7200, boundary_s + 7200)
    orbits.write(short.spice / "late.bsp", boundary_s, boundary_s + 7200, late_s=0.3)
    run = short.process(inputs={"kernels": ["spice/orbit.bsp", "spice/late.bsp"]})
    assert "burn" not in run.err and "rate changes" not in run.err and run.verdict() == "good"


def test_the_report_and_the_log_say_what_was_taken_off(short):
    corona = [{"density_m3": 4e11, "exponent": 2}]
    run = short.process(
        calibration={"corona": corona}, output={"extras": ["corrections", "report"]}
    )
    assert f"CORONA MODEL: UP TO {run.corrections()['corona'].max() * 1e9:.3f} ns" in run.log
    assert "Calibrated minus predicted" in run.path(".HTML").read_text()


def test_a_run_on_another_uplink_is_named_with_the_difference(short):
    edit(short.files("CL_RG")[0], "6936758152", "6938758152")
    assert "another uplink, +2.000 MHz" in short.process().err


@pytest.mark.parametrize(("given_ns", "verdict"), [(2069.5, "good"), (2070.5, "check")])
def test_a_given_delay_may_be_60_ns_from_the_catalogues(short, given_ns, verdict):
    assert short.process(calibration={"transponder_delay_ns": given_ns}).verdict() == verdict


@pytest.mark.parametrize(("scatter_ns", "verdict"), [(19.5, "good"), (20.5, "check")])
def test_a_calibration_run_may_scatter_by_20_ns(short, scatter_ns, verdict):
    sigmas = itertools.cycle(np.sqrt(1.5) * np.array([1, 0, -1]))
    faults.shift(short.files("CL_RG")[0], lambda: float(next(sigmas)) * scatter_ns * 1e-9)
    run = short.process()
    assert run.verdict() == verdict and ("scatters by 21 ns" in run.err) == (verdict == "check")


@pytest.mark.parametrize(("decimals", "verdict"), [(9, "good"), (8, "check")])
def test_a_predict_table_is_too_coarse_once_its_error_passes_the_usual_noise(
    short, decimals, verdict
):
    write_table(short, decimals=decimals)
    run = short.process(**sections(includes_shapiro=True))
    assert "may be off by" in run.err and run.verdict() == verdict


def test_a_step_under_half_a_tone_period_does_not_side_with_the_prediction(short):
    """The orbit's error may be as large, so being nearer to it says nothing."""
    for path in short.files("OP_RG"):
        faults.shift(path, 200e-9)
    faults.shift(short.files("OP_RG")[1], -200e-9, slice(200, None))
    doubtful = short.detailed().corrections()["quality"] & Flag.DOUBTFUL_STEP > 0
    assert np.flatnonzero(doubtful).tolist() == list(range(470, 570))


@pytest.mark.parametrize(("gap_row", "spans"), [(10, False), (11, True), (13, True), (14, False)])
def test_a_change_spans_a_gap_that_ends_within_it(gap_row, spans):
    model = mock.Mock(gaps=[mock.Mock(row=gap_row)])
    assert doppler_check.spans_a_gap(model, mock.Mock(before=10, row=13)) is spans
