"""Compute the IFMS frequencies and range ambiguities, and screen a calibration run's samples."""

import math

import numpy as np

from ifms_range.arrays import Floats, Mask
from ifms_range.physics import statistics
from ifms_range.physics.constants import IFMS_CLOCK_HZ

NEAR_WHOLE = 0.15  # of a tone period: the solar wind and a station's bias may add this much

# Far enough out that a valid run, however short or quiet, keeps every sample.
_OUTLIER_SIGMAS, _OUTLIER_AT_LEAST_S = 8.0, 10e-9


def tone_hz(indicator: float) -> float:
    """Return the frequency of the ranging tone from its header value (SPEC-2410)."""
    return indicator * IFMS_CLOCK_HZ / 2**32


def uplink_hz(converter_hz: float, at_230_mhz: bool, carrier_indicator: float) -> float:
    """Return the uplink frequency: the up-converter's, plus the modulator's carrier and offset."""
    offset_hz = 50e6 - carrier_indicator * IFMS_CLOCK_HZ / 2**30
    return converter_hz + (230e6 if at_230_mhz else 70e6) + offset_hz


def ambiguity_s(code: Floats, tone_hz: Floats) -> Floats:
    """Return the range ambiguity of a sequential code, as a round-trip time (SPEC-2420)."""
    return np.exp2(code) / tone_hz


def resolve(
    delay_s: Floats, code: Floats, tone_hz: Floats, expected_s: Floats
) -> tuple[Floats, Floats]:
    """Return the count of ambiguities nearest to `expected_s`, and the round-trip time it gives.

    SPEC-2430 truncates and starts from a one-way time; either puts the count wrong.
    """
    count = np.rint((expected_s - delay_s) / ambiguity_s(code, tone_hz))
    return count, count * np.exp2(code) / tone_hz + delay_s  # SPEC-2440, with a single rounding


def whole_periods(height: float, period: float, tolerance: float) -> int:
    """Return the number of tone periods that a height is, or 0.

    Plasma and orbit add a few per cent. However uncertain the height, it must be near a whole
    number: a wider tolerance would fit any height, and so be no evidence.
    """
    count = round(height / period)
    tolerance = min(max(tolerance, 0.05 * period), NEAR_WHOLE * period)
    return count if abs(height - count * period) < tolerance else 0


def outliers(delay_s: Floats) -> Mask:
    """Return the samples to leave out. One error in a code would move the mean by kilometres."""
    off_s = np.abs(delay_s - np.median(delay_s))
    return off_s > max(_OUTLIER_SIGMAS * statistics.robust_sigma(off_s), _OUTLIER_AT_LEAST_S)


def are_at_an_end(is_outlier: Mask) -> bool:
    """Return whether outliers begin or end the run. They may then be its only true samples."""
    return bool(is_outlier[:2].all() or is_outlier[-2:].all())


def unevenness_s(delay_s: Floats) -> float:
    """Return how far apart the means of the run's eighths are, unless white noise explains it."""
    if len(delay_s) < 16:
        return 0.0
    means_s = [part.mean() for part in np.array_split(delay_s, 8)]
    noise_s = np.median(np.abs(np.diff(delay_s))) / math.sqrt(len(delay_s) / 8)
    apart_s = float(np.ptp(means_s))
    return apart_s if apart_s > 6 * noise_s else 0.0
