"""M_CALIBRATION: a pass's delays, and its troposphere."""

import numpy as np

from ifms_range import timescale
from ifms_range.physics import troposphere as models
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.records.corrections import Delays, Troposphere
from ifms_range.records.files import WeatherFiles
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import Measurement, Weather
from ifms_range.records.prediction import Prediction
from ifms_range.stages.calibration import weather
from ifms_range.stages.calibration.delays import delays_of


def calibrate(
    measurement: Measurement, prediction: Prediction, air: Troposphere, files: WeatherFiles
) -> Delays:
    """A band's delays. `air` is its part of the troposphere, which all the bands share."""
    delays = delays_of(measurement)
    if air.is_standard.any():
        weather.note_its_lack(files, prediction.site, measurement.journal)
    return delays


def troposphere_of(
    model: str, prediction: Prediction, files: WeatherFiles, journal: Journal
) -> Troposphere:
    air = None
    if model != "none":
        air = weather.read(files, prediction.site, prediction.leg_times_s, journal)
    return troposphere(model, prediction, air)


def troposphere(model: str, prediction: Prediction, given: Weather | None) -> Troposphere:
    """Each leg at its own time and elevation, where SPEC-2560 doubles the downlink."""
    count = len(prediction.twlt_s)
    if given is None:
        none_s, is_standard = np.zeros(count), np.zeros(count, dtype=np.bool_)
        return Troposphere(none_s, none_s, is_standard, None, np.full((count, 2, 2), np.nan))
    air = models.air(given.pressure_hpa, given.temperature_c, given.humidity_percent)
    elevation_deg = np.concatenate(
        [prediction.down.sight.elevation_deg, prediction.up.sight.elevation_deg]
    )
    if model == "hopfield":
        dry_m, wet_m = models.hopfield_zenith_m(air)
        delay_m = models.hopfield_m(air, elevation_deg)
    else:
        place = (prediction.site.latitude_deg, prediction.site.height_m)
        dry_m, wet_m = models.saastamoinen_zenith_m(air, *place)
        # Niell's height term grows without bound at the horizon; the functions hold from 3 degrees.
        day = timescale.day_of_year(prediction.leg_times_s)
        dry, wet = models.niell(np.maximum(elevation_deg, 1.0), day, *place)
        delay_m = dry_m * dry + wet_m * wet
    delay_s = delay_m / SPEED_OF_LIGHT_M_S
    is_standard = given.is_standard[:count] | given.is_standard[count:]
    zenith_m = np.array([dry_m, wet_m]).reshape(2, 2, count).T
    return Troposphere(delay_s[:count], delay_s[count:], is_standard, given, zenith_m)
