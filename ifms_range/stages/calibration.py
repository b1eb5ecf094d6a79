"""M_CALIBRATION: the delays of the equipment, the transponder, the antenna and the troposphere."""

from collections.abc import Mapping

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.options.models import Calibration
from ifms_range.physics import troposphere as models
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.quality import equipment
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import Delays, Troposphere
from ifms_range.records.measurement import Measurement, Weather
from ifms_range.records.prediction import Prediction

# New Norcia's delay is 4.5 to 4.7 us, and over the years has varied by 30 ns at X and 60 at S.
_APART_NS, _SHORTEST_NS = 60.0, 100.0


def delays(measurement: Measurement, options: Calibration, journal: Journal) -> Delays:
    origin, link = measurement.origin, measurement.link
    spacecraft, station = origin.spacecraft, origin.station
    missing = []

    def choose(title: str, option: str, otherwise_ns: float | None, source: str) -> float:
        given: Mapping[str, float] = getattr(options, option)
        value_ns = given.get(link.band, otherwise_ns)
        if value_ns is None:
            missing.append((title, f"calibration.{option}"))
            return np.nan
        source = f"calibration.{option}" if link.band in given else source
        if otherwise_ns is not None and value_ns and abs(value_ns - otherwise_ns) > _APART_NS:
            journal.warn(
                f"{source} is {value_ns:g} ns, where {link.bands} would otherwise have"
                f" {otherwise_ns:.0f} ns."
            )
        journal.constants.append((f"{title.upper()} {link.bands}", f"{value_ns:.3f} ns", source))
        return value_ns * 1e-9

    transponder_ns = spacecraft.transponder_delay_ns.get(options.transponder, {})
    measured = _measured_ns(measurement, journal)
    transponder = (
        transponder_ns.get(link.bands),
        f"{spacecraft.transponder_source}, transponder {options.transponder}",
    )
    z = (station.z_correction_ns.get(link.bands), station.z_source)
    z_sign = 1 if options.z_correction_sign == "subtract" else -1
    result = Delays(
        choose("equipment delay", "equipment_delay_ns", *measured) + _drift_s(measurement, options),
        choose("transponder delay", "transponder_delay_ns", *transponder),
        choose("Z-correction", "z_correction_ns", *z) * z_sign,
    )
    for title, value_s in (
        ("equipment", result.mean_equipment_s),
        ("transponder", result.transponder_s),
    ):
        if 0 < value_s < _SHORTEST_NS * 1e-9:
            journal.warn(
                f"The {title} delay is only {value_s * 1e9:g} ns, and known ones are microseconds."
                " Check its unit."
            )
    if link.band not in options.equipment_delay_ns:
        for doubt in equipment.about_the_run(measurement, options.equipment_drift):
            journal.warn(doubt.warning)
    if missing:
        titles, keys = zip(*missing, strict=True)
        journal.warn(
            f"There is no {', no '.join(titles)} for this pass, so columns 7 and 12 are invalid."
            f" Supply {', '.join(keys)}."
        )
    return result


def _measured_ns(measurement: Measurement, journal: Journal) -> tuple[float | None, str]:
    run, other = measurement.calibration, measurement.drift_run
    if run is None:
        return None, ""
    if other:
        first, last = sorted((run, other), key=lambda each: each.time_s)
        journal.notes.append(
            f"EQUIPMENT DELAY DRIFT: {(last.mean_s - first.mean_s) * 1e9:+.3f} ns IN"
            f" {(last.time_s - first.time_s) / 3600:.1f} h, TO THE CALIBRATION AFTER THE PASS"
        )
    time_s = run.samples.time_s
    origin = f"the mean of {len(time_s)} samples from {timescale.iso(time_s[0])}"
    origin += f", standard deviation {run.sigma_s * 1e9:.3f} ns" if len(time_s) > 1 else ""
    origin += f"; {run.wild} wild samples left out" if run.wild else ""
    return run.mean_s * 1e9, origin


def _drift_s(measurement: Measurement, options: Calibration) -> Floats:
    """From the mean of the run that serves, along the line to the other run's."""
    run, other, time_s = measurement.calibration, measurement.drift_run, measurement.samples.time_s
    is_given = measurement.link.band in options.equipment_delay_ns
    if not (run and other) or is_given or options.equipment_drift == "none":
        return np.zeros(len(time_s))
    first, last = sorted((run, other), key=lambda each: each.time_s)
    return np.interp(time_s, [first.time_s, last.time_s], [first.mean_s, last.mean_s]) - run.mean_s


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
