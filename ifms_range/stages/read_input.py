"""M_READ_INPUT_DATA: a pass's link, its valid samples and its calibration runs."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import CHECK, Diagnostic, Journal
from ifms_range.errors import InputError
from ifms_range.options import remedies
from ifms_range.physics import calibration
from ifms_range.records.bands import BANDS_OF_RATIO, RATIOS, uplink_band
from ifms_range.records.files import HEADER, Pass, Recording
from ifms_range.stages import samples, sensors
from ifms_range.stages.samples import Samples


@dataclass(frozen=True)
class Link:
    bands: str  # uplink/downlink
    uplink_hz: float
    from_header: bool

    @property
    def band(self) -> str:
        return self.bands[-1]

    @property
    def ratio(self) -> str:
        return "{}/{}".format(*RATIOS[self.bands])

    @property
    def downlink_hz(self) -> float:
        top, bottom = RATIOS[self.bands]
        return self.uplink_hz * top / bottom


@dataclass(frozen=True)
class CalibrationRun:
    samples: Samples  # without the wild ones
    wild: int
    wildest_s: float
    ends_wild: bool  # at its start or its end, where the wild samples may be all that is true

    @property
    def mean_s(self) -> float:
        """SPEC-2540."""
        return float(self.samples.delay_s.mean())

    @property
    def sigma_s(self) -> float:
        """NaN for one sample."""
        return float(self.samples.delay_s.std(ddof=1)) if len(self.samples.time_s) > 1 else math.nan

    @property
    def time_s(self) -> float:
        """The median, which a row with a wrong date does not move."""
        return float(np.median(self.samples.time_s))

    @property
    def unevenness_s(self) -> float:
        return calibration.unevenness_s(self.samples.delay_s)


@dataclass(frozen=True)
class Measurement:
    origin: Pass
    link: Link
    samples: Samples
    calibration: CalibrationRun | None
    drift_run: CalibrationRun | None
    journal: Journal  # each band has its own
    left_out: tuple[Diagnostic, ...] = ()  # about the rows that M_PREDICT could not use

    def with_own_journal(self) -> "Measurement":
        """Return a copy whose further notes do not reach this one's journal."""
        journal = Journal()
        journal.extend(self.journal)
        return replace(self, journal=journal)

    @property
    def known_delays_ns(self) -> dict[str, float | None]:
        """What the run and the catalogue give, by the option that would override each."""
        run_ns = self.calibration.mean_s * 1e9 if self.calibration else None
        return {"equipment_delay_ns": run_ns, **self.origin.catalogued_delays_ns}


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
            journal.passed_over(
                "drift run unreadable", error, "A calibration gives no drift", is_error=True
            )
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
            "Add it to inputs.ifms if it exists.",
        )
    return samples.read(
        recording.paths, journal, pass_name, recording.files[0].kind == "calibration"
    )


def link_of(ranging_pass: Pass, journal: Journal) -> Link:
    file, bands = ranging_pass.ranging.files[0], ranging_pass.ranging.bands
    given = remedies.for_pass(ranging_pass.name, "calibration.uplink_frequency_hz", remedies.SUPPLY)
    remedy = f"Give the true frequency as {given}."
    if bands[0] == "?":
        raise InputError("the header gives neither uplink band nor frequency", remedy, file.path)
    if file.ratio not in BANDS_OF_RATIO:
        either_band = re.sub("_RG[XS]_", "_RG?_", ranging_pass.name)  # the band is in the name
        band_option = remedies.for_pass(either_band, "calibration.downlink_band", remedies.SUPPLY)
        journal.found(
            "bands not in the header",
            f"{file.path}: the header's turnaround ratio is {file.ratio or 'missing'}, so the bands"
            f" ({bands}, uplink/downlink) come from the frequency, the name and the options.",
            f"If they are wrong, add {band_option}.",
            CHECK,
        )
    uplink_hz, origin = ranging_pass.ranging.uplink_hz, ranging_pass.ranging.uplink_source
    if uplink_hz is None:
        uplink_hz, origin = ranging_pass.spacecraft.nominal_uplink_hz.get(bands[0]), "the catalogue"
        if uplink_hz is None:
            raise InputError("the header does not give the uplink frequency", remedy, file.path)
        journal.found(
            "nominal uplink",
            "The header does not give the uplink frequency; the nominal one is used.",
            f"If you know the frequency, add {given}.",
        )
    if uplink_band(uplink_hz) != bands[0]:
        cause = (
            f"{origin} gives an uplink of {uplink_hz / 1e6:.3f} MHz, but the turnaround ratio"
            f" {file.ratio} is for an uplink in {bands[0]} band"
        )
        raise InputError(cause, remedy, file.path)
    journal.constants.append(("UPLINK FREQUENCY", f"{uplink_hz:.6f} Hz", origin))
    return Link(bands, uplink_hz, origin == HEADER)
