"""M_RTLT: from each band's delay modulo the ambiguity to its round-trip time, and S minus X."""

import numpy as np

from ifms_range.arrays import interpolate_within
from ifms_range.errors import CoverageError
from ifms_range.physics import ranging
from ifms_range.records.corrections import Calibration, Delays, Observed, Ranges
from ifms_range.records.measurement import Readings, Samples
from ifms_range.records.prediction import Prediction


def resolve(readings: Readings, prediction: Prediction, calibration: Calibration) -> Ranges:
    """The range changes by microseconds a second, so it is each band's excess over the prediction
    that is interpolated between time tags. Column 9 needs all the delays of both bands."""
    delays, own = calibration.delays, readings.own
    observed = tuple(
        _observed(band.samples, prediction, its)
        for band, its in zip(readings.bands, delays, strict=True)
    )
    time_s = own.samples.time_s
    apart_s, partner = np.full(len(time_s), np.nan), np.zeros(len(time_s), dtype=np.int64)
    for number, other in enumerate(readings.others, 1):
        if delays[0].complete and delays[number].complete:
            theirs_s = interpolate_within(
                time_s,
                other.samples.time_s,
                observed[number].excess_s,
                other.samples.longest_step_s,
            )
            rows = (partner == 0) & np.isfinite(theirs_s)
            apart_s[rows], partner[rows] = (theirs_s - observed[0].excess_s)[rows], number
    if own.origin.options.calibration.differential_range == "true" and not partner.any():
        cause = (
            "differential_range is true, but no calibrated samples of the other band"
            " overlap this pass"
        )
        raise CoverageError(cause, "Add the other band with its calibration, or set it to auto.")
    return Ranges(observed, apart_s if own.link.band == "X" else -apart_s, partner)


def _observed(samples: Samples, prediction: Prediction, delays: Delays) -> Observed:
    predicted_s, known_s = prediction.twlt_s[prediction.rows_at(samples.time_s)], delays.known_s
    count, twlt_s = ranging.resolve(
        samples.delay_s, samples.code, samples.tone_hz, predicted_s + known_s
    )
    return Observed(twlt_s, count, twlt_s - predicted_s - known_s)
