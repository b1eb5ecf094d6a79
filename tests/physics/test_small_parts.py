"""Small functions, against values that can be worked out by hand, or that RTKLIB gives."""

from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.physics import forecast, interpolation, plasma, ranging, rays, tec_maps, troposphere
from ifms_range.residuals import band_series, doppler_check, fit, neighbours
from ifms_range.residuals.noise import CORRELATION_TIMES_S, Noise
from ifms_range.residuals.normal_points import intervals, normal_points
from ifms_range.residuals.series import Bins
from ifms_range.residuals.terms import SLIP_SIGMAS, Event, rows_after_gaps
from ifms_range.spice import prediction
from ifms_range.spice.states import SpiceEphemeris
from ifms_range.stages import read_input, tec_sources
from tests import rtklib


def test_a_running_mean_narrows_at_both_ends_and_stops_at_a_gap():
    time_s, values = np.r_[0:5, 7:10].astype(float), np.array([0, 3, 0, 9, 3, 30, 60, 0.0])
    expected = [0, 1, 3, 4, 3, 30, 30, 0]
    assert plasma.smooth(time_s, values, window_s=4) == pytest.approx(expected)


@pytest.mark.parametrize(("at_230_mhz", "modulator_hz"), [(True, 230e6), (False, 70e6)])
def test_the_uplink_is_the_sum_of_three(at_230_mhz, modulator_hz):
    """An indicator of 2**31 is twice the clock's 17.5 MHz, which leaves 15 MHz of the 50."""
    assert ranging.uplink_hz(7e9, at_230_mhz, 2**31) == 7e9 + modulator_hz + 15e6


def test_a_grid_that_does_not_repeat_its_first_column_wraps_round():
    (west, _), (east, weight) = tec_maps._longitude_cell(np.arange(0, 360, 5.0), np.array([356.0]))
    assert (west[0], east[0], weight[0]) == (71, 0, pytest.approx(0.2))


@pytest.mark.parametrize(("edge_s", "crosses"), [(-1, False), (0, True), (10, True), (11, False)])
def test_a_piece_of_the_interpolation_sees_a_border_of_the_orbit(edge_s, crosses):
    assert prediction._crosses(np.array([edge_s]), np.array([0.0, 10.0])) is crosses


def test_a_jump_of_the_orbit_counts_by_its_part_along_the_ray():
    """The spacecraft recedes along x at 20 km/s, and jumps at the borders of its segments."""
    edges_s = np.array([0.0, 100, 200, 300, 400, 500])
    jumps_m = np.array([[9, 0], [0.14, 0], [-0.16, 0], [0, 50], [300, 0], [9, 0]])

    def state(body, at_s, aside_s):
        states = np.zeros((len(at_s), 6))
        if body == "spacecraft":
            states[:, 0], states[:, 3] = 1e5 + 20 * (at_s + aside_s), 20
            states[:, :2] += ((at_s + aside_s)[:, None] > edges_s) @ jumps_m / 1000
        return states

    ephemeris = SpiceEphemeris(SimpleNamespace(edges_s=lambda _: edges_s))
    ephemeris.state, bounce_s = state, np.array([0.0, 500])
    boundaries = prediction.find_boundaries(ephemeris, "spacecraft", bounce_s + 1000, bounce_s)
    assert boundaries.time_s.tolist() == [
        1200,
        1400,
    ]  # 0.14 m is under a nanosecond, there and back
    assert boundaries.jump_s * 299792458 / 2 == pytest.approx([-0.16, 300], abs=1e-6)  # rounding


def test_of_two_readings_at_one_time_the_file_that_began_first_wins():
    tables = {
        "a": {"SampleTime": np.array([1.0, 2.0]), "Pressure": np.array([901.0, 902.0])},
        "b": {"SampleTime": np.array([0.0, 1.0]), "Pressure": np.array([990.0, 991.0])},
    }
    assert read_input.series(tables, "Pressure")[1].tolist() == [990, 991, 902]


