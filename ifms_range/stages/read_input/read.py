"""Read one band of a pass: its link, its valid samples and its calibration runs."""

import numpy as np

from ifms_range.errors import InputError
from ifms_range.options.models import Calibration
from ifms_range.physics import statistics
from ifms_range.quality.journal import Journal
from ifms_range.records.files import Pass, Recording
from ifms_range.records.measurement import CalibrationRun, Measurement, Samples
from ifms_range.stages.read_input import samples
from ifms_range.stages.read_input.link import link_of

# Far enough out that a sound run, however short or quiet, keeps every sample.
_WILD_SIGMAS, _WILD_AT_LEAST_S = 8.0, 10e-9


def read(ranging_pass: Pass, options: Calibration, journal: Journal) -> Measurement:
    ranging = ranging_pass.ranging
    first = ranging.files[0]
    link = link_of(first, ranging.bands, ranging_pass.spacecraft, options, journal)
    if first.station_id[2:-1] not in ("", "1"):
        journal.warn(
            f"{first.station_id} may be another antenna than the one whose position and"
            f" Z-correction {first.station_id[:2]} stands for. An entry {first.station_id[:-1]}"
            " under catalogue.stations is used if there is one."
        )

    valid = _read(ranging, journal)
    calibration = drift_run = None
    if ranging_pass.calibration:
        calibration = _calibration_run(_read(ranging_pass.calibration, journal))
    if ranging_pass.drift_run:
        try:
            drift_run = _calibration_run(_read(ranging_pass.drift_run, journal))
        except InputError as error:  # it would only have given the drift
            journal.errors.append(f"The calibration on the other side was not read: {error}")
    return Measurement(ranging_pass, link, valid, calibration, drift_run)


def _calibration_run(valid: Samples) -> CalibrationRun:
    """One error in a code is worth kilometres, so it would ruin a plain mean."""
    off_s = np.abs(valid.delay_s - np.median(valid.delay_s))
    tame = off_s <= max(_WILD_SIGMAS * statistics.robust_sigma(off_s), _WILD_AT_LEAST_S)
    return CalibrationRun(valid.keeping(tame, "wild"), int((~tame).sum()), float(off_s.max()))


def _read(recording: Recording, journal: Journal) -> Samples:
    numbers = {file.sequence for file in recording.files}
    missing = max(numbers) + 1 - len(numbers)
    if missing > 0:
        first = next(n for n in range(len(numbers) + 1) if n not in numbers)
        more = f" and {missing - 1} more" if missing > 1 else ""
        journal.warn(
            f"{recording.paths[0]}: sequence file {first}{more} of this recording is missing."
        )
    return samples.read(recording.paths, journal)
