"""The limits on the geometry, the media, the rows and the residual, each from both sides."""

import re
from unittest import mock

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.diagnostics import CHECK, Diagnostic, Flag
from ifms_range.errors import InputError
from ifms_range.inputs import choices
from ifms_range.inputs.recordings import SOURCES, FileSeries
from ifms_range.inputs.station_files import judge
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.quality import assessment, geometry, media, residual
from ifms_range.residuals import band_series, doppler_check
from ifms_range.residuals.segments import RateChange
from ifms_range.residuals.series import Change
from ifms_range.spice.index import kernel_left_out
from ifms_range.spice.prediction import SegmentBoundaries
from ifms_range.stages import band_screening, predict
from tests.altering import altered, topics, with_options
from tests.faults import AMBIGUITY_S, TONE_PERIOD_S
from tests.support import ROOT

ROWS = np.arange(570)


@pytest.fixture
def band(solved):
    return solved["X"].solution


def flagged(diagnostics, flag):
    return sum(each.rows.sum() for each in diagnostics if each.flag is flag)


def test_the_flags_have_the_values_that_products_have_stored():
    section = (ROOT / "docs/products.md").read_text().partition("| Value | Flag |")[2]
    in_the_manual = re.findall(r"\| (\d+) (?=\|)", section.partition("\n\n")[0])
    values = [flag.value for flag in Flag.__members__.values()]
    assert values == sorted(map(int, in_the_manual)) == [2**bit for bit in range(18)]


def test_a_leg_is_low_under_10_degrees_and_near_the_sun_within_10(band):
    angle_deg = np.where(ROWS < 100, 9.9, 10.1)
    band = altered(
        band,
        prediction__up__sight__elevation_deg=angle_deg,
        prediction__up__sun_angle_deg=angle_deg,
    )
    assert flagged(geometry.diagnostics(band, 0.0), Flag.LOW_ELEVATION) == 100
    assert flagged(media.diagnostics(band), Flag.NEAR_SUN) == 100


def with_a_rate_off_by(band, off_m_s, rate=1e-5):
    """The predicted rate is steady, so that KD-1's lag allows for nothing."""
    kd1 = np.sqrt(1 - rate - off_m_s / RANGE_M_PER_S) - 1 + np.zeros(570)
    return altered(band, measurement__samples__kd1=kd1, prediction__rate=np.full(570, rate))


@pytest.mark.parametrize(
    ("off_m_s", "burns_m_s", "rate", "is_suspect"),
    [
        (0.95, 0, 1e-6, False),
        (1.05, 0, 1e-6, True),
        (2.9, 1, 1e-6, False),
        (3.1, 1, 1e-6, True),
        (2.45, 0, 2e-4, False),  # were KD-1 just minus half the rate, it would be 1.5 m/s off
        (2.55, 0, 2e-4, True),
        (5.0 * (ROWS < 56), 0, 1e-6, False),
        (5.0 * (ROWS < 58), 0, 1e-6, True),
    ],
)
def test_the_rate_may_be_1_m_s_off_in_a_tenth_of_the_samples(
    band, off_m_s, burns_m_s, rate, is_suspect
):
    found = topics(geometry.diagnostics(with_a_rate_off_by(band, off_m_s, rate), burns_m_s))
    assert found == ({"range rate": "suspect"} if is_suspect else {})


@pytest.mark.parametrize(("given", "median_m_s"), [(1, np.nan), (2, 0.5)])
def test_two_values_of_kd1_are_enough_to_check_the_rate(band, given, median_m_s):
    band = with_a_rate_off_by(band, np.where(given > ROWS, 0.5, np.nan))
    assert geometry.rate_mismatch_m_s(band)[0] == pytest.approx(median_m_s, abs=1e-6, nan_ok=True)


