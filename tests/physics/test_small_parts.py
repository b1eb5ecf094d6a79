"""Small functions, against values that can be worked out by hand, or that RTKLIB gives."""

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.physics import plasma, ranging, tec_maps, troposphere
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
