"""Small functions, against values that can be worked out by hand, or that RTKLIB gives."""

from dataclasses import replace

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.physics import plasma, ranging, tec_maps, troposphere, witness
from ifms_range.physics.model import neighbours
from ifms_range.physics.model.noise import MEMORIES_S, Noise
from ifms_range.physics.normal_points import normal_points
from ifms_range.stages.predict import solver
from ifms_range.stages.read_input import sensors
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
    assert solver._crosses(np.array([edge_s]), np.array([0.0, 10.0])) is crosses


def test_of_two_readings_at_one_time_the_file_that_began_first_wins():
    tables = {
        "a": {"SampleTime": np.array([1.0, 2.0]), "Pressure": np.array([901.0, 902.0])},
        "b": {"SampleTime": np.array([0.0, 1.0]), "Pressure": np.array([990.0, 991.0])},
    }
    assert sensors.series(tables, "Pressure")[1].tolist() == [990, 991, 902]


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
    assert witness.across(np.arange(100.0), rates_ns_s, 98.5, 0.5) == witness.Testimony(2.0, 0.0)


def test_a_few_samples_before_a_gap_at_the_start_are_not_loose():
    is_gap, is_sharp = np.arange(20) == 1, np.zeros(20, dtype=np.bool_)
    assert not neighbours._loose(is_sharp, is_gap, np.zeros(20), 942.0).any()


def test_a_normal_point_avoids_a_time_at_which_the_curve_is_no_better_than_a_sample():
    zeros, in_the_curve_ns = np.zeros(5), np.array([0, 0, 9, 9, 0.0])
    noise = Noise(np.ones(5), np.eye(len(MEMORIES_S))[0], in_the_curve_ns)
    assert normal_points(np.arange(5.0), zeros, zeros, noise, [zeros]).sample.tolist() == [1]