def test_a_station_that_is_3_m_off_is_worth_20_ns(band):
    diagnostics = geometry.diagnostics(altered(band, prediction__place__from_catalogue_m=3.0), 0.0)
    assert [round(each.size_ns) for each in diagnostics if each.cause] == [20]


@pytest.mark.parametrize(("spanned_s", "is_named"), [(1799.5, False), (1800.5, True)])
def test_the_weather_may_be_carried_for_half_an_hour(band, spanned_s, is_named):
    band = altered(band, troposphere__weather__spanned_s=np.full((1140, 3), spanned_s))
    assert ("gap in the weather" in topics(media.diagnostics(band))) is is_named


def test_a_forecast_flags_each_row_that_it_serves_on_either_leg(band):
    source = np.where([ROWS < 10, ROWS < 30], SOURCES.index("forecast"), SOURCES.index("ionex"))
    consulted = (FileSeries("forecast", 0, ()), FileSeries("ionex", 1, ()))
    diagnostics = list(
        media.diagnostics(altered(band, plasma__source=source, plasma__consulted=consulted))
    )
    assert flagged(diagnostics, Flag.FORECAST_IONOSPHERE) == 30
    assert "of 2000-01-01 is a forecast, uncertain by 0.0 ns" in diagnostics[0].cause


@pytest.mark.parametrize(("option", "words"), [("auto", "No iono"), ("ionex", "No ionex iono")])
def test_a_lacking_ionosphere_is_named_as_the_options_asked_for_it(band, option, words):
    band = altered(band, plasma__source=np.full((2, 570), SOURCES.index("none")))
    assert next(
        media.diagnostics(with_options(band, "calibration", ionosphere=option))
    ).cause.startswith(words)


@pytest.mark.parametrize(("days", "verdict"), [(13.9, "good"), (14.1, "check")])
def test_the_earths_orientation_may_be_predicted_for_two_weeks(days, verdict):
    assert (
        choices.predicted_earth("a.bpc", 1e8, 1e8 + days * timescale.DAY_S).severity.word == verdict
    )


@pytest.mark.parametrize(("apart_s", "size_ns"), [(2e-9, 2.0), (np.nan, None)])
def test_a_lower_priority_orbit_has_a_size_only_where_both_cover_the_pass(apart_s, size_ns):
    assert choices.lower_priority_orbit("a", "b", "", "", apart_s, "P").size_ns == pytest.approx(
        size_ns
    )


def test_a_kernel_that_was_left_out_is_among_the_logs_errors():
    assert kernel_left_out(InputError("is damaged", "Fetch it.")).is_error


def test_a_mistyped_diagnostic_gets_the_one_nearest_name(band):
    ranging_pass = with_options(band, "quality", accept=("no weathr",)).ranging_pass
    diagnostics = [Diagnostic(CHECK, topic, "A cause.") for topic in ("no weather", "no weathers")]
    *weighed, mistyped = assessment._apply_accept(diagnostics, ranging_pass)
    assert weighed == diagnostics and "If you mean 'no weather'" in mistyped.warning


def test_a_code_is_a_whole_number_from_14_to_24():
    code = np.array([13, 14, 14.4, 14.6, 24, 25])
    valid, rejected = judge({"Code": code, "AmbF": code > 0})
    assert code[valid].tolist() == [14, 24]
    assert rejected == {"code below 14": 1, "impossible code": 3}


def kept(band, lowest_deg, count):
    elevation_deg = np.where(count > ROWS, lowest_deg, 5.0)
    prediction = altered(band.prediction, down__sight__elevation_deg=elevation_deg)
    measurement, _ = predict.keep_predicted(band.measurement, prediction)
    diagnostics = measurement.left_out
    return len(measurement.samples.time_s), list(topics(diagnostics).values())


@pytest.mark.parametrize(
    ("lowest_deg", "expected"),
    [(0.1, (570, [])), (-0.9, (560, ["good"])), (-1.1, (560, ["check"]))],
)
def test_refraction_excuses_rows_down_to_a_degree_below_the_horizon(band, lowest_deg, expected):
    assert kept(band, lowest_deg, 10) == expected


