"""What one band's faults mean for the other, and which of the two a remedy gives up."""

import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from ifms_range.diagnostics import Flag
from ifms_range.inputs.recordings import DIFFERENTIAL
from ifms_range.residuals import corrected
from tests.faults import TONE_PERIOD_S, shift
from tests.support import INVALID, SHORT, cli, edit_rows, like_short
from tests.trial import days

UNITS = {"RGX": "NN11", "RGS": "NN13"}


@pytest.mark.parametrize(("wrong", "periods"), [("RGS", -1), ("RGX", 1)])
def test_the_band_that_is_to_be_skipped_is_the_one_that_slipped(dual, wrong, periods):
    for path in dual.files(f"{UNITS[wrong]}*OP_RG"):
        shift(path, periods * TONE_PERIOD_S)
    run = dual.process()
    assert set(re.findall(r"`passes\.\w+_(RG.)_\w+\.skip", run.err)) == {wrong}
    assert {kind: run.verdict(kind) for kind in UNITS} == {
        kind: "suspect" if kind == wrong else "check" for kind in UNITS
    }


@pytest.mark.parametrize(
    ("noisy", "noise_ns", "is_carried"),
    [("X/X", 6, False), ("X/X", 12, True), ("X/S", 36, False), ("X/S", 70, True)],
)
def test_the_other_bands_noise_counts_by_the_share_that_enters(work, noisy, noise_ns, is_carried):
    for bands in ("X/X", "X/S"):
        size_ns = noise_ns if bands == noisy else 2.5
        work.simulate(like_short(bands=(bands,), noise_ns=size_ns, correlation_s=0.01))
    log = work.process().path(".LOG", "RGS" if noisy == "X/X" else "RGX").read_text()
    assert ("noise in the other band" in log) is is_carried


def test_an_unchecked_gap_of_the_other_band_marks_the_rows_that_it_corrects(work):
    plan = days.planned(0, [])
    plan.bands, plan.length_s, plan.period_s = ("X/X", "X/S"), 10_800.0, 10.0
    plan.off_km, plan.pericentre = 0.3, 0.5
    day = days.simulate(work.root, plan)
    edit_rows(work.files("NN13*OP_RG")[0], lambda rows: rows[:20] + rows[-20:])
    x_band, s_band = (day.results()[band].assessment for band in "XS")
    assert s_band.segments.unchecked and not x_band.segments.unchecked
    flagged = np.flatnonzero(x_band.flagged[Flag.UNCHECKED_GAP])
    assert flagged.tolist() == list(range(1060, 1080)) and "unchecked gap" in x_band.topics


def test_a_demanded_differential_range_fails_with_the_other_bands_own_error(dual):
    for path in dual.files("NN13*OP_RG"):
        edit_rows(path, lambda rows: [])
    said = dual.refusal(calibration={"differential_range": True})
    assert said.count("no valid sample") == 2


@pytest.mark.parametrize(("storms", "words"), [(3.6, "applied as plasma"), (4.4, "not applied")])
def test_column_9_is_applied_up_to_four_times_what_a_storm_gives(work, storms, words):
    """At this angle from the Sun, neither size is whole tone periods and a storm."""
    work.simulate(like_short(start="2005-06-01T21:00:00", samples=100, bands=("X/X", "X/S")))

    def with_s_band_longer(by_s):
        for path in work.files("NN13*OP_RG"):
            shift(path, by_s)
        return work.process().log

    most_ns = float(
        re.search(r"even a solar storm gives only (\d+) ns", with_s_band_longer(1e-4))[1]
    )
    assert words in with_s_band_longer(storms * most_ns * 1e-9 - 1e-4)


