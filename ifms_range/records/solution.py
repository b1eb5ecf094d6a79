"""A pass as the stages leave it, and the columns that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import plasma
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3, WIND_VARIATION
from ifms_range.records.corrections import (
    Delays,
    Differential,
    Observed,
    Plasma,
    Troposphere,
)
from ifms_range.records.files import Pass
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import Link, Measurement
from ifms_range.records.prediction import Prediction


@dataclass(frozen=True)
class Band:
    """A pass on its own: all that is known of it before the other band or the plasma enter."""

    measurement: Measurement
    prediction: Prediction  # for its own samples
    delays: Delays
    troposphere: Troposphere
    observed: Observed

    @property
    def origin(self) -> Pass:
        return self.measurement.origin

    @property
    def journal(self) -> Journal:
        return self.measurement.journal

    @property
    def time_s(self) -> Floats:
        return self.measurement.samples.time_s

    @property
    def z_correction_s(self) -> float:
        """Return the Z-correction as the catalogue or the options give it, whatever its sign."""
        is_added = self.origin.options.calibration.z_correction_sign == "add"
        return -self.delays.z_s if is_added else self.delays.z_s

    @cached_property
    def uncorrected_residual_s(self) -> Floats:
        """The residual with all the plasma still in it."""
        return self.observed.excess_s - self.troposphere.total_s

    @cached_property
    def solar_wind_s(self) -> Floats:
        """The delay of both legs for 1 electron a cubic centimetre at 1 AU."""
        link, prediction = self.measurement.link, self.prediction
        down_s = plasma.delay_s(prediction.down.solar_wind_tecu, link.downlink_hz)
        return down_s + plasma.delay_s(prediction.up.solar_wind_tecu, link.uplink_hz)


@dataclass(frozen=True)
class Solution(Band):
    """A pass with its plasma corrected."""

    others: tuple[Band, ...]  # the other band, where it has samples in or next to the pass
    differential: Differential
    plasma: Plasma

    @classmethod
    def of(
        cls, own: Band, others: tuple[Band, ...], differential: Differential, plasma: Plasma
    ) -> "Solution":
        return cls(
            own.measurement, own.prediction, own.delays, own.troposphere, own.observed,
            others, differential, plasma,
        )  # fmt: skip

    @property
    def other_band(self) -> Link | None:
        """If there is a differential range with it."""
        number = int(self.differential.partner.max())
        return self.others[number - 1].measurement.link if number else None

    @cached_property
    def calibrated_s(self) -> Floats:
        """Column 7 (SPEC-2570); NaN if a delay is unknown."""
        return self.observed.twlt_s - (self.delays.total_s + self.plasma.total_s)

    @cached_property
    def predicted_s(self) -> Floats:
        """Column 11."""
        return self.prediction.twlt_s + self.troposphere.total_s

    @cached_property
    def residual_s(self) -> Floats:
        """Column 12, unrounded. An unknown delay is left in it, so its shape can still be seen."""
        return self.observed.twlt_s - self.predicted_s - (self.delays.known_s + self.plasma.total_s)

    @property
    def plasma_left_s(self) -> Floats:
        """What the usual solar wind would add to the rows that nothing corrects for it."""
        is_left = ~self.plasma.is_differential & (self.plasma.corona_s == 0)
        return np.where(is_left, USUAL_ELECTRONS_CM3 * self.solar_wind_s, 0.0)

    @cached_property
    def plasma_sigma_s(self) -> Floats:
        """What the plasma may have left in each range, in the root mean square.

        With one band that is the usual solar wind, less any corona, and the wind's variation.
        """
        usual_s, plasma = USUAL_ELECTRONS_CM3 * self.solar_wind_s, self.plasma
        one_band_s = np.hypot(usual_s - plasma.corona_s, WIND_VARIATION * usual_s)
        one_band_s = np.hypot(one_band_s, np.nan_to_num(plasma.sigma_s))
        return np.where(plasma.is_differential, plasma.two_band_sigma_s, one_band_s)

    @property
    def simulated(self) -> bool:
        run = self.measurement.calibration
        return self.measurement.samples.simulated or bool(run and run.samples.simulated)
