"""M_CALIBRATION: the instrumental delays of a pass, and the delay of the troposphere."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.diagnostics import Provenance
from ifms_range.inputs.calibrations import FULL_RUN, is_steady
from ifms_range.inputs.plan import PassPlan
from ifms_range.options.models import Calibration
from ifms_range.physics import troposphere as models
from ifms_range.physics.constants import SPEED_OF_LIGHT_M_S
from ifms_range.spice.prediction import Prediction
from ifms_range.stages import weather
from ifms_range.stages.read_input import Measurement
from ifms_range.stages.weather import Weather

DELAY_TITLES = {
    "equipment_delay_ns": "equipment delay",
    "transponder_delay_ns": "transponder delay",
    "z_correction_ns": "Z-correction",
}
APART_S = 30e-9  # over the years, New Norcia's whole delay in X band has varied by this much


@dataclass(frozen=True)
class Delays:
    """The instrumental delays to subtract from the observed time (SPEC-2570); NaN if unknown."""

    equipment_s: Floats  # for each sample
    transponder_s: float
    z_s: float  # negative with z_correction_sign: add

    @property
    def total_s(self) -> Floats:
        return self.equipment_s + self.transponder_s + self.z_s

    @cached_property
    def known_s(self) -> Floats:
        """Return the sum of the delays that are known."""
        return np.nan_to_num(self.equipment_s) + float(np.nansum([self.transponder_s, self.z_s]))

    @property
    def mean_equipment_s(self) -> float:
        return float(self.equipment_s[0] + (self.equipment_s - self.equipment_s[0]).mean())

    @property
    def complete(self) -> bool:
        """Return whether all three delays are known."""
        return not np.isnan(self.total_s[0])


@dataclass(frozen=True)
class Troposphere:
    """The troposphere's delay on the downlink and the uplink of each sample."""

    down_s: Floats
    up_s: Floats
    is_standard: Mask  # where the standard atmosphere replaces missing weather
    weather: Weather | None  # for the downlinks, then the uplinks; None without a model
    zenith_m: Floats  # by sample; then at reception and at transmission; then dry and wet

    @property
    def total_s(self) -> Floats:
        return self.down_s + self.up_s

    def rows(self, rows: Ints) -> "Troposphere":
        """Return the part that belongs to these samples."""
        if len(rows) == len(self.down_s):
            return self
        weather = self.weather and rows_of(self.weather, np.r_[rows, rows + len(self.down_s)])
        return replace(rows_of(self, rows), weather=weather)


def calibrate(
    measurement: Measurement, prediction: Prediction, air: Troposphere, plan: PassPlan
) -> Delays:
    """Return a band's instrumental delays, and record any use of the standard atmosphere.

    `air` is the band's part of the troposphere, which is modelled once for all the bands.
    """
    delays = _instrumental_delays(measurement)
    if air.is_standard.any():
        weather.note_standard_atmosphere(plan.weather, prediction.site, measurement.provenance)
    return delays


def model_troposphere(
    data: Collection[Measurement], prediction: Prediction, plan: PassPlan
) -> Troposphere:
    """Return the troposphere's delay for the samples of all the bands."""
    model, air, notes = plan.ranging_pass.options.calibration.troposphere, None, Provenance()
    if model != "none":
        air = weather.interpolate(plan.weather, prediction.site, prediction.leg_times_s, notes)
    for each in data:
        each.provenance.extend(notes)
    return troposphere(model, prediction, air)


def troposphere(model: str, prediction: Prediction, given: Weather | None) -> Troposphere:
    """Compute the troposphere's delay from the weather, or zero if no model is asked for.

    Each leg is computed at its own time and elevation, whereas SPEC-2560 doubles the downlink.
    """
    count = len(prediction.twlt_s)
    if given is None:
        zero_s, is_standard = np.zeros(count), np.zeros(count, dtype=np.bool_)
        return Troposphere(zero_s, zero_s, is_standard, None, np.full((count, 2, 2), np.nan))
    air = models.air(given.pressure_hpa, given.temperature_c, given.humidity_percent)
    elevation_deg = np.concatenate(
        [prediction.down.sight.elevation_deg, prediction.up.sight.elevation_deg]
    )
    if model == "hopfield":
        dry_m, wet_m = models.hopfield_zenith_m(air)
        delay_m = models.hopfield_m(air, elevation_deg)
    else:
        position = (prediction.site.latitude_deg, prediction.site.height_m)
        dry_m, wet_m = models.saastamoinen_zenith_m(air, *position)
        # Niell's height term grows without bound at the horizon; the functions hold from 3 degrees.
        day = timescale.day_of_year(prediction.leg_times_s)
        dry, wet = models.niell(np.maximum(elevation_deg, 1.0), day, *position)
        delay_m = dry_m * dry + wet_m * wet
    delay_s = delay_m / SPEED_OF_LIGHT_M_S
    is_standard = given.is_standard[:count] | given.is_standard[count:]
    zenith_m = np.array([dry_m, wet_m]).reshape(2, 2, count).T
    return Troposphere(delay_s[:count], delay_s[count:], is_standard, given, zenith_m)