def test_a_pass_is_refused_once_half_of_it_is_below_the_horizon(band):
    assert kept(band, -5.0, 284)[0] == 286
    with pytest.raises(InputError, match=r"_0000\.raw.*below the horizon"):
        kept(band, -5.0, 285)


def about_the_residual(solved, residual_s, alternatives=(), band_changes=None, **of_the_fit):
    band = altered(solved["X"].solution, **band_changes or {})
    band = altered(band, observed__twlt_s=lambda twlt_s: twlt_s - band.residual_s + residual_s)
    found = altered(solved["X"].assessment.segments, **of_the_fit)
    return {
        each.name: each
        for each in residual.diagnostics(
            band, found, mock.Mock(differences_s=lambda _: dict(alternatives))
        )
    }


LIMIT_S = 2000 / RANGE_M_PER_S


@pytest.mark.parametrize(
    ("unknown", "most_s"),
    [
        ({}, 0.0),
        ({"delays__equipment_s": np.full(570, np.nan)}, 4.8e-6),
        ({"delays__transponder_s": np.nan}, 2.1e-6),
        ({"delays__z_s": np.nan}, 0.1e-6),
    ],
)
def test_an_unknown_delay_widens_the_residuals_limit_upwards_only(solved, unknown, most_s):
    def is_large(residual_s):
        return bool(about_the_residual(solved, residual_s, band_changes=unknown))

    assert not is_large(LIMIT_S + most_s - 1e-8) and is_large(LIMIT_S + most_s + 1e-8)
    assert not is_large(-LIMIT_S + 1e-8) and is_large(-LIMIT_S - 1e-8)


def test_the_ambiguity_is_in_doubt_a_quarter_of_it_from_the_prediction(solved):
    assert "doubtful ambiguity" not in about_the_residual(solved, 0.24 * AMBIGUITY_S)
    diagnostic = about_the_residual(solved, 0.26 * AMBIGUITY_S)["doubtful ambiguity"]
    assert "of 2313 km" in diagnostic.cause and diagnostic.remedy == "Use a better orbit."


def test_ranges_that_scatter_by_kilometres_are_to_be_skipped(solved):
    residual_s = 0.3 * AMBIGUITY_S * (-1) ** ROWS
    diagnostics = about_the_residual(solved, residual_s, model__noise__scale=np.full(570, 1e6))
    assert all(".skip: " in each.remedy for each in diagnostics.values()) and len(diagnostics) == 2
    scatter_m = float(re.search(r"scatter by (\d+) m", diagnostics["large residual"].cause)[1])
    assert scatter_m == pytest.approx(np.sqrt(2) * 0.3 * AMBIGUITY_S * RANGE_M_PER_S, rel=1e-4)


@pytest.mark.parametrize(
    ("usual_s", "is_slip", "is_explained"),
    [(0, True, True), (1e-4, True, False), (0, False, False)],
)
def test_a_step_explains_a_residual_only_if_the_usual_level_is_within_the_limit(
    solved, usual_s, is_slip, is_explained
):
    level_s, slips = 3e-5 * (ROWS >= 400), [Change(399, 400, 3e4, 1.0, 0.0, True)] * is_slip
    diagnostics = about_the_residual(solved, usual_s + level_s, level_s=level_s, slips=slips)
    assert ("The step explains it" in diagnostics["large residual"].cause) is is_explained


@pytest.mark.parametrize(("before_s", "is_explained"), [(0, True), (2e-5, False)])
def test_a_burn_explains_a_residual_that_was_within_the_limit_before(
    solved, before_s, is_explained
):
    burn = RateChange(Change(199, 200, 0.0, 1.0, 100.0, False), True)
    diagnostics = about_the_residual(
        solved, before_s + 1e-7 * (ROWS - 200).clip(0), rate_changes=[burn]
    )
    assert ("The burn explains it" in diagnostics["large residual"].cause) is is_explained