def test_rows_between_the_other_bands_dropouts_get_true_sigmas_at_no_further_cost(work):
    plan = replace(days.planned(0, [days.dropouts]), period_s=2.0, memory_s=0.01, dropouts=150)
    day = days.simulate(work.root, plan)
    with mock.patch.object(corrected, "fit", wraps=corrected.fit) as fit:
        result = day.results()["X"]
    # The fit's cost grows with the cube of the number of seams.
    assert {len(call.args[0].boundaries) for call in fit.call_args_list} == {0}
    in_sigmas = day.errors_s(result) / result.points.sigma_s
    has_both = result.points.source == DIFFERENTIAL
    for rows in (has_both, ~has_both):
        # The root mean square of a hundred errors is itself uncertain by 7 %.
        assert rows.sum() > 90
        assert np.sqrt(np.mean(in_sigmas[rows] ** 2)) == pytest.approx(1, abs=0.2)


def warning_of(run, kind, words):
    (warning,) = (line for line in run.messages() if f"_{kind}_" in line and words in line)
    return warning


def take_line(work, warning, choice=0):
    """Append one of the lines that a warning offers, and process again."""
    options = work.root / "options.yaml"
    line = re.findall(r"`(passes\.[^`]*)`", warning)[choice]
    options.write_text(f"{options.read_text()}{line}\n")
    return cli("process", options, "--output", work.root / "again", folder=work.root / "again")


def test_neither_of_two_units_a_tone_period_apart_corrects_the_other_band(work):
    work.simulate(
        like_short(error_s=lambda _: -TONE_PERIOD_S),
        like_short(bands=("X/X", "X/S"), units={"X": "2", "S": "3"}),
    )
    run = work.process()
    assert run.verdict("RGS") == "check" and abs(run.residual_ns("RGS")).max() < 2


def test_a_band_is_as_doubtful_as_the_unit_that_corrects_it(work):
    work.simulate(
        like_short(error_s=lambda _: -100e-9),
        like_short(bands=("X/X", "X/S"), units={"X": "2", "S": "3"}),
    )
    run = work.detailed()
    assert run.verdict("RGS") == "check" and abs(run.residual_ns("RGS")).min() > 100
    assert (run.corrections("RGS")["quality"] & Flag.DOUBTFUL_CALIBRATION).all()
    settled = take_line(work, warning_of(run, "RGS", "In the other band"))
    assert settled.verdict("RGS") == "good" and abs(settled.residual_ns("RGS")).max() < 2


def test_a_unit_that_corrects_no_row_passes_no_diagnostic_on(work):
    work.simulate(
        like_short(bands=("X/X", "X/S")), like_short(units={"X": "2"}, calibration_samples=35)
    )
    run = work.process()
    assert "ICL2L02_RGX" in run.err and run.verdict("RGS") == "good"


@pytest.mark.parametrize(("drifting", "sign"), [("X/X", -1), ("X/S", 1)])
def test_a_drift_of_one_band_is_a_diagnostic_in_the_other(work, drifting, sign):
    def drift_s(time_s):
        return sign * 0.8e-9 * np.maximum(time_s - SHORT.time_s[400], 0)

    for bands in ("X/X", "X/S"):
        work.simulate(like_short(bands=(bands,), error_s=drift_s if bands == drifting else None))
    kind, run = "RGS" if drifting == "X/X" else "RGX", work.process()
    assert run.verdict(kind) == "check"
    assert abs(run.residual_ns(kind)[-1]) > 10  # X band's downlink alone takes 8 % of the 160 ns
    settled = take_line(work, warning_of(run, kind, "In the other band"))
    assert "drift" not in settled.err


@pytest.mark.parametrize(("noisy", "is_carried"), [("X/X", True), ("X/S", False)])
def test_noise_in_a_part_of_the_other_band_counts_by_its_share_too(work, noisy, is_carried):
    def noise_s(time_s):
        return (time_s > SHORT.time_s[335]) * np.random.default_rng(0).normal(0, 45e-9, len(time_s))

    for bands in ("X/X", "X/S"):
        error_s = noise_s if bands == noisy else None
        work.simulate(like_short(bands=(bands,), noise_ns=2.5, error_s=error_s))
    log = work.process().path(".LOG", "RGS" if noisy == "X/X" else "RGX").read_text()
    assert bool(re.search(r"other band's noise is \d+ ns in \d+ of 570", log)) is is_carried


