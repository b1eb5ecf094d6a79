"""The electron content of both legs from column 9, which measures only the downlink's."""

from typing import NamedTuple

import numpy as np

from ifms_range.arrays import Floats, Mask, interpolate_within, neighbour_distances
from ifms_range.physics import plasma
from ifms_range.physics.constants import INTER_BAND_SIGMA_S, SPEED_OF_LIGHT_KM_S, WIND_VARIATION
from ifms_range.stages.rtlt import Band
from ifms_range.stages.samples import LONGEST_STEP_S

_HELD_S = 120.0  # the mean of this much stands in for the time before the first sample


class TwoBandContent(NamedTuple):
    """For each sample; NaN where the other band gives no value."""

    down_tecu: Floats
    up_tecu: Floats
    sigma_s: Floats  # of what the correction leaves in a range


def measure(band: Band, other: Band, differential_s: Floats, trusted: Mask) -> TwoBandContent:
    """A few rows that are not trusted take their neighbours' value, which beats any model's."""
    time_s, options, down = band.time_s, band.origin.options.calibration, band.prediction.down
    known_s, values_s = time_s[trusted], differential_s[trusted]
    if options.differential_smoothing_s:
        values_s = plasma.smooth(known_s, values_s, options.differential_smoothing_s)
    bridged_s = interpolate_within(time_s, known_s, values_s, LONGEST_STEP_S)
    bands_hz = sorted(each.measurement.link.downlink_hz for each in (band, other))
    bridged_s[np.isnan(differential_s)] = np.nan
    down_tecu = plasma.content_from_bands_tecu(bridged_s, *bands_hz)
    known_tecu = plasma.content_from_bands_tecu(values_s, *bands_hz)

    lag_s = plasma.uplink_lag_s(
        band.prediction.twlt_s, down.light_time_s, down.sun_distance_km, down.sun_angle_deg
    )
    up_tecu, unseen_s = down_tecu, lag_s  # how far from its own time the content is taken
    if options.differential_uplink == "lagged":
        held_tecu = known_tecu[known_s <= known_s[0] + _HELD_S].mean()
        up_tecu = np.interp(time_s - lag_s, known_s, known_tecu, left=held_tecu)
        # The screen is about as thick as the path is far from the Sun.
        thickness_km = down.sun_distance_km * np.sin(np.radians(down.sun_angle_deg.clip(max=90)))
        nearest_s = np.minimum(*neighbour_distances(time_s - lag_s, known_s))
        unseen_s = np.hypot(nearest_s, np.minimum(thickness_km / SPEED_OF_LIGHT_KM_S, lag_s))

    sigma_tecu = plasma.change_within(known_s, known_tecu, float(lag_s.mean()), unseen_s)
    if np.isnan(sigma_tecu).any():  # then all that is known is how the wind varies from day to day
        sigma_tecu = WIND_VARIATION * np.abs(down_tecu)
    # An error in the delay between the bands passes for electrons on both legs. X band's own delay
    # was measured, and both bands end up with X band's error.
    uplink_hz = band.measurement.link.uplink_hz
    false_tecu = plasma.content_from_bands_tecu(np.array(INTER_BAND_SIGMA_S), *bands_hz)
    bias_s = plasma.delay_s(false_tecu, uplink_hz) + plasma.delay_s(false_tecu, bands_hz[1])
    sigma_s = np.hypot(plasma.delay_s(sigma_tecu, uplink_hz), bias_s)
    is_measured = np.isfinite(down_tecu)
    return TwoBandContent(
        down_tecu, *(np.where(is_measured, v, np.nan) for v in (up_tecu, sigma_s))
    )
