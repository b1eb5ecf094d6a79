"""Each kind of fault gets its verdict, its flags and its explanation, and a sound pass none."""

import json

import ccsds_ndm
import numpy as np
import pytest

import ifms_range
from ifms_range.diagnostics import Flag
from tests import faults, orbits
from tests.faults import TONE_PERIOD_S, shift
from tests.support import INVALID, SHORT, cli, edit, edit_rows, like_short, set_field
from tests.trial import faulty

EXTRAS = {"output": {"extras": ["corrections", "normal_points", "tdm"]}}
SPAN_S = (SHORT.time_s[0] - 9000, SHORT.time_s[-1] + 3000)
FAR_FROM_THE_SUN = "2005-04-20T22:00:00"


@pytest.fixture
def noisy(work):
    work.simulate(like_short(samples=1500, per_file=1500, noise_ns=2.5, correlation_s=0.01))
    return work


def rows_with(run, flag, kind="RGX"):
    return np.flatnonzero(run.corrections(kind)["quality"] & flag).tolist()


def shift_all(work, by_s, part="OP_RG"):
    for path in work.files(part):
        shift(path, by_s)


@pytest.mark.usefixtures("blank_plots")
def test_the_verdict_is_the_same_everywhere(short):
    shift_all(short, 64 * TONE_PERIOD_S)
    sections = {"output": {"extras": ["report", "tdm", "pds4", "normal_points"]}}
    run = short.process(**sections)
    assert "verdict   suspect (large residual)" in run.out and run.verdict() == "suspect"
    assert "+64.00 tone periods" in run.err and "Verdict: suspect (large residual)." in run.label
    assert "Verdict: suspect" in run.path(".xml").read_text()
    assert '"verdict suspect">Suspect' in run.path(".HTML").read_text()
    assert (
        run.points().meta["verdict"] == "suspect"
        and (run.points()["quality"] == Flag.LARGE_RESIDUAL).all()
    )
    (table,) = ifms_range.process(short.options(), output=short.root / "api")
    said = run.err.replace("\n  ", " ")  # the terminal has each remedy on a line of its own
    assert table.meta["verdict"] == "suspect" and all(w in said for w in table.meta["warnings"])
    (outcome,) = json.loads(cli("batch", short.options(), "--json").out)["passes"]
    assert (outcome["verdict"], outcome["warnings"]) == ("suspect", table.meta["warnings"])


@pytest.mark.parametrize(("limit_m", "verdict"), [(1600, "good"), (1400, "suspect")])
def test_the_residual_limit_is_one_way(short, limit_m, verdict):
    shift_all(short, 10e-6)
    assert short.process(quality={"residual_limit_m": limit_m}).verdict() == verdict


@pytest.mark.parametrize(
    ("off_s", "verdict"), [(12e-6, "check"), (15e-6, "suspect"), (-19e-6, "suspect")]
)
def test_a_large_residual_shows_through_an_unknown_delay(short, off_s, verdict):
    short.remove("_CL_")
    shift_all(short, off_s)
    run = short.process()
    assert run.verdict() == verdict and (run.column(12) == INVALID).all()


@pytest.mark.parametrize(("late_s", "words"), [(1, "that much late"), (-2.5, "that much early")])
@pytest.mark.parametrize("is_calibrated", [True, False])
def test_late_tags_are_explained(noisy, late_s, words, is_calibrated):
    if not is_calibrated:
        noisy.remove("_CL_")
    faults.tag_late(noisy.files("OP_RG")[0], late_s)
    run = noisy.process()
    assert f"A shift of {abs(late_s):.3f} s in time explains it" in run.err and words in run.err


def test_an_orbit_off_along_its_track_is_explained(noisy):
    orbits.write(noisy.spice / "orbit.bsp", *SPAN_S, late_s=4)
    said = noisy.process(quality={"residual_limit_m": 100}).err
    assert "late along its track" in said and float(
        said.split("A shift of ")[1][:5]
    ) == pytest.approx(4, abs=0.1)


