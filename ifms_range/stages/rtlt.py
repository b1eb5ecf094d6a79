"""M_RTLT: resolve each band's ambiguity to get its round-trip light time, and form S minus X."""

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
    """The observed round-trip light time of each sample, with its ambiguity resolved."""

    twlt_s: Floats
    count: Floats  # of whole ambiguities
    excess_s: Floats  # over the light time in vacuum and the known delays: media, and errors


@dataclass(frozen=True)
class Differential:
    """The differential range, S minus X, at the times of one band's samples."""

    delay_s: Floats  # column 9; NaN where the other band has no sample near
    partner: Ints  # which of the other bands gives it, counted from 1; 0 for none


@dataclass(frozen=True)
class Band:
    """One band of a pass, with its ambiguity resolved and its plasma not yet corrected."""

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
        """Return the residual before the plasma correction."""
        return self.observed.excess_s - self.troposphere.total_s

    @cached_property
    def solar_wind_s(self) -> Floats:
        """Return the delay of both legs for a solar wind of 1 electron per cm3 at 1 AU."""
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
    """Return the differential range, column 9. It needs all the delays of both bands.

    The range changes by microseconds a second. So the other band's excess over the prediction is
    interpolated to this band's time tags, and not its range.
    """
    difference_s = np.full(len(own.time_s), np.nan)
    partner = np.zeros(len(own.time_s), dtype=np.int64)
    for number, other in enumerate(others, 1):
        if own.delays.complete and other.delays.complete:
            longest_s = other.measurement.samples.longest_step_s
            theirs_s = interpolate_within(
                own.time_s, other.time_s, other.observed.excess_s, longest_s
            )
            rows = (partner == 0) & np.isfinite(theirs_s)
            difference_s[rows], partner[rows] = (theirs_s - own.observed.excess_s)[rows], number
    if own.ranging_pass.options.calibration.differential_range == "true" and not partner.any():
        cause = (
            "differential_range is true, but no calibrated samples of the other band"
            " overlap this pass"
        )
        raise CoverageError(cause, "Add the other band with its calibration, or set it to auto.")
    return Differential(
        difference_s if own.measurement.link.band == "X" else -difference_s, partner
    )
