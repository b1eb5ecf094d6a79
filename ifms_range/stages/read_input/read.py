"""M_READ_INPUT_DATA: each band of a pass, with its link, valid samples and calibration runs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.physics import statistics
from ifms_range.records.files import Pass, Recording
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import CalibrationRun, Measurement, Readings, Samples
from ifms_range.records.shared import SharedWork
from ifms_range.stages.read_input import samples, sensors
from ifms_range.stages.read_input.link import link_of

# Far enough out that a sound run, however short or quiet, keeps every sample.
_WILD_SIGMAS, _WILD_AT_LEAST_S = 8.0, 10e-9


def read_input(
    ranging_pass: Pass, blocked: Mapping[str, InputError], shared: SharedWork
) -> Readings:
    """`blocked` has the passes that cannot do without an unreadable file."""

    def measured(band: Pass) -> Measurement:
        journal, work = Journal(), partial(_measurement, band, blocked)
        found = shared.once_noting(("read", band.name), work, journal)
        return replace(found, origin=band, journal=journal)

    own = measured(ranging_pass)
    time_s, others = own.samples.time_s, []
    carrier_dbm = sensors.gain_dbm(ranging_pass.gain, time_s, own.journal)
    for partner in ranging_pass.partners:
        try:
            other = measured(partner)
        except InputError as error:
            if ranging_pass.options.calibration.differential_range == "true":
                raise
            words = f"The other band, {partner.name}, is not used"
            own.journal.passed_over("other band unreadable", error, words)
            continue
        theirs_s, margin_s = other.samples.time_s, other.samples.longest_step_s
        near = (theirs_s >= time_s[0] - margin_s) & (theirs_s < time_s[-1] + margin_s + 1e-4)
        if near.any():
            others.append(replace(other, samples=other.samples.keeping(near, "outside the pass")))
    return Readings(
        replace(own, samples=replace(own.samples, carrier_dbm=carrier_dbm)), tuple(others)
    )


def _measurement(
    ranging_pass: Pass, blocked: Mapping[str, InputError], journal: Journal
) -> Measurement:
    if ranging_pass.name in blocked:
        raise blocked[ranging_pass.name]
    link = link_of(ranging_pass, journal)
    valid = _without_excluded(_read(ranging_pass.ranging, journal), ranging_pass)
    calibration = drift_run = None
    if ranging_pass.calibration:
        calibration = _calibration_run(_read(ranging_pass.calibration, journal))
    if ranging_pass.drift_run:
        try:
            drift_run = _calibration_run(_read(ranging_pass.drift_run, Journal()))
        except InputError as error:
            journal.passed_over("drift run unreadable", error, "A calibration gives no drift")
    return Measurement(ranging_pass, link, valid, calibration, drift_run, journal)


def _without_excluded(valid: Samples, ranging_pass: Pass) -> Samples:
    kept = np.ones(len(valid.time_s), dtype=np.bool_)
    for interval in ranging_pass.rule.exclude:
        start_s, end_s = timescale.parse(list(interval))
        kept &= (valid.time_s < start_s - 1e-4) | (valid.time_s > end_s + 1e-4)
    if not kept.any():
        raise InputError("the options exclude every valid sample", "Use skip in place of exclude.")
    return valid.keeping(kept, "excluded by the options")


def _calibration_run(valid: Samples) -> CalibrationRun:
    """One error in a code is worth kilometres, so it would ruin a plain mean."""
    off_s = np.abs(valid.delay_s - np.median(valid.delay_s))
    tame = off_s <= max(_WILD_SIGMAS * statistics.robust_sigma(off_s), _WILD_AT_LEAST_S)
    ends_wild = not (tame[:2].any() and tame[-2:].any())
    return CalibrationRun(
        valid.keeping(tame, "wild"), int((~tame).sum()), float(off_s.max()), ends_wild
    )


def _read(recording: Recording, journal: Journal) -> Samples:
    numbers = {file.sequence for file in recording.files}
    missing = max(numbers) + 1 - len(numbers)
    if missing > 0:
        first = next(n for n in range(len(numbers) + 1) if n not in numbers)
        more = f" and {missing - 1} more" if missing > 1 else ""
        journal.found(
            "missing sequence file",
            f"{recording.paths[0]}: sequence file {first}{more} of this recording is missing.",
        )
    return samples.read(recording.paths, journal)
