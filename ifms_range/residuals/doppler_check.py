"""Cross-check the changes that the fit found against the Doppler and the orbit's boundaries.

KD-1 is the receiver's own measurement of the range rate. It comes from the carrier and not from the
ranging tone, so it shows a manoeuvre but not a slip of whole tone periods.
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

LONGEST_LAG_S = 2.0  # KD-1's largest time lag; in the real pass it is 1.27 s
MARGIN_S = 90.0  # a burn of some minutes may show in the ranges as a change at one moment

_SIDE_SAMPLES = 2  # further samples, which help to give the rate on each side of a change

_DOPPLER_SIGMA_NS = 2.5  # how well the integrated Doppler follows the real pass's ranges
_BOUNDARY_SHARE = 0.02  # of a jump of the prediction, by which the step that it gives may differ


class Remainder(NamedTuple):
    """Holds what remains of a change after the integrated Doppler is subtracted.

    A burn of any shape leaves nothing. A slip, or a drift of the equipment, is left in full.
    """

    height_ns: float
    uncertainty_ns: (
        float  # of that height: a rate may change anywhere between samples, and KD-1 lags
    )
    rate_ns_s: float
    rate_span_ns_s: float  # the range of the rates that were taken off


class CheckedChange(NamedTuple):
    """Holds a change after the cross-check."""

    change: Change
    is_in_kd1: bool | None  # whether KD-1 shows its change of rate too; None if it cannot tell
    is_at_a_boundary: bool = False


def cross_check(band: Band, model: PassFit, boundaries: Ints) -> Iterator[CheckedChange]:
    """Yield each change of the fit, corrected for what a boundary or the Doppler explains."""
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
            yield CheckedChange(
                _beyond_the_boundary(band, model, change, allowed_ns), None, is_at_a_boundary=True
            )
        elif spans_a_gap(model, change):  # KD-1 says nothing across one
            yield CheckedChange(change, None)
        else:
            yield _against_kd1(band, model, change, residual_ns, rates_ns_s)


def spans_a_gap(model: PassFit, change: Change) -> bool:
    """Return whether a gap in the data lies within the change."""
    return any(change.before < gap.row <= change.row for gap in model.gaps)


def rate_of(kd1: Floats) -> Floats:
    """Return the rate of the round-trip time from KD-1; NaN where KD-1 is not given.

    In the real pass, 1 + KD-1 is the square root of 1 - rate, whatever the archive's label says.
    """
    return np.where((np.abs(kd1) < 1) & (kd1 != 0), 1 - (1 + kd1) ** 2, np.nan)


def unpredicted_ns_s(time_s: Floats, kd1: Floats, predicted_rate: Floats) -> Floats:
    """Return the Doppler rate minus the predicted rate, corrected for KD-1's fitted time lag."""
    apart, acceleration = rate_of(kd1) - predicted_rate, np.gradient(predicted_rate, time_s)
    changes, expected = np.diff(apart), -np.diff(acceleration)
    is_known = np.isfinite(changes)
    lag_s = changes[is_known] @ expected[is_known] / max(expected @ expected, 1e-60)
    rates: Floats = (apart + np.clip(lag_s, 0, LONGEST_LAG_S) * acceleration) * 1e9
    return rates


def compare_rates(band: Band, model: PassFit) -> tuple[Floats, Floats, float]:
    """Return KD-1's rate less the prediction and the model's slope, in ns/s, and KD-1's lag in s.

    The lag is the one with which the two agree best, in least absolute deviations. From KD-1 alone
    it cannot be told from an orbit that is early or late. The slope is NaN at each change.
    """
    from scipy.optimize import minimize_scalar  # slow to load, and only a report needs it

    time_s, predicted = band.time_s, band.prediction.rate
    apart_ns_s = (rate_of(band.measurement.samples.kd1) - predicted) * 1e9
    acceleration = np.gradient(predicted, time_s) * 1e9
    curve_ns = model.curve_ns - band_series.boundary_effect_s(band.prediction) * 1e9
    slope_ns_s = np.gradient(curve_ns, time_s)
    boundaries = time_s.searchsorted(band.prediction.boundaries.time_s).tolist()
    for row in (*(gap.row for gap in model.gaps), *boundaries):
        slope_ns_s[max(row - 1, 0) : row + 1] = np.nan
    for change in model.changes:
        slope_ns_s[change.before : change.row + 1] = np.nan
    lag_s = minimize_scalar(
        lambda lag_s: np.nansum(np.abs(apart_ns_s + lag_s * acceleration - slope_ns_s)),
        bounds=(0, LONGEST_LAG_S),
    ).x
    return apart_ns_s + lag_s * acceleration, slope_ns_s, float(lag_s)


def rate_change_ns_s(
    time_s: Floats, rates_ns_s: Floats, first_s: float, last_s: float
) -> float | None:
    """Return the change of rate from `MARGIN_S` before one time to `MARGIN_S` after another.

    The times must have no gap. The result is None where KD-1 is missing.
    """
    start = max(int(time_s.searchsorted(first_s - MARGIN_S, "right")) - 1, 0)
    end = min(int(time_s.searchsorted(last_s + MARGIN_S)), len(time_s) - 1)
    earlier = rates_ns_s[max(start - _SIDE_SAMPLES, 0) : start + 1]
    later = rates_ns_s[end : end + _SIDE_SAMPLES + 1]
    change_ns_s = float(np.median(later) - np.median(earlier))
    return None if np.isnan(change_ns_s) else change_ns_s


