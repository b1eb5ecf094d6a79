"""The IFMS synthesisers, and the ambiguity of a sequential-code range."""

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.constants import IFMS_CLOCK_HZ

NEAR_WHOLE = 0.15  # of a tone period: the solar wind and a station's bias may add this much


def tone_hz(indicator: float) -> float:
    """SPEC-2410."""
    return indicator * IFMS_CLOCK_HZ / 2**32


def uplink_hz(converter_hz: float, at_230_mhz: bool, carrier_indicator: float) -> float:
    """The up-converter, the modulator's carrier, and that carrier's offset."""
    offset_hz = 50e6 - carrier_indicator * IFMS_CLOCK_HZ / 2**30
    return converter_hz + (230e6 if at_230_mhz else 70e6) + offset_hz


def ambiguity_s(code: Floats, tone_hz: Floats) -> Floats:
    """SPEC-2420."""
    return np.exp2(code) / tone_hz


def resolve(
    delay_s: Floats, code: Floats, tone_hz: Floats, expected_s: Floats
) -> tuple[Floats, Floats]:
    """The count of whole ambiguities that comes nearest to `expected_s`, and the time it gives.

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