@pytest.mark.parametrize("shift_s", [-0.8, 0.8])
@pytest.mark.parametrize("constant_s", [0.0, 1e-5])
def test_a_shift_of_the_time_tags_is_named_with_its_sense(solved, shift_s, constant_s):
    rate = np.linspace(1.8e-5, 2.2e-5, 570)
    residual_s = shift_s * rate + np.sign(shift_s) * constant_s  # the orbit's own error
    diagnostics = about_the_residual(solved, residual_s, (), {"prediction__rate": rate})
    word, cause = "late" if shift_s < 0 else "early", diagnostics["large residual"].cause
    assert f"0.800 s in time explains it: the time tags are that much {word}" in cause


@pytest.mark.parametrize(("shift_s", "word"), [(0.5, "late"), (-0.5, "early")])
def test_so_is_a_shift_of_the_orbit(shift_s, word):
    assert f"that much {word} along its track" in residual._explain_shift("orbit", shift_s)[0]


@pytest.mark.parametrize(("noise_ns", "is_explained"), [(1.9, True), (2.1, False)])
def test_a_shift_may_leave_twice_the_noise_where_the_rate_is_steady(solved, noise_ns, is_explained):
    """A noise under 1 ns counts as that."""
    steady = {
        "prediction__rate": np.full(570, 1e-4),
        "prediction__target_distance_km": ROWS * np.nan,
    }
    diagnostics = about_the_residual(solved, 1e-4 + noise_ns * 1e-9 * (-1) ** ROWS, (), steady)
    assert ("shift of 1.000 s" in diagnostics["large residual"].cause) is is_explained


@pytest.mark.parametrize(("count", "is_explained"), [(56, True), (58, False)])
def test_whole_periods_explain_a_residual_if_they_do_in_nine_tenths_of_it(
    solved, count, is_explained
):
    diagnostics = about_the_residual(
        solved, (30 + 0.4 * (ROWS % 2 == 0) * (2 * count > ROWS)) * TONE_PERIOD_S
    )
    assert ("tone periods, so whole periods" in diagnostics["large residual"].cause) is is_explained


@pytest.mark.parametrize(("periods", "is_scattered"), [(0.24, False), (0.26, True)])
def test_a_scatter_of_a_quarter_period_means_that_the_tone_was_lost(band, periods, is_scattered):
    found = mock.Mock()
    found.model.noise.sigma_ns = np.array([0, periods, 9]) * TONE_PERIOD_S * 1e9
    assert residual._is_scattered(band, found) == is_scattered


def test_a_boundary_of_the_orbit_counts_only_between_two_samples(band):
    time_s = band.time_s[[0, 1, -1, -1]] + [-0.5, -0.5, -0.5, 0.5]
    prediction = altered(band.prediction, boundaries=SegmentBoundaries(time_s, np.full(4, 1e-8)))
    series = band_series.series_of(prediction, band.residual_s, 1e6, band.residual_s)
    assert series.boundaries.tolist() == [1, 569]


@pytest.mark.parametrize(("share", "is_a_burn"), [(0.49, False), (0.5, True)])
def test_kd1_must_show_half_of_a_change_of_rate(share, is_a_burn):
    change = mock.Mock(before=299, row=300, rate_ns_s=-2.0)
    rates_ns_s = -2 * share * (ROWS >= 300)
    assert doppler_check._has_its_rate(ROWS * 1.0, rates_ns_s, change, slice(None)) == is_a_burn


def test_the_first_slip_of_the_other_band_is_named():
    theirs = mock.Mock(slips=[mock.Mock(height_ns=942.0), mock.Mock(height_ns=-1884.0)])
    assert (
        "steps by 942 ns" in band_screening._about_their_slip("S", theirs, is_ambiguous=True).cause
    )
