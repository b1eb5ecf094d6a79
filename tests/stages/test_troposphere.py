"""The troposphere, and the weather that it is given."""

import numpy as np

from ifms_range.quality.doubt import Flag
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


def test_weather_is_not_stretched_far_without_a_warning(short):
    short.remove("_ME_*0001")
    edit_rows(short.files("_ME_")[0], lambda rows: rows[:20])
    assert "of up to 51 minutes" in short.process().err


def test_rinex_weather_fills_in_if_it_is_from_the_station(short):
    short.remove("_ME_")
    path = short.root / "nnor3000.04m"
    path.write_text(gnss_files.weather(DAYS[300], range(1380, 1440, 5), pressure=1085))
    run = short.process(inputs={"weather": path.name})
    assert "standard" not in run.err and run.residual_ns().mean() < -2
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