def test_another_orbit_that_fits_better_is_named(short):
    wrong = orbits.write(short.root / "wrong.bsp", *SPAN_S, shift_km=3000)
    run = short.process(inputs={"kernels": ["spice", str(wrong)]})
    assert run.verdict() == "suspect" and "fits better: orbit.bsp leaves 0 m" in run.err


@pytest.mark.parametrize(
    ("slipped", "sound", "periods"), [("S", "X", 1), ("S", "X", -2), ("X", "S", -1)]
)
def test_a_band_that_has_slipped_throughout_is_not_carried_into_the_other(
    work, slipped, sound, periods
):
    work.simulate(like_short(start=FAR_FROM_THE_SUN, bands=("X/X", "X/S"), noise_ns=2.5))
    shift_all(work, periods * TONE_PERIOD_S, f"NN1{1 if slipped == 'X' else 3}*OP_RG")
    run = work.detailed()
    assert (run.verdict(f"RG{slipped}"), run.verdict(f"RG{sound}")) == ("suspect", "check")
    assert abs(run.residual_ns(f"RG{sound}").mean()) < 1.5 and "one band has slipped" in run.err
    assert set(run.corrections(f"RG{sound}")["plasma_source_down"]) == {"klobuchar"}


@pytest.mark.parametrize(
    ("start", "tecu", "verdict"),
    [
        (SHORT.start, 4000, "good"),
        (FAR_FROM_THE_SUN, 500, "good"),
        (FAR_FROM_THE_SUN, 1200, "check"),
        (FAR_FROM_THE_SUN, 2700, "check"),
    ],
)
def test_what_plasma_can_cause_depends_on_the_angle_from_the_sun(work, start, tecu, verdict):
    work.simulate(like_short(start=start, bands=("X/X", "X/S"), plasma_tecu=lambda t: t * 0 + tecu))
    run = work.process()
    assert run.verdict() == verdict and np.abs(run.residual_ns()).max() < 1.001


@pytest.mark.parametrize(
    ("start", "flagged"), [(1100, range(1070, 1370)), (400, range(1370)), (750, range(1370))]
)
def test_a_short_late_side_of_a_slip_is_flagged_or_else_both(noisy, start, flagged):
    faults.lose_lock(noisy.files("OP_RG")[0], slice(start, start + 100))
    shift(noisy.files("OP_RG")[0], TONE_PERIOD_S, slice(start, None))
    run = noisy.process(**EXTRAS)
    assert run.verdict() == "suspect" and "+1 tone periods" in run.err
    assert rows_with(run, Flag.DOUBTFUL_STEP) == list(flagged)
    points = run.points()
    slipped = points["residual"] > 400e-9
    assert np.abs(points["residual"] - slipped * TONE_PERIOD_S).max() < 1.5e-9
    assert (points["quality"][slipped] == Flag.DOUBTFUL_STEP).all()
    assert not rows_with(run, Flag.OUTLIER)
    assert points["sigma"].max() < 0.5e-9  # the noise alone gives the shortest point 0.35 ns
    assert run.corrections()["residual"][-1] > 900e-9  # never repaired


@pytest.mark.parametrize("length", [1, 3, 59, 400])
def test_a_burst_of_any_length_is_flagged_and_kept_out_of_the_exports(noisy, length):
    shift(noisy.files("OP_RG")[0], 300e-9, slice(500, 500 + length))
    run = noisy.process(**EXTRAS)
    assert rows_with(run, Flag.OUTLIER) == list(range(470, 470 + length))
    assert run.verdict() == ("good" if length < 4 else "check") and (run.err == "") == (length < 4)
    assert np.abs(run.points()["residual"]).max() < 1e-9 and len(run.rows()) == 1470
    segment = ccsds_ndm.from_file(str(run.path(".TDM"))).body.segments[0]
    assert len(segment.data.observations) == 1470 - length
    assert f"WITHHELD: {length} of 1470" in " ".join(segment.metadata.comment)


