"""What the calibration, iono_cal and rtlt stages hand on."""

from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.records.files import Finding, Series


@dataclass(frozen=True)
class Delays:
    """What is subtracted from the observed time (SPEC-2570). An unknown one is NaN."""

    equipment_s: Floats  # for each sample
    transponder_s: float
    z_s: float  # negative with z_correction_sign: add

    @property
    def total_s(self) -> Floats:
        return self.equipment_s + self.transponder_s + self.z_s

    @property
    def known_s(self) -> Floats:
        return np.nan_to_num(self.equipment_s) + float(np.nansum([self.transponder_s, self.z_s]))

    @property
    def mean_equipment_s(self) -> float:
        return float(self.equipment_s[0] + (self.equipment_s - self.equipment_s[0]).mean())

    @property
    def complete(self) -> bool:
        return not np.isnan(self.total_s[0])


@dataclass(frozen=True)
class Troposphere:
    down_s: Floats
    up_s: Floats
    is_standard: Mask

    @property
    def total_s(self) -> Floats:
        return self.down_s + self.up_s


SOURCES = ("differential", "gtex", "ionex", "klobuchar", "fitted", "none")  # best first


NONE = SOURCES.index("none")


@dataclass(frozen=True)
class Plasma:
    """Arrays with two rows hold the downlink, then the uplink."""

    differential_s: Floats  # column 9
    legs_s: Floats  # the ionosphere; with two bands, all the plasma on the way
    corona_s: Floats
    sigma_s: Floats  # of both legs together, where the source states one
    source: Ints  # an index into SOURCES
    near_sun: Mask
    consulted: tuple[Series, ...]
    days: dict[int, bool]  # those that needed a model, and whether it covered them
    findings: tuple[Finding, ...]

    @property
    def has_differential(self) -> bool:
        return bool(np.isfinite(self.differential_s).any())

    @property
    def total_s(self) -> Floats:
        total_s: Floats = self.legs_s.sum(axis=0) + self.corona_s
        return total_s


@dataclass(frozen=True)
class Observed:
    twlt_s: Floats
    count: Floats  # of whole ambiguities
    doubtful: Mask
