"""Where a residual changes its level over several samples, faster than any orbit's error turns."""

import numpy as np

from ifms_range.arrays import Floats, Mask, typical_step
from ifms_range.physics import statistics

_LONGEST_S = 130.0  # a pericentre takes several minutes
_PARTS = 4  # a window moves on by this share of its length
_SIGMAS, _SMALLEST_S = 5.0, 10e-9
_ABRUPT = 3.0  # times the change in the windows before and after


def find(time_s: Floats, values_s: Floats) -> Mask:
    """The samples that may lie on a ramp. The values are free of outliers and of sharp steps."""
    step_s, stride = typical_step(time_s), 1
    found: list[tuple[float, int, int]] = []
    while _PARTS * stride * step_s <= _LONGEST_S and len(time_s) > 4 * _PARTS * stride:
        found += _windows(time_s, values_s, stride)
        stride *= 2

    on_ramp, is_settled = np.zeros((2, len(time_s)), dtype=np.bool_)
    for _, start, end in sorted(found, reverse=True):
        if not is_settled[start : end + 1].any():
            margin = (end - start) // _PARTS
            on_ramp[max(start - margin, 2) : min(end + margin, len(time_s) - 2)] = True
            is_settled[start : end + 1] = True
    return on_ramp


def _windows(time_s: Floats, values_s: Floats, stride: int) -> list[tuple[float, int, int]]:
    """The merit and the rows of each. Of two that hold a whole ramp, the shorter has more merit."""
    times_s, values_s = time_s[::stride], values_s[::stride]
    spans_s = times_s[_PARTS:] - times_s[:-_PARTS]
    rates = (values_s[_PARTS:] - values_s[:-_PARTS]) / spans_s
    change_s = (
        np.abs(rates - statistics.block_medians(times_s[_PARTS:], rates, 6 * _PARTS)) * spans_s
    )
    sigma_s = statistics.robust_sigma(change_s)
    around_s = np.pad(change_s, _PARTS)
    around_s = np.maximum(around_s[: -2 * _PARTS], around_s[2 * _PARTS :])
    is_ramp = change_s > np.maximum(_ABRUPT * around_s, max(_SIGMAS * sigma_s, _SMALLEST_S))
    return [
        (change_s[i] / stride**0.15, i * stride, (i + _PARTS) * stride)
        for i in np.flatnonzero(is_ramp & (spans_s <= _LONGEST_S)).tolist()
    ]
