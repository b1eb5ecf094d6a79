"""M_CALIBRATION: the delays of the equipment, the transponder, the antenna and the troposphere."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask
from ifms_range.options import Calibration
from ifms_range.physics import troposphere as models
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.stages.journal import Journal
from ifms_range.stages.predict.prediction import Prediction
from ifms_range.stages.read_input.measurement import Measurement
from ifms_range.stages.read_input.samples import Samples
from ifms_range.stages.read_input.weather import Weather

_NOISY_CALIBRATION_NS = 20.0  # New Norcia's whole spread over the years is 30 ns at X band


@dataclass(frozen=True)
class Delays:
    """What is subtracted from the observed time (SPEC-2570). An unknown one is NaN."""

    equipment_s: float
    transponder_s: float
    z_s: float  # negative with z_correction_sign: add

    @property
    def total_s(self) -> float:
        return self.equipment_s + self.transponder_s + self.z_s

    @property
    def known_s(self) -> float:
        return float(np.nansum([self.equipment_s, self.transponder_s, self.z_s]))

    @property
    def complete(self) -> bool:
        return not np.isnan(self.total_s)


@dataclass(frozen=True)
class Troposphere:
    down_s: Floats
    up_s: Floats
    is_standard: Mask


def equipment_delay_s(run: Samples) -> tuple[float, float]:
    """The mean and the standard deviation of SPEC-2540; the latter is NaN for one sample."""
    sigma_s = run.delay_s.std(ddof=1) if len(run.delay_s) > 1 else np.nan
    return float(run.delay_s.mean()), float(sigma_s)


def delays(measurement: Measurement, options: Calibration, journal: Journal) -> Delays:
    origin, link = measurement.origin, measurement.link
    spacecraft, station = origin.spacecraft, origin.station
    missing = []

    def choose(title: str, option: str, otherwise_ns: float | None, source: str) -> float:
        given: Mapping[Any, float] = getattr(options, option)
        value_ns = given.get(link.band, otherwise_ns)
        if value_ns is None:
            missing.append((title, f"calibration.{option}"))
            return np.nan
        source = f"calibration.{option}" if link.band in given else source
        journal.constants.append((f"{title.upper()} {link.bands}", f"{value_ns:.3f} ns", source))
        return value_ns * 1e-9

    transponder_ns: Mapping[Any, float] = spacecraft.transponder_delay_ns.get(
        options.transponder, {}
    )
    z_ns: Mapping[Any, float] = station.z_correction_ns
    result = Delays(
        choose("equipment delay", "equipment_delay_ns", *_measured_ns(measurement, journal)),
        choose(
            "transponder delay", "transponder_delay_ns", transponder_ns.get(link.bands),
            f"{spacecraft.transponder_source}, transponder {options.transponder}",
        ),
        choose("Z-correction", "z_correction_ns", z_ns.get(link.bands), station.z_source)
        * (1 if options.z_correction_sign == "subtract" else -1),
    )  # fmt: skip
    if missing:
        titles, keys = zip(*missing, strict=True)
        journal.warn(
            f"There is no {', no '.join(titles)} for this pass, so columns 7 and 12 are invalid."
            f" Supply {', '.join(keys)}."
        )
    return result


def _measured_ns(measurement: Measurement, journal: Journal) -> tuple[float | None, str]:
    run, later = measurement.calibration, measurement.later_calibration
    if run is None:
        return None, ""
    mean_ns, sigma_ns = (1e9 * value for value in equipment_delay_s(run))
    spread = f", standard deviation {sigma_ns:.3f} ns" if len(run.time_s) > 1 else ""
    if sigma_ns > _NOISY_CALIBRATION_NS:
        journal.warn(
            f"The calibration run scatters by {sigma_ns:.0f} ns, so its mean may be wrong."
        )
    if later is not None:
        hours = (later.time_s.mean() - run.time_s.mean()) / 3600
        drift_ns = 1e9 * equipment_delay_s(later)[0] - mean_ns
        journal.notes.append(
            f"EQUIPMENT DELAY DRIFT: {drift_ns:+.3f} ns IN {hours:.1f} h, TO THE CALIBRATION"
            " AFTER THE PASS"
        )
    return (
        mean_ns,
        f"the mean of {len(run.time_s)} samples from {timescale.iso(run.time_s[0])}{spread}",
    )


def leg_times_s(prediction: Prediction) -> Floats:
    """The times at which `troposphere` wants the weather."""
    return np.concatenate([prediction.down.sight.time_s, prediction.up.sight.time_s])


def troposphere(model: str, prediction: Prediction, weather: Weather | None) -> Troposphere:
    """Each leg at its own time and elevation, where SPEC-2560 doubles the downlink."""
    count = len(prediction.twlt_s)
    if weather is None:
        return Troposphere(np.zeros(count), np.zeros(count), np.zeros(count, dtype=np.bool_))
    air = models.air(weather.pressure_hpa, weather.temperature_c, weather.humidity_percent)
    elevation_deg = np.concatenate(
        [prediction.down.sight.elevation_deg, prediction.up.sight.elevation_deg]
    )
    if model == "hopfield":
        delay_m = models.hopfield_m(air, elevation_deg)
    else:
        place = (prediction.site.latitude_deg, prediction.site.height_m)
        dry_m, wet_m = models.saastamoinen_zenith_m(air, *place)
        # Niell's height term grows without bound at the horizon; the functions hold from 3 degrees.
        day = timescale.day_of_year(leg_times_s(prediction))
        dry, wet = models.niell(np.maximum(elevation_deg, 1.0), day, *place)
        delay_m = dry_m * dry + wet_m * wet
    delay_s = delay_m / SPEED_OF_LIGHT_M_S
    is_standard = weather.is_standard[:count] | weather.is_standard[count:]
    return Troposphere(delay_s[:count], delay_s[count:], is_standard)
