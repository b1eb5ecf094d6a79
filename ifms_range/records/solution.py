"""A pass as the stages leave it, and what follows: the columns, the flags and the statistics."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics import statistics
from ifms_range.quality.choices import Choices
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import NONE, Delays, Observed, Plasma, Troposphere
from ifms_range.records.files import Pass
from ifms_range.records.measurement import Link, Measurement
from ifms_range.records.prediction import Prediction

LOW_ELEVATION_DEG = 10.0


class Quality(IntFlag):
    """Flags never remove a row. The values are stored in products and do not change."""

    OUTLIER = 1
    SPURIOUS_CARRIER = 2
    SPURIOUS_TONE = 4
    LOW_ELEVATION = 8
    OCCULTED = 16
    NEAR_SUN = 32
    FALLBACK_MODEL = 64
    NO_PLASMA_CORRECTION = 128
    STANDARD_ATMOSPHERE = 256
    DOUBTFUL_AMBIGUITY = 512

    @property
    def words(self) -> str:
        return str(self.name).lower().replace("_", " ").replace("sun", "the Sun")


@dataclass(frozen=True)
class Solution:
    measurement: Measurement
    other_band: Link | None
    gain_dbm: Floats
    delays: Delays
    prediction: Prediction
    troposphere: Troposphere
    plasma: Plasma
    observed: Observed
    choices: Choices
    journal: Journal

    @property
    def origin(self) -> Pass:
        return self.measurement.origin

    @property
    def time_s(self) -> Floats:
        return self.measurement.samples.time_s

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
    def line(self) -> statistics.Line:
        return statistics.fit_line(self.time_s, self.residual_s)

    @cached_property
    def flagged(self) -> dict[Quality, Mask]:
        samples, source = self.measurement.samples, self.plasma.source
        down, up = self.prediction.down.sight, self.prediction.up.sight
        best = 0 if self.other_band else source.min()
        return {
            Quality.OUTLIER: statistics.outliers(self.time_s, self.residual_s),
            Quality.SPURIOUS_CARRIER: samples.spurious_carrier,
            Quality.SPURIOUS_TONE: samples.spurious_tone,
            Quality.LOW_ELEVATION: np.minimum(down.elevation_deg, up.elevation_deg)
            < LOW_ELEVATION_DEG,
            Quality.OCCULTED: self.prediction.occulted,
            Quality.NEAR_SUN: self.plasma.near_sun,
            Quality.FALLBACK_MODEL: (source > best).any(axis=0),
            Quality.NO_PLASMA_CORRECTION: (source == NONE).any(axis=0),
            Quality.STANDARD_ATMOSPHERE: self.troposphere.is_standard,
            Quality.DOUBTFUL_AMBIGUITY: self.observed.doubtful,
        }

    @property
    def quality(self) -> Ints:
        bits: Ints = np.sum([int(flag) * mask for flag, mask in self.flagged.items()], axis=0)
        return bits

    @property
    def simulated(self) -> bool:
        run = self.measurement.calibration
        return self.measurement.samples.simulated or bool(run and run.samples.simulated)
