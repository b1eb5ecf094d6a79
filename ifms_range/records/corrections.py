"""What the calibration, iono_cal and rtlt stages hand on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.formats import daily
from ifms_range.records.files import FileSeries
from ifms_range.records.measurement import Weather


@dataclass(frozen=True)
class Delays:
    """What is subtracted from the observed time (SPEC-2570). An unknown one is NaN."""

    equipment_s: Floats  # for each sample
    transponder_s: float
    z_s: float  # negative with z_correction_sign: add

    @property
    def total_s(self) -> Floats:
        return self.equipment_s + self.transponder_s + self.z_s

    @cached_property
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
    weather: Weather | None  # for the downlinks, then the uplinks; None without a model
    zenith_m: Floats  # by sample; then at reception and at transmission; then dry and wet

    @property
    def total_s(self) -> Floats:
        return self.down_s + self.up_s

    def rows(self, rows: Ints) -> "Troposphere":
        if len(rows) == len(self.down_s):
            return self
        weather = self.weather and rows_of(self.weather, np.r_[rows, rows + len(self.down_s)])
        return replace(rows_of(self, rows), weather=weather)


# Best first.
SOURCES = ("differential", *daily.CORRECTING, "fitted", "forecast", "none")
DIFFERENTIAL, NONE = SOURCES.index("differential"), SOURCES.index("none")


@dataclass(frozen=True)
class Plasma:
    """Arrays with two rows hold the downlink, then the uplink."""

    differential_s: Floats  # column 9
    legs_s: Floats  # the ionosphere; with two bands, all the plasma on the way
    corona_s: Floats
    sigma_s: Floats  # of both legs together, where the source states one
    two_band_sigma_s: Floats  # from the uplink's unseen content, and the delay between the bands
    s4: Floats  # of GNSS rays near either leg; only ever a flag
    source: Ints  # an index into SOURCES
    consulted: tuple[FileSeries, ...]
    days: dict[int, bool]  # those that needed a model, and whether it covered them

    @property
    def is_differential(self) -> Mask:
        """The rows in which the differential range is applied, and not only measured."""
        is_applied: Mask = self.source[0] == DIFFERENTIAL
        return is_applied

    @property
    def has_differential(self) -> bool:
        return bool(self.is_differential.any())

    @property
    def total_s(self) -> Floats:
        total_s: Floats = self.legs_s.sum(axis=0) + self.corona_s
        return total_s


@dataclass(frozen=True)
class Observed:
    twlt_s: Floats
    count: Floats  # of whole ambiguities
    excess_s: Floats  # over the light time in vacuum and the known delays: media, and errors


@dataclass(frozen=True)
class Differential:
    """S minus X, at the times of one band's samples."""

    delay_s: Floats  # column 9; NaN where the other band has no sample near
    partner: Ints  # which of the other bands gives it, counted from 1; 0 for none
