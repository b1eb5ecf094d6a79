"""Prepare a band's range residuals for the fit, with the orbit's partial derivatives."""

from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics import orbit_error
from ifms_range.physics.constants import NEAR_TARGET_KM, SPEED_OF_LIGHT_KM_S
from ifms_range.residuals.neighbours import SHORTEST_SEGMENT
from ifms_range.residuals.series import Series
from ifms_range.spice.prediction import Prediction

_USUAL_SPEED_KM_S = 3.0  # of an orbiter; it turns a shift in time into an error of position
# The fit's cost grows with the cube of its parameters, and a rate needs some minutes of samples.
_MOST_FITTED_BOUNDARIES, _FITTED_BOUNDARIES_APART_S = 12, 120.0


def series_of(
    prediction: Prediction, residual_s: Floats, tone_hz: float, loop_snr_db: Floats
) -> Series:
    """Return the residuals as a `Series`, without the jumps at the orbit's segment boundaries.

    Where the prediction jumps, the residual jumps the other way by a known amount.
    """
    time_s, residual_s = prediction.time_s, residual_s + boundary_effect_s(prediction)
    distance_km, terms = prediction.target_distance_km, prediction.orbit_terms
    series = replace(
        without_an_orbit(time_s, residual_s, prediction.rate, tone_hz),
        loop_snr_db=loop_snr_db,
        boundaries=_fitted_boundaries(prediction),
    )
    if not (distance_km > 0).all():  # a predict table, or kernels that lack the target
        return series
    partials = np.vstack([series.partials, orbit_error.partials(time_s, distance_km, terms)])
    if distance_km.max() > NEAR_TARGET_KM:  # in cruise; or in orbit round another body
        return replace(series, partials=partials)
    gravity, is_approaching = (distance_km.min() / distance_km) ** 2, terms["orbit_receding"] < 0
    return replace(series, partials=partials, gravity=gravity, is_approaching=is_approaching)


def without_an_orbit(time_s: Floats, residual_s: Floats, rate: Floats, tone_hz: float) -> Series:
    """Return a `Series` for residuals whose prediction gives only the range rate.

    The rate gives one partial derivative, that for a shift in time. The range acceleration stands
    in for the central body's gravity.
    """
    in_time = (rate - rate.mean()) * SPEED_OF_LIGHT_KM_S / 2 / _USUAL_SPEED_KM_S
    acceleration = np.abs(np.gradient(rate, time_s)) if len(time_s) > 1 else np.ones(1)
    gravity, unknown = acceleration / max(acceleration.max(), 1e-30), np.full(len(time_s), np.nan)
    return Series(time_s, residual_s * 1e9, 1e9 / tone_hz, in_time[None], gravity, None, unknown)


def _fitted_boundaries(prediction: Prediction) -> Ints:
    """Return the rows after the largest jumps, where the fit frees the level and the rate.

    Every jump is known and is taken out. These parameters are for what the orbits on its two sides
    differ by beyond that, which after the smaller jumps is left to the process noise.
    """
    time_s, boundaries, chosen = prediction.time_s, prediction.boundaries, list[int]()
    rows = time_s.searchsorted(
        boundaries.time_s[np.argsort(-np.abs(boundaries.jump_s), kind="stable")]
    )
    rows = rows[(rows > 0) & (rows < len(time_s))]
    while len(rows) and len(chosen) < _MOST_FITTED_BOUNDARIES:
        chosen.append(row := int(rows[0]))
        is_apart = np.abs(time_s[rows] - time_s[row]) > _FITTED_BOUNDARIES_APART_S
        rows = rows[is_apart & (np.abs(rows - row) >= SHORTEST_SEGMENT)]
    return np.array(sorted(chosen), dtype=np.int64)


def boundary_effect_s(prediction: Prediction) -> Floats:
    """Return what the jumps of the prediction and of its rate have added to it at each sample."""
    boundaries, start_s = prediction.boundaries, prediction.time_s[0]
    rates = np.broadcast_to(boundaries.rate_jump, boundaries.time_s.shape)
    passed = boundaries.time_s.searchsorted(prediction.time_s, "right")
    rate, offset_s = (
        np.append(0.0, np.cumsum(each))[passed]
        for each in (rates, rates * (boundaries.time_s - start_s))
    )
    effect_s: Floats = (
        boundary_steps_s(prediction) + rate * (prediction.time_s - start_s) - offset_s
    )
    return effect_s


def boundary_steps_s(prediction: Prediction) -> Floats:
    """Return for each sample the sum of the prediction's jumps before it."""
    boundaries = prediction.boundaries
    sums_s = np.append(0.0, np.cumsum(boundaries.jump_s))
    return sums_s[boundaries.time_s.searchsorted(prediction.time_s, "right")]
