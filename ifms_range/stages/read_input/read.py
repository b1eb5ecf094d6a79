"""Read one band of a pass: its link, its valid samples and its calibration runs."""

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.options.models import Calibration
from ifms_range.quality.journal import Journal
from ifms_range.records.files import Pass, Recording
from ifms_range.records.measurement import Measurement, Samples
from ifms_range.stages.read_input import samples
from ifms_range.stages.read_input.link import link_of


def read(ranging_pass: Pass, options: Calibration, journal: Journal) -> Measurement:
    ranging, before, after = ranging_pass.ranging, ranging_pass.before, ranging_pass.after
    first = ranging.files[0]
    link = link_of(first, ranging.bands, ranging_pass.spacecraft, options, journal)
    if first.station_id[2:-1] not in ("", "1"):
        journal.warn(
            f"{first.station_id} may be another antenna than the one whose position and"
            f" Z-correction {first.station_id[:2]} stands for. An entry {first.station_id[:-1]}"
            " under catalogue.stations is used if there is one."
        )
    for recording in ranging_pass.passed_over:
        journal.warn(
            f"{recording.paths[0]}: this calibration has no valid sample and is passed over."
        )

    valid = _read(ranging, journal)
    calibration = later = None
    if chosen := before or after:
        calibration = _read(chosen, journal)
    if after and not before:
        journal.warn(
            "There is no calibration in the 24 h before the pass; the one after it, from"
            f" {timescale.iso(after.first_s)}, is used."
        )
    if before and after:
        try:
            later = _read(after, journal)
        except InputError as error:  # it would only have given the drift
            journal.errors.append(f"The calibration after the pass was not read: {error}")
    return Measurement(ranging_pass, link, valid, calibration, later)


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