@pytest.mark.parametrize("latitude_deg", [15, 30, -45, 60, -75])
def test_niell_is_rtklibs_at_each_latitude_of_his_table(latitude_deg):
    stamp = "2010-06-02T00:00:00"
    day = timescale.day_of_year(timescale.parse([stamp]))
    ours = np.ravel(troposphere.niell(np.array([5.0]), day, latitude_deg, 1500.0))
    assert ours == pytest.approx(rtklib.niell(stamp, latitude_deg, 1500, 5), abs=1e-9)  # rounding


def test_a_next_map_without_heights_or_errors_has_no_extra_height_and_an_unknown_error():
    axis, ones = np.zeros(1), np.ones((1, 1, 1, 1))
    earlier = tec_maps.Maps(np.zeros(1), 6371.0, axis, axis, axis, ones, ones, ones)
    later = replace(earlier, epochs_s=np.ones(1), rms_tecu=None, extra_height_km=None)
    joined = tec_maps.lead_into(earlier, later, 7200)
    assert joined.extra_height_km.ravel().tolist() == [1, 0] and np.isnan(joined.rms_tecu[1])


def test_kd1_testifies_to_a_change_at_the_last_sample():
    rates_ns_s = np.r_[np.zeros(99), 2.0]
    assert doppler_check.rate_change_ns_s(np.arange(100.0), rates_ns_s, 98.0, 99.0) == 2.0


def level_series(time_s):
    noise_s = np.random.default_rng(0).normal(0, 2.5e-9, len(time_s))
    return band_series.without_an_orbit(time_s, noise_s, np.zeros(len(time_s)), 1e6)


def test_a_few_samples_before_a_gap_at_the_start_are_not_set_aside():
    series = level_series(np.r_[0.0, 1, 200:400])
    assert not neighbours.look(series, series.residual_ns).is_isolated.any()


def test_a_normal_point_avoids_a_time_at_which_the_curve_is_no_better_than_a_sample():
    zeros, curve_sigma_ns = np.zeros(5), np.array([0, 0, 9, 9, 0.0])
    noise = Noise(np.ones(5), np.eye(len(CORRELATION_TIMES_S))[0], curve_sigma_ns)
    assert normal_points(np.arange(5.0), zeros, zeros, noise, [zeros]).sample.tolist() == [1]