def remainder(
    time_s: Floats, residual_ns: Floats, rates_ns_s: Floats, before: int, after: int
) -> Remainder | None:
    """Return the step and the change of rate between two rows that the Doppler does not explain.

    A line is fitted on each side. The times must have no gap. The result is None where KD-1 is
    missing, or a side has only one sample.
    """
    start = min(int(time_s.searchsorted(time_s[before] - MARGIN_S)), max(before - _SIDE_SAMPLES, 0))
    end = max(int(time_s.searchsorted(time_s[after] + MARGIN_S)), after + _SIDE_SAMPLES + 1)
    time_s, rates_ns_s = time_s[start:end], rates_ns_s[start:end]
    earlier, later = slice(before - start + 1), slice(after - start, None)
    if min(len(time_s[earlier]), len(time_s[later])) < 2 or np.isnan(rates_ns_s).any():
        return None
    spans_s = np.diff(time_s)
    integral_ns = np.r_[0.0, np.cumsum((rates_ns_s[1:] + rates_ns_s[:-1]) / 2 * spans_s)]
    left_ns = residual_ns[start:end] - integral_ns
    first, last = (statistics.fit_line(time_s[side], left_ns[side]) for side in (earlier, later))
    # Both lines are extrapolated to the middle, so that a steady error of KD-1 gives no height.
    middle_s = (time_s[earlier][-1] + time_s[later][0]) / 2
    first_ns = first.mean + first.slope * (middle_s - time_s[earlier].mean())
    last_ns = last.mean + last.slope * (middle_s - time_s[later].mean())
    rate_span_ns_s = float(np.ptp(rates_ns_s))
    between_samples_ns = float(np.max(np.abs(np.diff(rates_ns_s)) * spans_s / 2))
    return Remainder(
        height_ns=float(last_ns - first_ns),
        uncertainty_ns=between_samples_ns + LONGEST_LAG_S * rate_span_ns_s,
        rate_ns_s=last.slope - first.slope,
        rate_span_ns_s=rate_span_ns_s,
    )


def _between(borders: list[int], change: Change, count: int) -> slice:
    """Return the rows around a change, as far as the nearest border on each side."""
    start = max((row for row in borders if row <= change.before), default=0)
    return slice(start, min((row for row in borders if row > change.row), default=count))


def _beyond_the_boundary(band: Band, model: PassFit, change: Change, allowed_ns: float) -> Change:
    """Return the change at a segment boundary, as a step only if the boundary cannot explain it.

    Within a gap the two orbits drift apart unobserved, so only a slip can be told from that.
    """
    allowed_ns += SLIP_SIGMAS * change.sigma_ns
    if spans_a_gap(model, change):
        allowed_ns = max(allowed_ns, 0.5e9 / band.measurement.samples.tone_hz[0])
    return replace(change, is_step=change.is_step and abs(change.height_ns) > allowed_ns)


def _against_kd1(
    band: Band, model: PassFit, change: Change, residual_ns: Floats, rates_ns_s: Floats
) -> CheckedChange:
    """Compare one change with the Doppler.

    The fit only approximates a burn or a train of pulses, and may use false steps and changes of
    rate to do so. They are kept only if they remain after the integrated Doppler is subtracted.
    """
    time_s, gaps = band.time_s, [gap.row for gap in model.gaps]
    is_in_kd1 = _has_its_rate(time_s, rates_ns_s, change, _between(gaps, change, len(time_s)))
    steps = [row for c in model.changes if c.is_step for row in (c.before + 1, c.row)]
    rows = _between(gaps + steps, change, len(time_s))
    left = remainder(
        time_s[rows],
        residual_ns[rows],
        rates_ns_s[rows],
        change.before - rows.start,
        change.row - rows.start,
    )
    if left is None:
        return CheckedChange(change, is_in_kd1)
    if is_in_kd1 is False and abs(left.rate_ns_s) < abs(change.rate_ns_s) / 2:
        is_in_kd1 = left.rate_span_ns_s > SMALLEST_BURN_NS_S
    window_s = (time_s[change.row] - time_s[change.before]) / 2 + MARGIN_S
    could_be_the_burns = left.rate_span_ns_s * window_s > abs(change.height_ns)
    if is_in_kd1 or could_be_the_burns:
        change = _beyond_the_burn(change, left, window_s, float(model.noise.sigma_ns[change.row]))
    return CheckedChange(change, is_in_kd1)


def _has_its_rate(time_s: Floats, rates_ns_s: Floats, change: Change, rows: slice) -> bool | None:
    """Return whether KD-1 shows at least half of the change of rate; None if it cannot tell."""
    if not change.rate_ns_s:
        return None
    first_s, last_s = time_s[[change.before, change.row]]
    shown_ns_s = rate_change_ns_s(time_s[rows], rates_ns_s[rows], first_s, last_s)
    return None if shown_ns_s is None else shown_ns_s / change.rate_ns_s >= 0.5


def _beyond_the_burn(change: Change, left: Remainder, window_s: float, noise_ns: float) -> Change:
    """Return the change with the height that remains after the burn is subtracted.

    It is a step if that height is clearly significant, or at least half of a step that the fit
    found. The uncertainty grows with the time over which the two lines are extrapolated.
    """
    sigma_ns = max(change.sigma_ns, noise_ns, _DOPPLER_SIGMA_NS) * window_s / MARGIN_S
    needed_ns = 2 * SLIP_SIGMAS * sigma_ns
    if change.is_step:
        needed_ns = min(needed_ns, abs(change.height_ns) / 2)
    return replace(
        change,
        height_ns=left.height_ns,
        sigma_ns=float(np.hypot(sigma_ns, left.uncertainty_ns / SLIP_SIGMAS)),
        is_step=bool(abs(left.height_ns) - left.uncertainty_ns > needed_ns),
    )
