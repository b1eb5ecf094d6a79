"""KD-1, the receiver's own measure of the range rate, as a witness between neighbouring samples.

It comes from the carrier and not from the tone, so it shows a burn and is blind to a slip.

Each change that the fit has found, held against the seams of the orbit and against KD-1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics import statistics
from ifms_range.residuals import band_series
from ifms_range.residuals.fit import SMALLEST_BURN_NS_S, PassFit
from ifms_range.residuals.series import Change
from ifms_range.residuals.terms import SLIP_SIGMAS
from ifms_range.stages.rtlt import Band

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


_WITNESS_NS = 2.5  # to this, the integral of KD-1 follows the real pass's ranges
_BOUNDARY_SHARE = 0.02  # of a jump of the prediction, by which the step that it gives may differ


class Examined(NamedTuple):
    change: Change
    is_in_kd1: bool | None  # whether KD-1 shows its change of rate too; None if it cannot tell
    is_at_a_boundary: bool = False


def examined(band: Band, model: PassFit, boundaries: Ints) -> Iterator[Examined]:
    if not model.changes:
        return
    time_s, kd1 = band.time_s, band.measurement.samples.kd1
    rates_ns_s = unpredicted_ns_s(time_s, kd1, band.prediction.rate)
    # KD-1 less the predicted rate has the jumps of that rate, but not those of the range.
    jumps_ns = band_series.boundary_steps_s(band.prediction) * 1e9
    residual_ns = band.uncorrected_residual_s * 1e9 + jumps_ns
    for change in model.changes:
        # A large jump may leave a remainder, whether or not the fit has parameters for it.
        allowed_ns = _BOUNDARY_SHARE * abs(jumps_ns[change.row] - jumps_ns[change.before])
        if abs(change.height_ns) < allowed_ns:
            change = replace(change, is_step=False)
        if ((boundaries > change.before) & (boundaries <= change.row)).any():
            yield Examined(
                _beyond_the_boundary(band, model, change, allowed_ns), None, is_at_a_boundary=True
            )
        elif spans_a_gap(model, change):  # KD-1 says nothing across one
            yield Examined(change, None)
        else:
            yield _against_kd1(band, model, change, residual_ns, rates_ns_s)


def spans_a_gap(model: PassFit, change: Change) -> bool:
    return any(change.before < gap.row <= change.row for gap in model.gaps)


def _between(borders: list[int], change: Change, count: int) -> slice:
    """The rows around a change, as far as the nearest border on each side."""
    start = max((row for row in borders if row <= change.before), default=0)
    return slice(start, min((row for row in borders if row > change.row), default=count))


def _beyond_the_boundary(band: Band, model: PassFit, change: Change, allowed_ns: float) -> Change:
    """Within a gap the two orbits drift apart unseen, so only a slip can be told from that."""
    allowed_ns += SLIP_SIGMAS * change.sigma_ns
    if spans_a_gap(model, change):
        allowed_ns = max(allowed_ns, 0.5e9 / band.measurement.samples.tone_hz[0])
    return replace(change, is_step=change.is_step and abs(change.height_ns) > allowed_ns)


def _against_kd1(
    band: Band, model: PassFit, change: Change, residual_ns: Floats, rates_ns_s: Floats
) -> Examined:
    """The fit only sketches a burn, or a train of pulses, and may do so with steps and with
    changes of rate that overshoot. Those stand only if they are left once KD-1 is taken off."""
    time_s, gaps = band.time_s, [gap.row for gap in model.gaps]
    is_in_kd1 = _has_its_rate(time_s, rates_ns_s, change, _between(gaps, change, len(time_s)))
    steps = [row for c in model.changes if c.is_step for row in (c.before + 1, c.row)]
    rows = _between(gaps + steps, change, len(time_s))
    left = left_over(
        time_s[rows],
        residual_ns[rows],
        rates_ns_s[rows],
        change.before - rows.start,
        change.row - rows.start,
    )
    if left is None:
        return Examined(change, is_in_kd1)
    if is_in_kd1 is False and abs(left.rate_ns_s) < abs(change.rate_ns_s) / 2:
        is_in_kd1 = left.swing_ns_s > SMALLEST_BURN_NS_S
    window_s = (time_s[change.row] - time_s[change.before]) / 2 + MARGIN_S
    could_be_the_burns = left.swing_ns_s * window_s > abs(change.height_ns)
    if is_in_kd1 or could_be_the_burns:
        change = _beyond_the_burn(change, left, window_s, float(model.noise.sigma_ns[change.row]))
    return Examined(change, is_in_kd1)


def _has_its_rate(time_s: Floats, rates_ns_s: Floats, change: Change, rows: slice) -> bool | None:
    """Whether KD-1 shows at least half of the change of rate."""
    if not change.rate_ns_s:
        return None
    first_s, last_s = time_s[[change.before, change.row]]
    shown_ns_s = across(time_s[rows], rates_ns_s[rows], first_s, last_s)
    return None if shown_ns_s is None else shown_ns_s / change.rate_ns_s >= 0.5


def _beyond_the_burn(change: Change, left: LeftOver, window_s: float, noise_ns: float) -> Change:
    """A step needs clear evidence here; or else half of the height that the fit gave it.

    The lines on its two sides are the less sure, the further they must reach.
    """
    sigma_ns = max(change.sigma_ns, noise_ns, _WITNESS_NS) * window_s / MARGIN_S
    needed_ns = 2 * SLIP_SIGMAS * sigma_ns
    if change.is_step:
        needed_ns = min(needed_ns, abs(change.height_ns) / 2)
    return replace(
        change,
        height_ns=left.height_ns,
        sigma_ns=float(np.hypot(sigma_ns, left.unsure_ns / SLIP_SIGMAS)),
        is_step=bool(abs(left.height_ns) - left.unsure_ns > needed_ns),
    )