@pytest.mark.parametrize("size", [1.0, 0.7, 1.19, 3.3])
def test_of_two_middle_samples_a_normal_point_takes_the_earlier(size):
    """Their distances from the mean time differ by rounding alone, which is the processor's."""
    time_s, zeros = 1.7e8 + 10 * np.arange(600.0), np.zeros(600)
    noise = Noise(np.full(600, size), np.ones(len(CORRELATION_TIMES_S)), zeros)
    points = normal_points(time_s, zeros, zeros, noise, [np.arange(600) // 6])
    assert (points.sample - points.starts == 2).all()


def test_a_normal_point_keeps_out_of_a_burn_though_the_sigma_there_was_rounded():
    noise, zeros = Noise(np.ones(5), np.ones(len(CORRELATION_TIMES_S)), np.zeros(5)), np.zeros(5)
    noise.curve_sigma_ns[1:4] = np.nextafter(noise.sigma_ns[1:4], 0)
    assert normal_points(np.arange(5.0), zeros, zeros, noise, [zeros]).sample.tolist() == [0]


def test_each_ray_gets_the_nearest_ephemeris_of_its_satellite_within_four_hours():
    known, toe_s = np.array([5, 5, 7, 5]), 3600.0 * np.array([4, 0, 1, 2])
    time_s = 3600.0 * np.array([0.9, 1.1, 2.9, 3.1, 7.9, 8.1, 2.0, 2.0])
    satellites = np.array([5, 5, 5, 5, 5, 5, 7, 9])
    assert rays.nearest(satellites, time_s, known, toe_s).tolist() == [1, 3, 3, 0, 0, -1, 2, -1]


@pytest.mark.parametrize(("sigma_m", "weights"), [([0.5, 0, 2], [4, 0.25, 0.25]), ([0, 0], [1, 1])])
def test_a_ray_without_a_sigma_weighs_as_the_worst(sigma_m, weights):
    assert tec_sources._weights(np.array(sigma_m, dtype=float)).tolist() == weights


def maps_at(hours):
    axis, values = np.zeros(1), np.array(hours, dtype=float).reshape(-1, 1, 1, 1)
    return tec_maps.Maps(3600.0 * np.array(hours), 6371.0, axis, axis, axis, values, values / 10)


def test_maps_that_reach_no_midnight_borrow_from_the_days_other_end():
    maps = forecast.round_the_clock(maps_at([1, 12, 23]))
    assert (maps.epochs_s / 3600).tolist() == [-1, 1, 12, 23, 25]
    assert maps.tecu.ravel().tolist() == [23, 1, 12, 23, 1]
    assert (maps.rms_tecu == maps.tecu / 10).all()
    assert len(forecast.round_the_clock(maps_at([0, 12, 24])).epochs_s) == 3


@pytest.mark.parametrize(("next_hour", "count"), [(21, 2), (24, 3), (25, 2)])
def test_a_days_maps_lead_only_into_a_map_that_follows_within_the_gap(next_hour, count):
    assert len(tec_maps.lead_into(maps_at([20, 22]), maps_at([next_hour]), 7200).epochs_s) == count


def test_the_bins_of_some_rows():
    time_s = np.array([0.0, 1, 2, 10, 12, 20])
    bins = Bins(rows=np.array([0, 1, 2, 5, 6, 9]), starts=np.array([0, 3, 5]), time_s=time_s)
    assert (bins.first_rows.tolist(), bins.last_rows.tolist()) == ([0, 5, 9], [2, 6, 9])
    assert (bins.length_s.tolist(), bins.pause_s.tolist()) == ([2, 2, 0], [0, 8, 8])
    assert (bins.mean_s.tolist(), bins.border_s.tolist()) == ([1, 11, 20], [0, 6, 16])
    assert bins.mean(np.arange(10.0)).tolist() == [1, 5.5, 9]
    assert [bins.border_before(row) for row in (0, 1, 5, 6, 9, 10)] == [None, 1, 1, 2, 2, None]


def test_a_day_of_hourly_maps_gives_a_forecast_those_at_its_own_times():
    hourly, times_s = maps_at(range(25)), 3600.0 * np.arange(0, 25, 2)
    assert forecast._tecu_on_grid(hourly, times_s, 0, hourly).ravel().tolist() == list(
        range(0, 25, 2)
    )


@pytest.mark.parametrize(("height_ns", "is_a_slip"), [(1200, True), (1400, False), (290, False)])
def test_only_a_step_of_whole_tone_periods_needs_less_evidence(height_ns, is_a_slip):
    terms = SimpleNamespace(series=SimpleNamespace(period_ns=1000.0))
    significance = fit._significance(terms, Event("step", 1), height_ns, variance=100**2, limit=5.5)
    assert significance == pytest.approx(height_ns / 100 / (SLIP_SIGMAS if is_a_slip else 5.5))


@pytest.mark.parametrize(("count", "bursts"), [(16, []), (17, [(0, 4)])])
def test_a_faint_burst_is_under_a_quarter_of_its_pass(count, bursts):
    noise = SimpleNamespace(scale=np.ones(count), sigma_of_mean_ns=lambda *_: 1.0)
    latest = SimpleNamespace(
        is_outlier=np.zeros(count, dtype=np.bool_),
        postfit_ns=6.0 * (np.arange(count) < 4),
        noise=noise,
        terms=SimpleNamespace(series=SimpleNamespace(spacing_s=1.0)),
    )
    assert fit._faint_bursts(latest) == bursts


@pytest.mark.parametrize(("height_ns", "is_tried"), [(2.4, False), (2.6, True)])
def test_a_ramp_is_tried_only_if_it_is_half_the_smallest_step(height_ns, is_tried):
    border_s, weight = 50.0 * np.arange(40), 1e4 * np.eye(40)
    steps = np.tri(40)
    impulses = steps * (border_s[:, None] + 25 - border_s)
    terms = SimpleNamespace(bins=mock.MagicMock(border_s=border_s), steps=steps, impulses=impulses)
    terms.bins.__len__.return_value = 40
    ramp_ns = height_ns * (impulses[:, 20] - impulses[:, 22]) / 100
    estimate = SimpleNamespace(weight=weight, weighted=weight @ ramp_ns)
    found = list(fit._select_forward(terms, estimate, []))
    assert (found[:2] == [Event("impulse", 20), Event("impulse", 22)]) == is_tried


def test_a_gap_before_the_last_sample_is_classified():
    gaps = fit.fit(level_series(np.r_[0.0:200, 300:500, 600])).gaps
    assert [(gap.row, gap.state) for gap in gaps] == [(200, "continuous"), (400, "continuous")]


def test_a_piece_is_halved_for_a_border_at_any_of_the_signals_three_times(monkeypatch):
    monkeypatch.setattr(interpolation, "through_chebyshev_nodes", lambda *given: given[-1])
    nodes = {"bounce_et_s": np.array([0.0, 10]), "down_s": 100.0, "up_s": 200.0}

    def is_smooth(far_s, near_s):
        edges_s = iter(np.array([[far_s], [near_s]]))
        coverage = SimpleNamespace(edges_s=lambda _: next(edges_s))
        return prediction._interpolated(mock.Mock(), None, coverage)(nodes)

    assert is_smooth(105, 5) and is_smooth(-195, 205) and is_smooth(-0.11, -95)
    assert not any(is_smooth(*each) for each in [(-0.09, 50), (10.09, 50), (50, 105), (50, -195)])


@pytest.mark.parametrize(
    ("name", "swing", "is_halved"),
    [
        ("down_s", 4e-12, False), ("down_s", 4e-11, True), ("up_s", 4e-11, True),
        ("target_distance_km", 2e-6, False), ("target_distance_km", 2e-5, True),
        ("down_east", 1e-7, False), ("down_east", 1e-6, True), ("up_zenith", 1e-6, True),
    ],
)  # fmt: skip
def test_the_interpolation_follows_the_light_time_the_distance_and_the_direction(
    name, swing, is_halved
):
    def function(time_s):  # the last Chebyshev polynomial of a piece, with half that swing
        return {name: swing / 2 * np.cos(20 * np.arccos(time_s / 1024 - 1))}

    found = interpolation.through_chebyshev_nodes(
        function, np.ones(1), prediction._TOLERANCES, lambda _: True
    )
    assert (found.evaluations > 21) == is_halved


def test_of_many_gaps_the_two_hundred_longest_are_judged():
    time_s = np.cumsum(100.0 + np.arange(203))
    assert rows_after_gaps(time_s, 1.0).tolist() == list(range(3, 203))


def test_a_leap_second_belongs_to_the_last_normal_point_of_its_day():
    stamps = ["2005-12-31T23:59:59.5", "2005-12-31T23:59:60.5", "2006-01-01T00:00:00.5"]
    last, leap, first = intervals(timescale.parse(stamps), 300)
    assert last == leap < first


def test_a_forecast_takes_the_times_of_its_own_days_maps():
    seconds = np.array([-1.0, 0, 7200, 86400, 86401])
    maps = SimpleNamespace(epochs_s=timescale.midnight_s(1000) + seconds)
    assert forecast._times_of_day_s(1000, maps).tolist() == [0, 7200, 86400]
