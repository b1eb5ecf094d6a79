"""The delays of the equipment, the transponder and the antenna."""

from collections.abc import Mapping

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.options.models import Calibration
from ifms_range.quality import equipment
from ifms_range.records.corrections import Delays
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import DELAY_TITLES, Measurement


def delays_of(measurement: Measurement) -> Delays:
    origin, link, journal = measurement.origin, measurement.link, measurement.journal
    options = origin.options.calibration
    sources = {
        "equipment_delay_ns": _describe_run(measurement, journal),
        "transponder_delay_ns": (
            f"{origin.spacecraft.transponder_source}, transponder {options.transponder}"
        ),
        "z_correction_ns": origin.station.z_source,
    }
    values_s = []
    for option, known_ns in measurement.known_delays_ns.items():
        given: Mapping[str, float] = getattr(options, option)
        value_ns = given.get(link.band, known_ns)
        values_s.append(np.nan if value_ns is None else value_ns * 1e-9)
        if value_ns is not None:
            source = origin.rule.name_of(option) if link.band in given else sources[option]
            title = f"{DELAY_TITLES[option].upper()} {link.bands}"
            journal.constants.append((title, f"{value_ns:.3f} ns", source))
    equipment_s, transponder_s, z_s = values_s
    z_sign = 1 if options.z_correction_sign == "subtract" else -1
    return Delays(equipment_s + _drift_s(measurement, options), transponder_s, z_s * z_sign)


def _describe_run(measurement: Measurement, journal: Journal) -> str:
    run, other = measurement.calibration, measurement.drift_run
    if run is None:
        return ""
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
    return origin


def _drift_s(measurement: Measurement, options: Calibration) -> Floats:
    """From the mean of the run that serves, along the line to the other run's."""
    run, other, time_s = measurement.calibration, measurement.drift_run, measurement.samples.time_s
    is_given = measurement.link.band in options.equipment_delay_ns
    if is_given or options.equipment_drift == "none" or not equipment.gives_a_drift(measurement):
        return np.zeros(len(time_s))
    assert run and other
    first, last = sorted((run, other), key=lambda each: each.time_s)
    return np.interp(time_s, [first.time_s, last.time_s], [first.mean_s, last.mean_s]) - run.mean_s