def test_one_outlying_sample_moves_no_headline_figure(noisy):
    shift(noisy.files("OP_RG")[0], 7e-3, slice(500, 501))
    run = noisy.process()
    assert float(run.out.split("about a line ")[1][:4]) == pytest.approx(2.5, abs=0.15)
    assert abs(float(run.out.split("mean ")[1][:5])) < 0.3 and run.verdict() == "good"


def test_a_lost_band_makes_no_outlier_and_no_larger_sigma(work):
    white = {"noise_ns": 2.5, "correlation_s": 0.01, "plasma_tecu": lambda t: t * 0 + 1400}
    work.simulate(like_short(samples=1500, **white))
    alone_s = work.process(**EXTRAS).points()["sigma"]
    work.simulate(like_short(bands=("X/S",), samples=700, weather=False, seed=2, **white))
    run = work.process(**EXTRAS)
    assert not rows_with(run, Flag.OUTLIER) and rows_with(run, Flag.FALLBACK_MODEL) == list(
        range(670, 1470)
    )
    sigma_s = run.points()["sigma"]
    assert list(sigma_s[-2:]) == pytest.approx(list(alone_s[-2:]), rel=1e-6, abs=0)
    # The correction takes 1.19 of this band's noise and 0.19 of the other's, which is 1.21 in all.
    assert (sigma_s[:2] < 1.21 * alone_s[:2]).all()
    assert run.verdict() == "check" and "a step of 6" in run.err


def test_an_outlier_of_one_band_stays_out_of_the_other(dual):
    shift(dual.files("NN13*OP_RG")[0], 5e-6, slice(200, 210))
    run = dual.detailed()
    assert np.abs(run.residual_ns()).max() < 12 and not run.corrections()["quality"].any()
    assert rows_with(run, Flag.OUTLIER, "RGS") == list(range(170, 180))


def test_a_jump_of_the_orbit_casts_no_diagnostic_on_the_ranges(noisy):
    patch = orbits.write(noisy.root / "patch.bsp", SHORT.time_s[0] - 700, SPAN_S[1], shift_km=0.05)
    run = noisy.process(inputs={"kernels": ["spice", str(patch)]}, **EXTRAS)
    assert np.ptp(run.residual_ns()) > 200 and run.err == "" and run.verdict() == "good"
    assert not run.corrections()["quality"].any() and run.points()["sigma"].max() < 1e-9


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("<internal_reference> Yes </internal_reference>", "internal_reference is Yes"),
        ("FreqCoherTrs = No ; //", "FreqCoherTrs is No"),
    ],
)
def test_a_header_that_may_mean_unsound_ranges(short, line, words):
    edit(short.files("OP_RG")[1], "^<active_table>", f"{line}\n<active_table>")
    run = short.detailed()
    assert words in run.err and run.verdict() == "check"
    assert rows_with(run, Flag.DOUBTFUL_HEADER) == list(range(270, 570))


def test_an_uplink_that_changes_is_listed(short):
    edit(short.files("OP_RG")[1], "= 6936758152", "= 6936778152")
    run = short.process()
    assert "+20000 Hz in sequence file 1" in run.err and run.verdict() == "check"
    assert "FILE 0: 7166758740" in run.log and "FILE 1: 7166778740" in run.log


def test_the_remedy_for_one_station_moves_no_other(short):
    short.simulate(like_short(start="2004-10-26T11:00:00", antenna="CB1", samples=60))
    assert "catalogue.stations.CB.z_correction_ns: {X/X: ...}" in short.process().err
    run = short.process(catalogue={"stations": {"CB": {"z_correction_ns": {"X/X": 20}}}})
    assert run.err == "" and run.out.count("verdict   good") == 2
    assert short.process(passes={"M62*": {"calibration": {"z_correction_ns": 20}}}).err == ""
    run = short.process(calibration={"z_correction_ns": 20})
    assert run.err.count("one value to CEBREROS and NEW NORCIA") == 2 and "good" not in run.out


