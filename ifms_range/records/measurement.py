"""What the read_input stage hands on."""

import math
from dataclasses import dataclass, replace

from ifms_range.arrays import Floats, Mask, rows_of
from ifms_range.records.files import Pass

# By uplink and downlink band. DEF-1031 prints 211 for 221.
RATIOS = {"S/S": (240, 221), "S/X": (880, 221), "X/S": (240, 749), "X/X": (880, 749)}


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
    code: Floats
    tone_hz: Floats
    kd1: Floats
    spurious_carrier: Mask
    spurious_tone: Mask
    period_s: float
    rejected: dict[str, int]
    trace: Trace
    simulated: bool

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
        return float(self.samples.time_s.mean())


@dataclass(frozen=True)
class Measurement:
    origin: Pass
    link: Link
    samples: Samples
    calibration: CalibrationRun | None
    drift_run: CalibrationRun | None


@dataclass(frozen=True)
class Weather:
    pressure_hpa: Floats
    temperature_c: Floats
    humidity_percent: Floats
    is_standard: Mask  # the standard atmosphere stands in for one of the three or more
