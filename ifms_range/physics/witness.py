"""KD-1, the receiver's own measure of the range rate, as a witness between neighbouring samples.

It comes from the carrier and not from the tone, so it shows a burn and is blind to a slip.
"""

from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import statistics

LONGEST_LAG_S = 2.0  # by which it may trail the truth; in the real pass, it does by 1.27 s
MARGIN_S = 90.0  # a burn of some minutes may show in the ranges as a change at one moment

_SIDE = 2  # further samples, which help to give the rate on each side of a change


class LeftOver(NamedTuple):
    """Of a change, once the integral of KD-1 is taken off the residual.

    A burn of any shape leaves nothing. A slip, or a drift of the equipment, is left in full.
    """

    height_ns: float
    unsure_ns: float  # of that height: a rate may change anywhere between samples, and KD-1 lags
    rate_ns_s: float
    swing_ns_s: float  # the range of the rates that were taken off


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


def across(time_s: Floats, rates_ns_s: Floats, first_s: float, last_s: float) -> float | None:
    """By how much the rate changes, from a margin before one time to a margin after another.

    The times have no gap. None where KD-1 is lacking.
    """
    start = max(int(time_s.searchsorted(first_s - MARGIN_S, "right")) - 1, 0)
    end = min(int(time_s.searchsorted(last_s + MARGIN_S)), len(time_s) - 1)
    earlier = rates_ns_s[max(start - _SIDE, 0) : start + 1]
    later = rates_ns_s[end : end + _SIDE + 1]
    change_ns_s = float(np.median(later) - np.median(earlier))
    return None if np.isnan(change_ns_s) else change_ns_s


def left_over(
    time_s: Floats, residual_ns: Floats, rates_ns_s: Floats, before: int, after: int
) -> LeftOver | None:
    """Between two rows, from a line on each side. The times have no gap.

    None where KD-1 is lacking, or a side has only one sample.
    """
    start = min(int(time_s.searchsorted(time_s[before] - MARGIN_S)), max(before - _SIDE, 0))
    end = max(int(time_s.searchsorted(time_s[after] + MARGIN_S)), after + _SIDE + 1)
    time_s, rates_ns_s = time_s[start:end], rates_ns_s[start:end]
    earlier, later = slice(before - start + 1), slice(after - start, None)
    if min(len(time_s[earlier]), len(time_s[later])) < 2 or np.isnan(rates_ns_s).any():
        return None
    spans_s = np.diff(time_s)
    gained_ns = np.r_[0.0, np.cumsum((rates_ns_s[1:] + rates_ns_s[:-1]) / 2 * spans_s)]
    left_ns = residual_ns[start:end] - gained_ns
    first, last = (statistics.fit_line(time_s[side], left_ns[side]) for side in (earlier, later))
    # Both lines are carried to the middle, so that a steady error of KD-1 gives no height.
    middle_s = (time_s[earlier][-1] + time_s[later][0]) / 2
    first_ns = first.mean + first.slope * (middle_s - time_s[earlier].mean())
    last_ns = last.mean + last.slope * (middle_s - time_s[later].mean())
    swing_ns_s = float(np.ptp(rates_ns_s))
    between_samples_ns = float(np.max(np.abs(np.diff(rates_ns_s)) * spans_s / 2))
    return LeftOver(
        height_ns=float(last_ns - first_ns),
        unsure_ns=between_samples_ns + LONGEST_LAG_S * swing_ns_s,
        rate_ns_s=last.slope - first.slope,
        swing_ns_s=swing_ns_s,
    )
