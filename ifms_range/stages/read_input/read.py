"""M_READ_INPUT_DATA: a pass's link, its valid samples and its calibration runs."""

from dataclasses import replace

import numpy as np

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.options import remedies
from ifms_range.physics import calibration
from ifms_range.records.files import Pass, Recording
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import CalibrationRun, Measurement, Samples
from ifms_range.stages.read_input import samples, sensors
from ifms_range.stages.read_input.link import link_of


def read_input(ranging_pass: Pass) -> Measurement:
    journal = Journal()
    link = link_of(ranging_pass, journal)
    valid = _without_excluded(_read(ranging_pass.ranging, journal, ranging_pass.name), ranging_pass)
    for recording in (ranging_pass.ranging, ranging_pass.calibration, ranging_pass.drift_run):
        sensors.note_wrong_start_times(recording.files if recording else (), journal)
    run = drift_run = None
    if ranging_pass.calibration:
        run = _calibration_run(_read(ranging_pass.calibration, journal, ranging_pass.name))
    if ranging_pass.drift_run:
        try:
            drift_run = _calibration_run(
                _read(ranging_pass.drift_run, Journal(), ranging_pass.name)
            )
        except InputError as error:
            journal.passed_over("drift run unreadable", error, "A calibration gives no drift")
    valid = replace(valid, carrier_dbm=sensors.gain_dbm(ranging_pass.gain, valid.time_s, journal))
    return Measurement(ranging_pass, link, valid, run, drift_run, journal)


def _without_excluded(valid: Samples, ranging_pass: Pass) -> Samples:
    kept = np.ones(len(valid.time_s), dtype=np.bool_)
    for interval in ranging_pass.rule.exclude:
        start_s, end_s = timescale.parse(list(interval))
        kept &= (valid.time_s < start_s - 1e-4) | (valid.time_s > end_s + 1e-4)
    if not kept.any():
        remedy = f"If you mean that, add {remedies.skip(ranging_pass.name, 'all is excluded')}."
        raise InputError("the options exclude every valid sample", remedy)
    return valid.keeping(kept, "excluded by the options")


def _calibration_run(valid: Samples) -> CalibrationRun:
    is_outlier = calibration.outliers(valid.delay_s)
    return CalibrationRun(
        valid.keeping(~is_outlier, "wild"),
        int(is_outlier.sum()),
        float(np.abs(valid.delay_s - np.median(valid.delay_s)).max()),
        calibration.are_at_an_end(is_outlier),
    )


def _read(recording: Recording, journal: Journal, pass_name: str) -> Samples:
    numbers = {file.sequence for file in recording.files}
    missing = max(numbers) + 1 - len(numbers)
    if missing > 0:
        first = next(n for n in range(len(numbers) + 1) if n not in numbers)
        more = f" and {missing - 1} more" if missing > 1 else ""
        journal.found(
            "missing sequence file",
            f"{recording.paths[0]}: sequence file {first}{more} of this recording is missing.",
        )
    return samples.read(
        recording.paths, journal, pass_name, recording.files[0].kind == "calibration"
    )
