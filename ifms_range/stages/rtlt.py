"""M_RTLT: from each band's delay modulo the ambiguity to its round-trip time, and S minus X."""

from collections.abc import Sequence

import numpy as np

from ifms_range.arrays import interpolate_within
from ifms_range.errors import CoverageError
from ifms_range.physics import ranging
from ifms_range.records.corrections import Delays, Differential, Observed
from ifms_range.records.measurement import Samples
from ifms_range.records.prediction import Prediction
from ifms_range.records.solution import Band


def resolve(samples: Samples, prediction: Prediction, delays: Delays) -> Observed:
    predicted_s, known_s = prediction.twlt_s, delays.known_s
    count, twlt_s = ranging.resolve(
        samples.delay_s, samples.code, samples.tone_hz, predicted_s + known_s
    )
    return Observed(twlt_s, count, twlt_s - predicted_s - known_s)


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
    if own.origin.options.calibration.differential_range == "true" and not partner.any():
        cause = (
            "differential_range is true, but no calibrated samples of the other band"
            " overlap this pass"
        )
        raise CoverageError(cause, "Add the other band with its calibration, or set it to auto.")
    return Differential(apart_s if own.measurement.link.band == "X" else -apart_s, partner)
