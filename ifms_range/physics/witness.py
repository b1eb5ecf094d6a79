"""KD-1, the receiver's own measure of the range rate, as a witness between neighbouring samples.

It comes from the carrier and not from the tone, so it shows a burn and is blind to a slip.
"""

from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats

LONGEST_LAG_S = 2.0  # by which it may trail the truth; in the real pass, it does by 1.27 s
MARGIN_S = 90.0  # a burn of some minutes may show in the ranges as a change at one moment

_SIDE = 2  # further samples, which help to give the rate on each side of a change


class Testimony(NamedTuple):
    rate_ns_s: float  # by which the residual's rate has changed
    height_ns: float  # what that adds to the residual, beyond a change at once in its middle


def rate_of(kd1: Floats) -> Floats:
    """Of the round trip; NaN where KD-1 is not given.

    In the real pass, 1 + KD-1 is the square root of 1 - rate, whatever the archive's label says.
    """
    return np.where((np.abs(kd1) < 1) & (kd1 != 0), 1 - (1 + kd1) ** 2, np.nan)


def unpredicted_ns_s(time_s: Floats, kd1: Floats, predicted_rate: Floats) -> Floats:
    """The rate that the residual should have, with KD-1's lag fitted and taken out."""
    apart, acceleration = rate_of(kd1) - predicted_rate, np.gradient(predicted_rate, time_s)
    changes, expected = np.diff(apart), -np.diff(acceleration)
    is_known = np.isfinite(changes)
    lag_s = changes[is_known] @ expected[is_known] / max(expected @ expected, 1e-60)
    rates: Floats = (apart + np.clip(lag_s, 0, LONGEST_LAG_S) * acceleration) * 1e9
    return rates


def across(time_s: Floats, rates_ns_s: Floats, middle_s: float, half_s: float) -> Testimony | None:
    """Across a change that lasts from `half_s` before its middle to as long after.

    The times have no gap. None where KD-1 is lacking.
    """
    start = max(int(time_s.searchsorted(middle_s - half_s - MARGIN_S, "right")) - 1, 0)
    end = min(int(time_s.searchsorted(middle_s + half_s + MARGIN_S)), len(time_s) - 1)
    earlier, later = (
        rates_ns_s[max(start - _SIDE, 0) : start + 1],
        rates_ns_s[end : end + _SIDE + 1],
    )
    between = rates_ns_s[start : end + 1]
    if not np.isfinite(np.r_[earlier, between, later]).all():
        return None
    first, last = float(np.median(earlier)), float(np.median(later))
    at_once_ns = first * (middle_s - time_s[start]) + last * (time_s[end] - middle_s)
    height_ns = np.trapezoid(between, time_s[start : end + 1]) - at_once_ns
    return Testimony(last - first, float(height_ns))
