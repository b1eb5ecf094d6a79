"""The troposphere, and the weather that it is given."""

import numpy as np
import pytest

from ifms_range.diagnostics import Flag
from ifms_range.physics import troposphere
from ifms_range.physics.geometry import Site
from tests import gnss_files
from tests.stages.media import DAYS
from tests.support import edit_rows, set_field


def test_saastamoinen_is_near_hopfield_and_none_is_none(short):
    residuals = {
        name: short.process(calibration={"troposphere": name}).residual_ns().mean()
        for name in ("saastamoinen", "none")
    }
    assert 0 < abs(residuals["saastamoinen"]) < 0.2 and 25 < residuals["none"] < 35


def test_a_dead_sensor_is_set_aside(short, clean_table):
    edit_rows(short.files("_ME_")[0], lambda rows: set_field(rows, 3, "-999.9", slice(20, 24)))
    run = short.process()
    assert "4 pressure values" in run.err and np.abs(run.residual_ns()).max() < 1.001
    for path in short.files("_ME_"):
        edit_rows(path, lambda rows: [[*row[:2], "0", "0", "0"] for row in rows])
    run = short.detailed()
    assert (
        "standard atmosphere" in run.err
        and (run.corrections()["quality"] & Flag.STANDARD_ATMOSPHERE).all()
    )


def test_weather_is_not_extrapolated_far_without_a_warning(short):
    short.remove("_ME_*0001")
    edit_rows(short.files("_ME_")[0], lambda rows: rows[:20])
    assert "for up to 51 minutes" in short.process().err


def test_rinex_weather_fills_in_if_it_is_from_the_station(short):
    short.remove("_ME_")
    path = short.root / "nnor3000.04m"
    path.write_text(gnss_files.weather(DAYS[300], range(1380, 1440, 5), pressure=885))
    run = short.process(inputs={"weather": path.name})
    assert "standard" not in run.err and run.residual_ns().mean() > 2
    path.write_text(
        gnss_files.weather(DAYS[300], range(1380, 1440, 5), position=(3633910, 4425277, 2799862))
    )
    assert "km from the station" in short.process(inputs={"weather": path.name}).err


def test_real_rinex_weather_is_read_in_each_files_order(reference):
    from ifms_range.formats import rinex_weather, text

    firsts = {}
    for path in (reference / "weather").iterdir():
        columns = rinex_weather.read(text.read(path)).columns
        firsts[path.name[:4]] = [
            columns[name][0] for name in ("Pressure", "Temperature", "Humidity")
        ]
    assert firsts == {
        "POTS": [1005.8, 19.8, 68.6],
        "abvi": [1018.6, 25.6, 78.9],
        "bahr": [999.7, 30.6, 42.6],
    }


def test_the_pressure_higher_up_is_the_standard_atmospheres():
    """ISO 2533 has 898.746 hPa at 1,000 m, and 794.952 hPa at 2,000 m, where it is 2 C."""
    up = troposphere.pressure_higher_up_hpa(np.array([1013.25]), np.array([15.0]), 1000)
    down = troposphere.pressure_higher_up_hpa(np.array([794.952]), np.array([2.0]), -1000)
    assert (up[0], down[0]) == pytest.approx((898.746, 898.746), abs=0.01)  # the layer's mean


@pytest.mark.parametrize("by_its_position", [False, True])
def test_a_barometer_below_the_antenna_is_reduced_to_it(short, by_its_position):
    short.remove("_ME_")
    site = Site.at(gnss_files.NEW_NORCIA_M)

    def delay_s(pressure_hpa, lower_m):
        place = site.position_m - lower_m * site.east_north_up()[2]
        given = (place, 0) if by_its_position else (site.position_m, site.height_m - lower_m)
        content = gnss_files.weather((2004, 10, 26), range(1381, 1440, 5), pressure_hpa, *given)
        (short.iono / "nnor3000.04m").write_text(content)
        return short.detailed(inputs={"weather": "iono"}).corrections()["troposphere_down"]

    # 200 m of air at 20 C weigh 22.7 hPa, which is 2 % of the delay. The file has tenths.
    assert np.abs(delay_s(985.0, 200) / delay_s(962.3, 0) - 1).max() < 2e-4


@pytest.mark.parametrize(("celsius", "is_set_aside"), [(35, False), (37, True), (60, True)])
def test_saturated_air_is_never_warmer_than_the_highest_dew_point(short, celsius, is_set_aside):
    for path in short.files("_ME_"):
        edit_rows(path, lambda rows: set_field(set_field(rows, 2, "100.0"), 4, f"{celsius}.0"))
    run = short.process()
    assert ("more water vapour" in run.err) == (run.verdict() == "check") == is_set_aside
