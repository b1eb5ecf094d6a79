"""Column 9 against what plasma can give, and one unit against another, from both sides."""

import numpy as np
import pytest

from ifms_range.errors import InputError
from ifms_range.physics import plasma
from ifms_range.quality import other_receivers
from ifms_range.residuals import corrected
from ifms_range.residuals.series import Change
from ifms_range.stages import band_screening, rtlt
from ifms_range.stages.rtlt import Differential
from tests.altering import altered, topics
from tests.faults import TONE_PERIOD_S
from tests.support import edit_rows

ROWS = np.arange(570)


@pytest.fixture
def pair(solved):
    """Each band with its fit."""
    return {name: (each.solution, each.assessment.segments) for name, each in solved.items()}


def screened(ours, theirs, differential=None):
    (band, own), (other, their_fit) = ours, theirs
    differential = differential or rtlt.differential(band, [other])
    found = {band.ranging_pass.name: own, other.ranging_pass.name: their_fit}
    return band_screening.screen(band, [other], [], differential, found, {})


def longer(band_and_fit, by_ns, **of_the_fit):
    band, found = band_and_fit
    band = altered(band, observed__excess_s=lambda excess_s: excess_s + by_ns * 1e-9)
    return band, altered(found, **of_the_fit)


def storm_ns(band):
    """As docs/verdict.md has it."""
    tecu = 8 * 8.8 * band.prediction.down.solar_wind_tecu.max() + 450
    return (plasma.delay_s(tecu, 2296.42e6) - plasma.delay_s(tecu, 8420.22e6)) * 1e9 + 50


def with_column_9(pair, seen_ns, angle_deg=None):
    band, found = pair["X"]
    if angle_deg:
        band = altered(band, prediction__down__sun_angle_deg=np.full(570, angle_deg))
    differential = Differential(np.full(570, seen_ns * 1e-9), np.ones(570, dtype=int))
    return screened((band, found), pair["S"], differential)


@pytest.mark.parametrize("margin_ns", [-0.1, 0.1])
def test_column_9_is_not_applied_below_twice_its_uncertainty(pair, margin_ns):
    """That is 5 ns between the bands, and 3.5 ns of noise that 570 s of samples reduce."""
    below = with_column_9(pair, -2 * np.hypot(5, 3.5 / np.sqrt(1 + 569 / 30)) - margin_ns)
    assert below.trusted.any() == (not below.diagnostics) == (margin_ns < 0)
    above = with_column_9(pair, storm_ns(pair["X"][0]) + margin_ns)
    assert above.trusted.all() and topics(above.diagnostics) == {"unusual plasma": "check"}


@pytest.mark.parametrize(("angle_deg", "is_applied"), [(4.9, True), (5.1, False)])
def test_within_5_degrees_of_the_sun_column_9_has_no_upper_bound(pair, angle_deg, is_applied):
    assert with_column_9(pair, 1e6, angle_deg).trusted.all() == is_applied


@pytest.mark.parametrize(
    ("x_ns", "s_ns", "blamed"),
    [(2400, -7600, "S"), (2600, -7400, None), (7400, -2600, None), (7600, -2400, "X")],
)
def test_a_band_three_times_as_far_from_the_prediction_is_blamed(pair, x_ns, s_ns, blamed):
    moved = {"X": longer(pair["X"], x_ns), "S": longer(pair["S"], s_ns)}
    for ours, theirs in ("XS", "SX"):
        (diagnostic,) = screened(moved[ours], moved[theirs]).diagnostics
        assert diagnostic.severity.word == ("check" if blamed == theirs else "suspect")
        assert (
            f"The {blamed} band is much" in diagnostic.cause
            if blamed
            else "much" not in diagnostic.cause
        )


def test_the_other_bands_outliers_do_not_judge_column_9(pair):
    is_outlier = ROWS >= 200
    screening = screened(pair["X"], longer(pair["S"], -5000.0 * is_outlier, outlier=is_outlier))
    assert not screening.diagnostics and np.array_equal(screening.trusted, ~is_outlier)


def with_a_step(band_and_fit, height_ns, from_row=400):
    later, step = from_row <= ROWS, Change(from_row - 1, from_row, height_ns, 1.0, 0.0, True)
    return longer(
        band_and_fit,
        height_ns * later,
        level_s=height_ns * 1e-9 * later,
        on_a_doubtful_side=later,
        slips=[step],
    )


@pytest.mark.parametrize(
    ("height_ns", "angle_deg", "is_open"), [(942, 78, False), (460, 9, False), (480, 9, True)]
)
def test_the_other_bands_slip_is_left_open_if_plasma_could_give_either_side(
    pair, height_ns, angle_deg, is_open
):
    band, found = pair["X"]
    band = altered(band, prediction__down__sun_angle_deg=np.full(570, float(angle_deg)))
    screening = screened((band, found), with_a_step(pair["S"], height_ns))
    assert topics(screening.diagnostics) == {
        "step in the other band": "check" if is_open else "good"
    }
    assert np.array_equal(screening.trusted, (ROWS < 400) & (not is_open))


def test_column_9_is_judged_on_each_side_of_a_bands_own_step(pair):
    """Most rows are beyond the step, and would condemn the sound ones."""
    screening = screened(with_a_step(pair["X"], 942, from_row=200), pair["S"])
    assert not screening.diagnostics and np.array_equal(screening.trusted, ROWS < 200)


def test_rows_beyond_a_bands_own_step_do_not_vouch_for_a_side_of_the_others(pair):
    screening = screened(with_a_step(pair["X"], 942), with_a_step(pair["S"], 942))
    assert np.array_equal(screening.trusted, ROWS < 400)