def _instrumental_delays(measurement: Measurement) -> Delays:
    """Return the delays from the options, or else from the calibration run and the catalogue."""
    ranging_pass, link = measurement.ranging_pass, measurement.link
    provenance = measurement.provenance
    options = ranging_pass.options.calibration
    sources = {
        "equipment_delay_ns": _describe_run(measurement, provenance),
        "transponder_delay_ns": (
            f"{ranging_pass.spacecraft.transponder_source}, transponder {options.transponder}"
        ),
        "z_correction_ns": ranging_pass.station.z_source,
    }
    values_s = []
    for option, known_ns in measurement.known_delays_ns.items():
        given: Mapping[str, float] = getattr(options, option)
        value_ns = given.get(link.band, known_ns)
        values_s.append(np.nan if value_ns is None else value_ns * 1e-9)
        if value_ns is not None:
            source = ranging_pass.rule.name_of(option) if link.band in given else sources[option]
            title = f"{DELAY_TITLES[option].upper()} {link.bands}"
            provenance.constants.append((title, f"{value_ns:.3f} ns", source))
    equipment_s, transponder_s, z_s = values_s
    z_sign = 1 if options.z_correction_sign == "subtract" else -1
    return Delays(equipment_s + _drift_s(measurement, options), transponder_s, z_s * z_sign)


def _describe_run(measurement: Measurement, provenance: Provenance) -> str:
    """Describe the calibration run for the log, and record the drift between two runs."""
    run, other = measurement.calibration, measurement.drift_run
    if run is None:
        return ""
    if other:
        first, last = sorted((run, other), key=lambda each: each.time_s)
        provenance.notes.append(
            f"EQUIPMENT DELAY DRIFT: {(last.mean_s - first.mean_s) * 1e9:+.3f} ns IN"
            f" {(last.time_s - first.time_s) / 3600:.1f} h, TO THE CALIBRATION AFTER THE PASS"
        )
    time_s = run.samples.time_s
    source = f"the mean of {len(time_s)} samples from {timescale.iso(time_s[0])}"
    source += f", standard deviation {run.sigma_s * 1e9:.3f} ns" if len(time_s) > 1 else ""
    source += (f"; {run.outlier_count} outliers left out") if run.outlier_count else ""
    return source


def _drift_s(measurement: Measurement, options: Calibration) -> Floats:
    """Return the equipment delay's change from the pass's own run, linear between the two runs."""
    run, other, time_s = measurement.calibration, measurement.drift_run, measurement.samples.time_s
    is_given = measurement.link.band in options.equipment_delay_ns
    if is_given or options.equipment_drift == "none" or not gives_a_drift(measurement):
        return np.zeros(len(time_s))
    assert run and other
    first, last = sorted((run, other), key=lambda each: each.time_s)
    return np.interp(time_s, [first.time_s, last.time_s], [first.mean_s, last.mean_s]) - run.mean_s


def gives_a_drift(measurement: Measurement) -> bool:
    """Return whether there are two complete, steady runs that agree within half a tone period."""
    run, other = measurement.calibration, measurement.drift_run
    if run is None or other is None:
        return False
    return abs(run.mean_s - other.mean_s) * 1e9 <= half_a_period_ns(measurement) and all(
        len(each.samples.time_s) + each.outlier_count >= FULL_RUN
        and not each.ends_with_outliers
        and is_steady(each.samples.delay_s)
        for each in (run, other)
    )


def half_a_period_ns(measurement: Measurement) -> float:
    """Return half a tone period. Delays further apart differ by a slip, and not by a drift."""
    return float(0.5e9 / measurement.samples.tone_hz[0])