def test_rows_below_the_horizon_are_left_out(work):
    work.simulate(like_short(start="2004-10-27T08:30:00", samples=140, period_s=30, acquisition=0))
    run = work.detailed()
    lost = 140 - len(run.rows())
    assert (
        0 < lost < 40
        and f"REJECTED, below the horizon: {lost}" in run.log
        and "below the horizon" in run.err
    )
    assert 0 < run.corrections()["elevation_down"].min() < 0.2


def test_rows_without_an_orbit_are_left_out_until_it_arrives(short, clean_table):
    (short.spice / "orbit.bsp").rename(short.root / "whole.bsp")
    gap_s = SHORT.time_s[0] - 1100
    orbits.write(short.spice / "a.bsp", SPAN_S[0], gap_s)
    orbits.write(short.spice / "b.bsp", gap_s + 100, SPAN_S[1])
    run = cli("batch", short.options(), folder=short.out)
    assert len(run.rows()) == 470 and np.abs(run.residual_ns()).max() < 1.001
    assert "REJECTED, outside the orbit's coverage: 100" in run.log and "100 of 570" in run.err
    assert cli("batch", short.options()).out == ""
    (short.root / "whole.bsp").rename(short.spice / "whole.bsp")
    assert cli("batch", short.options()).err == "" and run.path(".TAB").read_bytes() == clean_table


def test_a_pass_that_mostly_lacks_an_orbit_is_refused(short):
    orbits.write(short.spice / "orbit.bsp", SPAN_S[0], SHORT.time_s[0] - 1100)
    assert "do not cover MARS EXPRESS" in short.refusal()


@pytest.mark.parametrize("part", ["_G2_", "_ME_"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: edit_rows(path, lambda rows: [*rows[:9], rows[9][:2], *rows[10:]]),
        lambda path: edit_rows(path, lambda rows: set_field(rows, 2, "x")),
        lambda path: edit(path, "CarrierLevel|Pressure", "Other"),
        lambda path: path.write_bytes(bytes(range(256))),
    ],
)
def test_a_fault_in_gain_or_weather_never_costs_a_range(short, clean_table, part, spoil):
    spoil(path := short.files(part)[0])
    run = short.process()
    assert [row[6] for row in run.rows()] == [
        row.split()[6] for row in clean_table.decode().splitlines()
    ]
    assert path.name in run.err and (part == "_ME_" or run.verdict() == "good")


@pytest.mark.usefixtures("blank_plots")
def test_the_report_says_how_much_solar_plasma_is_left(short):
    """A line that passes the Sun at p holds pi N AU^2 / p, and the path has 88 % of it."""
    run = short.process(output={"extras": "report"})
    line_tecu = np.pi * 8.8e6 * 1.496e11 / np.sin(np.radians(14)) / 1e16
    expected_ns = 0.88 * line_tecu * 40.3e16 / 299792458 * (7166.76e6**-2 + 8420.22e6**-2) * 1e9
    stated_ns = float(run.path(".HTML").read_text().split("<td>about ")[1].split()[0])
    assert stated_ns == pytest.approx(expected_ns, rel=0.03)


@pytest.mark.parametrize("seed", range(2 * len(faulty.FAULTS)))
def test_a_small_trial_misses_no_fault(seed):
    _, missed_ns, sigmas, _, _, flagged_and_published, *_ = faulty.try_faulty(seed)
    assert not flagged_and_published
    assert missed_ns <= faulty.WRONG_NS or sigmas < faulty.HIDDEN_SIGMAS


@pytest.mark.parametrize("seed", range(12))
def test_a_small_trial_raises_no_false_alarm(seed):
    is_good, flagged, _, samples, _ = faulty.try_sound(10**6 + seed)
    assert is_good and flagged < 0.001 * samples
