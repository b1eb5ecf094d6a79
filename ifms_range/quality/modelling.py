"""A band's residual as the model of a pass takes it."""

from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import orbit_error
from ifms_range.physics.constants import NEAR_TARGET_KM, SPEED_OF_LIGHT_KM_S
from ifms_range.physics.model.series import Series
from ifms_range.records.prediction import Prediction

_USUAL_SPEED_KM_S = 3.0  # of an orbiter; it turns a shift in time into an error of position


def series_of(
    prediction: Prediction, residual_s: Floats, tone_hz: float, loop_snr_db: Floats
) -> Series:
    """Where the prediction jumps, the residual steps the other way. Those steps are taken out."""
    time_s, residual_s = prediction.time_s, residual_s + seam_steps_s(prediction)
    distance_km, terms = prediction.target_distance_km, prediction.orbit_terms
    seams = np.unique(time_s.searchsorted(prediction.seams.time_s))
    series = replace(
        without_an_orbit(time_s, residual_s, prediction.rate, tone_hz),
        loop_snr_db=loop_snr_db,
        seams=seams[(seams > 0) & (seams < len(time_s))],
    )
    if not (distance_km > 0).all():  # a predict table, or kernels that lack the target
        return series
    partials = np.vstack([series.partials, orbit_error.partials(time_s, distance_km, terms)])
    if distance_km.max() > NEAR_TARGET_KM:  # in cruise; or another body holds it than the target
        return replace(series, partials=partials)
    pull, is_approaching = (distance_km.min() / distance_km) ** 2, terms["orbit_receding"] < 0
    return replace(series, partials=partials, pull=pull, is_approaching=is_approaching)


def without_an_orbit(time_s: Floats, residual_s: Floats, rate: Floats, tone_hz: float) -> Series:
    """The predicted rate alone gives one partial derivative, that for a shift in time. And how
    fast it changes shows where the pull is strong."""
    in_time = (rate - rate.mean()) * SPEED_OF_LIGHT_KM_S / 2 / _USUAL_SPEED_KM_S
    acceleration = np.abs(np.gradient(rate, time_s)) if len(time_s) > 1 else np.ones(1)
    pull, unknown = acceleration / max(acceleration.max(), 1e-30), np.full(len(time_s), np.nan)
    return Series(time_s, residual_s * 1e9, 1e9 / tone_hz, in_time[None], pull, None, unknown)


def seam_steps_s(prediction: Prediction) -> Floats:
    """For each sample, the sum of the prediction's jumps before it."""
    seams = prediction.seams
    sums_s = np.append(0.0, np.cumsum(seams.jump_s))
    return sums_s[seams.time_s.searchsorted(prediction.time_s, "right")]
