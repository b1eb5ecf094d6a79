"""M_RTLT: from each band's delay modulo the ambiguity to its round-trip time, and S minus X."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats, Ints, interpolate_within
from ifms_range.diagnostics import Provenance
from ifms_range.errors import CoverageError
from ifms_range.inputs.recordings import Pass
from ifms_range.physics import plasma, ranging
from ifms_range.spice.prediction import Prediction
from ifms_range.stages.calibration import Delays, Troposphere
from ifms_range.stages.read_input import Measurement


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


@dataclass(frozen=True)
class Band:
    """A pass on its own: all that is known of it before the other band or the plasma enter."""

    measurement: Measurement
    prediction: Prediction  # for its own samples
    delays: Delays
    troposphere: Troposphere
    observed: Observed

    @property
    def ranging_pass(self) -> Pass:
        return self.measurement.ranging_pass

    @property
    def provenance(self) -> Provenance:
        return self.measurement.provenance

    @property
    def time_s(self) -> Floats:
        return self.measurement.samples.time_s

    @property
    def z_correction_s(self) -> float:
        """Return the Z-correction as the catalogue or the options give it, whatever its sign."""
        is_added = self.ranging_pass.options.calibration.z_correction_sign == "add"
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


def resolve_rtlt(
    measurement: Measurement, prediction: Prediction, delays: Delays, air: Troposphere
) -> Band:
    """Add to each delay the whole ambiguities that bring it nearest to the prediction."""
    samples, predicted_s, known_s = measurement.samples, prediction.twlt_s, delays.known_s
    count, twlt_s = ranging.resolve(
        samples.delay_s, samples.code, samples.tone_hz, predicted_s + known_s
    )
    observed = Observed(twlt_s, count, twlt_s - predicted_s - known_s)
    return Band(measurement, prediction, delays, air, observed)


def differential(own: Band, others: Sequence[Band]) -> Differential:
    """Column 9, which needs all the delays of both bands.

    The range changes by microseconds a second, so it is each band's excess over the prediction
    that is interpolated between time tags.
    """
    apart_s = np.full(len(own.time_s), np.nan)
    partner = np.zeros(len(own.time_s), dtype=np.int64)
    for number, other in enumerate(others, 1):
        if own.delays.complete and other.delays.complete:
            longest_s = other.measurement.samples.longest_step_s
            theirs_s = interpolate_within(
                own.time_s, other.time_s, other.observed.excess_s, longest_s
            )
            rows = (partner == 0) & np.isfinite(theirs_s)
            apart_s[rows], partner[rows] = (theirs_s - own.observed.excess_s)[rows], number
    if own.ranging_pass.options.calibration.differential_range == "true" and not partner.any():
        cause = (
            "differential_range is true, but no calibrated samples of the other band"
            " overlap this pass"
        )
        raise CoverageError(cause, "Add the other band with its calibration, or set it to auto.")
    return Differential(apart_s if own.measurement.link.band == "X" else -apart_s, partner)
