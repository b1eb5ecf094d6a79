"""What the read_input stage hands on."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.physics import calibration
from ifms_range.records.bands import RATIOS
from ifms_range.records.files import Pass
from ifms_range.records.journal import Journal

DELAY_TITLES = {
    "equipment_delay_ns": "equipment delay",
    "transponder_delay_ns": "transponder delay",
    "z_correction_ns": "Z-correction",
}
LONGEST_STEP_S = 120.0  # nothing that a band measures is interpolated across more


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
class Trace:
    """Every row, valid or not, in order of time."""

    time_s: Floats
    code: Floats
    locked: Mask
    valid: Mask
    tone_level_db: Floats


@dataclass(frozen=True)
class Samples:
    time_s: Floats
    delay_s: Floats
    rounding_s: Floats  # `time_s`, in the products' whole milliseconds, minus the delay's own time
    code: Floats
    tone_hz: Floats
    file: Ints  # an index into the recording's files
    kd1: Floats
    loop_snr_db: Floats  # ToneLoopSN; NaN where the file lacks it
    spurious_carrier: Mask
    spurious_tone: Mask
    period_s: float
    rows_read: int
    rejected: dict[str, int]
    trace: Trace
    simulated: bool
    carrier_dbm: Floats  # NaN where the gain is not known

    @property
    def longest_step_s(self) -> float:
        """Across which they may be interpolated to the other band's times."""
        return min(max(2.5 * self.period_s, 5.0), LONGEST_STEP_S)

    def keeping(self, rows: Mask, reason: str) -> "Samples":
        """The others are counted as rejected for this reason."""
        if rows.all():
            return self
        valid = self.trace.valid.copy()
        valid[valid] = rows
        rejected = self.rejected | {reason: int((~rows).sum())}
        return replace(
            rows_of(self, rows), rejected=rejected, trace=replace(self.trace, valid=valid)
        )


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

    def noting(self, *more: Journal) -> "Measurement":
        """With a journal of its own, which begins with its entries so far and with `more`."""
        journal = Journal()
        for each in (self.journal, *more):
            journal.extend(each)
        return replace(self, journal=journal)

    def at_rounded_times(self, rate: Floats) -> "Measurement":
        """Move each delay along the predicted rate, from its own tag to the printed time."""
        delay_s = self.samples.delay_s + rate * self.samples.rounding_s
        moved = replace(self.samples, delay_s=delay_s, rounding_s=np.zeros_like(delay_s))
        return replace(self, samples=moved)

    @property
    def known_delays_ns(self) -> dict[str, float | None]:
        """What the run and the catalogue give, by the option that would override each."""
        run_ns = self.calibration.mean_s * 1e9 if self.calibration else None
        return {"equipment_delay_ns": run_ns, **self.origin.catalogued_delays_ns}


@dataclass(frozen=True)
class Weather:
    pressure_hpa: Floats
    temperature_c: Floats
    humidity_percent: Floats
    # A column for each of the three, with the gap or the overhang that its reading is carried
    # across. It is infinite where the standard atmosphere stands in.
    spanned_s: Floats

    @property
    def is_standard(self) -> Mask:
        """For one of the three or more."""
        is_standard: Mask = np.isinf(self.spanned_s.max(axis=1))
        return is_standard

    @property
    def lacking(self) -> list[str]:
        is_lacking = np.isinf(self.spanned_s.max(axis=0))
        return list(compress(("pressure", "temperature", "humidity"), is_lacking))

    @property
    def furthest_s(self) -> float:
        return float(self.spanned_s.max(initial=0.0, where=np.isfinite(self.spanned_s)))
