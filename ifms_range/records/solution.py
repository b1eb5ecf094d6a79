"""A pass as the stages leave it, and the columns that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import plasma
from ifms_range.physics.constants import USUAL_ELECTRONS_CM3
from ifms_range.records.corrections import (
    DIFFERENTIAL,
    Calibration,
    Delays,
    Observed,
    Plasma,
    Ranges,
    Troposphere,
)
from ifms_range.records.files import Pass
from ifms_range.records.journal import Journal
from ifms_range.records.measurement import Link, Measurement, Readings
from ifms_range.records.prediction import Prediction


@dataclass(frozen=True)
class Solution:
    readings: Readings
    prediction: Prediction  # for the pass's own samples
    calibration: Calibration
    ranges: Ranges
    plasma: Plasma

    @property
    def measurement(self) -> Measurement:
        return self.readings.own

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
    def delays(self) -> Delays:
        return self.calibration.delays[0]

    @property
    def troposphere(self) -> Troposphere:
        return self.calibration.troposphere

    @property
    def observed(self) -> Observed:
        return self.ranges.observed[0]

    @property
    def other_band(self) -> Link | None:
        """If there is a differential range with it."""
        band = int(self.ranges.partner.max())
        return self.readings.bands[band].link if band else None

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

    @cached_property
    def solar_wind_s(self) -> Floats:
        """The delay of both legs for 1 electron a cubic centimetre at 1 AU."""
        link, prediction = self.measurement.link, self.prediction
        down_s = plasma.delay_s(plasma.solar_wind_tecu(*prediction.down.path), link.downlink_hz)
        return down_s + plasma.delay_s(plasma.solar_wind_tecu(*prediction.up.path), link.uplink_hz)

    @property
    def plasma_left_s(self) -> Floats:
        """What the usual solar wind would add to the rows that nothing corrects for it."""
        is_left = (self.plasma.source[0] != DIFFERENTIAL) & (self.plasma.corona_s == 0)
        return np.where(is_left, USUAL_ELECTRONS_CM3 * self.solar_wind_s, 0.0)

    @property
    def simulated(self) -> bool:
        run = self.measurement.calibration
        return self.measurement.samples.simulated or bool(run and run.samples.simulated)