def restart_s_band(work, off_s=0.0, **of_both_bands):
    """Its second recording begins a minute after its first has ended."""
    s_band = like_short(bands=("X/S",), samples=270, noise_ns=2.5, seed=2, **of_both_bands)
    again = replace(s_band, start="2004-10-27T00:00:00", samples=300, calibration_samples=0)
    x_band = like_short(noise_ns=2.5, **of_both_bands)
    work.simulate(x_band, s_band, replace(again, error_s=lambda _: off_s))


@pytest.mark.parametrize("off_s", [150e-9, TONE_PERIOD_S])
def test_a_restart_of_the_other_band_must_not_move_column_9(work, off_s):
    restart_s_band(work, off_s)
    run = work.process()
    assert run.verdict() == "check" and abs(run.residual_ns().mean()) < 2
    settled = take_line(work, warning_of(run, "RGX", "takes over"))
    assert "takes over" not in settled.err and abs(settled.residual_ns().mean()) < 2


@pytest.mark.parametrize(
    ("off_s", "verdict"), [(0.0, "good"), (150e-9, "check"), (TONE_PERIOD_S, "suspect")]
)
def test_a_jump_at_a_restart_counts_against_both_recordings(work, off_s, verdict):
    """Near the Sun, a tone period in the later one alone would pass for plasma."""
    restart_s_band(work, off_s, electrons_cm3=8)
    run = work.process()
    tables = sorted(work.out.glob("*_RGS_*.TAB"))
    assert len(tables) == 2
    for table in tables:
        assert f"Verdict: {verdict}" in " ".join(table.with_suffix(".LBL").read_text().split())
        assert (np.loadtxt(table, usecols=6) == INVALID).all() == (verdict == "suspect")
    if off_s:
        options, skip = work.root / "options.yaml", re.findall(r"`(\S*\.skip[^`]*)`", run.err)[0]
        options.write_text(f"{options.read_text()}{skip}\n")
        cli("batch", options)
        assert "VERDICT: GOOD" in tables[0].with_suffix(".LOG").read_text()


def test_a_slip_of_s_band_that_the_solar_wind_cancels_does_not_cost_x_band_its_rows(work):
    work.simulate(like_short(bands=("X/X", "X/S"), noise_ns=2.5, electrons_cm3=20))
    for path in work.files("NN13*OP_RG"):
        shift(path, -TONE_PERIOD_S)
    run = work.process()
    assert {kind: run.verdict(kind) for kind in UNITS} == {"RGX": "check", "RGS": "suspect"}
    assert (run.column(7) != INVALID).all()


def test_plasma_that_grows_through_a_restart_is_no_jump(work):
    """One TECU a second is 0.24 ns a second in column 9, as in a mass ejection."""
    restart_s_band(work, plasma_tecu=lambda time_s: np.maximum(time_s - SHORT.time_s[0], 0))
    run = work.process()
    measured_ns = run.column(9)[run.column(9) != INVALID] * 1e9
    assert np.ptp(measured_ns) > 100 and "step in the other band" not in run.log


X_PASS = "M32ICL1L02_RGX_043002355_00"


def test_a_pass_that_ignores_the_other_bands_files_is_not_corrected_with_them(dual):
    for path in dual.files("NN13*OP_RG"):
        shift(path, 300e-9)
    run = dual.process(passes={X_PASS: {"ignore": ["raw/NN13_*"]}})
    assert abs(run.residual_ns().mean()) < 2 and "other_band " not in run.log


def test_ignoring_a_part_of_the_other_bands_files_gets_a_remedy(dual):
    run = dual.process(passes={X_PASS: {"ignore": ["raw/NN13_*OP_RG*0001.raw"]}})
    (warning,) = (line for line in run.messages() if "but is processed together with" in line)
    settled = take_line(dual, warning)
    assert "but is processed together with" not in settled.err and len(settled.rows("RGS")) == 270
