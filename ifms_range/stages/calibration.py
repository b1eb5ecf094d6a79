"""M_CALIBRATION: the delays of the equipment, the transponder, the antenna and the troposphere."""

from collections.abc import Mapping

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.options.models import Calibration
from ifms_range.physics import troposphere as models
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import Delays, Troposphere
from ifms_range.records.measurement import Measurement, Samples, Weather
from ifms_range.records.prediction import Prediction

# New Norcia's delay is 4.5 to 4.7 us, and over the years has varied by 30 ns at X and 60 at S.
_NOISY_CALIBRATION_NS, _APART_NS = 20.0, 60.0
_SHORTEST_NS, _LONGEST_NS = 100.0, 100_000.0


def equipment_delay_s(run: Samples) -> tuple[float, float]:
    """The mean and the standard deviation of SPEC-2540; the latter is NaN for one sample."""
    sigma_s = run.delay_s.std(ddof=1) if len(run.delay_s) > 1 else np.nan
    return float(run.delay_s.mean()), float(sigma_s)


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
        choose("equipment delay", "equipment_delay_ns", *measured),
        choose("transponder delay", "transponder_delay_ns", *transponder),
        choose("Z-correction", "z_correction_ns", *z) * z_sign,
    )
    for title, value_s in (
        ("equipment", result.equipment_s),
        ("transponder", result.transponder_s),
    ):
        if 0 < value_s < _SHORTEST_NS * 1e-9:
            journal.warn(
                f"The {title} delay is only {value_s * 1e9:g} ns, and known ones are microseconds."
                " Check its unit."
            )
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
    if not _SHORTEST_NS < mean_ns < _LONGEST_NS:
        journal.warn(
            f"The calibration run's mean, {mean_ns:.0f} ns, is no plausible equipment delay."
        )
    if later is not None:
        hours = (later.time_s.mean() - run.time_s.mean()) / 3600
        drift_ns = 1e9 * equipment_delay_s(later)[0] - mean_ns
        if abs(drift_ns) > _APART_NS:
            journal.warn(
                f"The calibrations before and after the pass are {abs(drift_ns):.0f} ns apart, so"
                " one of them may be wrong."
            )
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
