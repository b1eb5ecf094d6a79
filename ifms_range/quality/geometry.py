"""Is this the right orbit, spacecraft and station for these samples?"""

import numpy as np

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.quality.journal import Journal
from ifms_range.records.measurement import Measurement
from ifms_range.records.prediction import Prediction

# The real Rosetta pass agrees with a planned orbit to 2 mm/s, and another orbit differs by km/s.
_RATE_MISMATCH_M_S = 1.0
_KD1_LAG_S = 2.0  # the receiver's estimate may trail the truth by about this


def check(measurement: Measurement, prediction: Prediction, journal: Journal) -> None:
    _require_above_horizon(measurement, prediction)
    _compare_rates(measurement, prediction, journal)
    if (hidden := prediction.occulted).any():
        first = timescale.iso(measurement.samples.time_s[hidden][0])
        journal.warn(
            f"{prediction.target.label_name} hides the spacecraft (an occultation) in"
            f" {hidden.sum()} samples, from {first}. They are flagged and kept."
        )


def _require_above_horizon(measurement: Measurement, prediction: Prediction) -> None:
    origin = measurement.origin
    for event, leg in (("received", prediction.down), ("sent", prediction.up)):
        if (below := leg.sight.elevation_deg < 0).any():
            cause = (
                f"{origin.spacecraft.name} is below the horizon of {origin.station.name} when"
                f" {below.sum()} of {len(below)} samples were {event}, from"
                f" {timescale.iso(leg.sight.time_s[below][0])} (elevation down to"
                f" {leg.sight.elevation_deg.min():.1f} deg)"
            )
            remedy = "Check that the station, the time tags and the orbit belong together."
            raise InputError(cause, remedy, origin.ranging.paths[0])


def _compare_rates(measurement: Measurement, prediction: Prediction, journal: Journal) -> None:
    """KD-1 is about minus half the rate of the delay, whatever the archive's label says.

    In the real pass, 1 + KD-1 is the square root of 1 - rate. With one pass to go by, the
    difference between the two forms is also allowed for.
    """
    samples = measurement.samples
    given = (np.abs(samples.kd1) < 1) & (samples.kd1 != 0)
    if given.sum() < 2:
        journal.notes.append("RANGE RATE NOT CHECKED: THE FILES GIVE NO KD-1")
        return
    rate = prediction.rate[given]
    mismatch_m_s = np.abs(1 - (1 + samples.kd1[given]) ** 2 - rate) * RANGE_M_PER_S
    allowed = np.abs(np.gradient(rate, samples.time_s[given])) * _KD1_LAG_S + rate**2 / 4
    median_m_s = float(np.median(mismatch_m_s))
    journal.notes.append(f"RANGE RATE AGAINST KD-1: MEDIAN DIFFERENCE {median_m_s:.4f} m/s")
    beyond_m_s = float(np.percentile(mismatch_m_s - allowed * RANGE_M_PER_S, 90))
    if beyond_m_s > _RATE_MISMATCH_M_S:
        journal.warn(
            f"The predicted range rate differs from the file's KD-1 by {beyond_m_s:.1f} m/s or more"
            " in a tenth of the samples. The orbit or the spacecraft may be the wrong one."
        )