def test_a_band_without_a_valid_row_corrects_nothing(pair):
    other, found = with_a_step(pair["S"], 942)
    screening = screened(pair["X"], (other, altered(found, on_a_doubtful_side=ROWS >= 0)))
    assert topics(screening.diagnostics) == {"step in the other band": "check"}


def test_the_other_bands_noise_is_given_with_its_size(pair):
    noisy = longer(pair["S"], 0, model__noise__variances_ns2=np.array([60.0**2, 0, 0, 0, 0, 0]))
    (diagnostic,) = screened(pair["X"], noisy).diagnostics
    assert "noise is 60 ns" in diagnostic.cause


def test_a_partner_that_meets_few_rows_does_not_keep_the_next_from_correcting(pair):
    (band, own), (other, theirs) = pair["X"], pair["S"]
    partner = np.where(ROWS < 10, 1, 2)
    found = {band.ranging_pass.name: own, other.ranging_pass.name: theirs}
    screening = band_screening.screen(
        band, [other, other], [], Differential(np.zeros(570), partner), found, {}
    )
    assert np.array_equal(screening.trusted, partner == 2)


@pytest.mark.parametrize(("met", "is_used"), [(19, False), (20, True)])
def test_half_the_rows_of_a_short_pass_are_enough_to_correct_with(dual, met, is_used):
    for unit, count in (("NN11", 40), ("NN13", met)):
        first, second = dual.files(f"{unit}*OP_RG")
        edit_rows(first, lambda rows, count=count: rows[30 : 30 + count])
        second.unlink()
    assert ("too few to correct any" not in dual.process().log) is is_used


@pytest.mark.parametrize(
    ("later_s", "is_near"), [(-575, False), (-574, True), (574, True), (575, False)]
)
def test_a_partner_counts_if_it_has_samples_within_5_s_of_the_pass(pair, later_s, is_near):
    band, other = pair["X"][0], pair["S"][0]
    other = altered(other, measurement__samples__time_s=lambda time_s: time_s + later_s)
    assert (
        len(band_screening.with_partners(band, {other.ranging_pass.name: other}, {})[1]) == is_near
    )


def test_an_unreadable_partner_does_not_hide_the_next(pair):
    band, other = pair["X"][0], pair["S"][0]
    partners = (altered(other.ranging_pass, name="BROKEN"), other.ranging_pass)
    band = altered(band, measurement__ranging_pass__partners=partners)
    errors = {"BROKEN": InputError("is damaged", "Fetch it.")}
    assert len(band_screening.with_partners(band, {other.ranging_pass.name: other}, errors)[1]) == 1


def test_the_corrected_residual_is_fitted_with_the_x_bands_level_and_a_seam_at_each_step(pair):
    level_db, label = np.linspace(30, 40, 570), (ROWS >= 301).astype(int)
    for band in (
        altered(pair["X"][0], measurement__samples__loop_snr_db=level_db),
        altered(pair["S"][0], others__0__measurement__samples__loop_snr_db=level_db),
    ):
        series = corrected._series_of(band, ROWS[100:], label)
        assert series.loop_snr_db == pytest.approx(level_db[100:])
        assert series.boundaries.tolist() == [201]


def test_its_own_outliers_stay_out_of_that_fit(pair):
    (band, found), is_outlier = pair["X"], (ROWS >= 200) & (ROWS < 300)
    band = longer(pair["X"], 30.0 * is_outlier)[0]
    curve_s, _ = corrected.curve_and_noise(band, altered(found, outlier=is_outlier))
    assert np.ptp(curve_s) < 1e-9  # the pass has no noise


def against_a_twin(pair, apart_ns, noise_ns=1.0):
    variances_ns2 = np.array([noise_ns**2, 0, 0, 0, 0, 0])
    twin, found = longer(pair["X"], 0, model__noise__variances_ns2=variances_ns2)
    twin = altered(twin, measurement__ranging_pass__name="TWIN")
    lacking = altered(twin, measurement__ranging_pass__name="LACKING", delays__z_s=np.nan)
    band = longer(pair["X"], apart_ns)[0]
    band = altered(band, measurement__ranging_pass__twins=(lacking.ranging_pass, twin.ranging_pass))
    ranged = {each.ranging_pass.name: each for each in (band, twin, lacking)}
    return list(other_receivers.compare_units(band, ranged, dict.fromkeys(ranged, found)))


@pytest.mark.parametrize(
    ("apart_ns", "noise_ns", "verdict"),
    [
        (29, 1, None),
        (31, 1, "check"),
        (70, 10, None),  # five times the noise of a difference is 70.7 ns
        (72, 10, "check"),
        (0.49e9 * TONE_PERIOD_S, 1, "check"),
        (0.51e9 * TONE_PERIOD_S, 1, "suspect"),
    ],
)
def test_two_units_may_be_30_ns_or_five_times_their_noise_apart(pair, apart_ns, noise_ns, verdict):
    diagnostics = against_a_twin(pair, apart_ns, noise_ns)
    assert topics(diagnostics).get("units disagree") == verdict
    assert all(("tone periods" in each.cause) == (verdict == "suspect") for each in diagnostics)


def test_units_are_compared_by_the_median_of_ten_samples(pair):
    assert not against_a_twin(pair, 100.0 * (ROWS % 10 < 4))
    (diagnostic,) = against_a_twin(pair, 100.0 * ((ROWS >= 100) & (ROWS < 106)))
    assert "in 10 of 570 samples" in diagnostic.cause


@pytest.mark.parametrize(("count", "words"), [(280, "21:00:30.000, 2005"), (290, ".skip: ")])
def test_a_unit_that_is_off_in_most_of_the_pass_is_to_be_skipped(pair, count, words):
    (diagnostic,) = against_a_twin(pair, 100.0 * (count > ROWS))
    assert words in diagnostic.remedy.replace('"', "")
