"""Evaluate Klobuchar's ionosphere model (IS-GPS-200), and fit it to TEC maps.

Angles inside the model are in semicircles. Coefficients are four alphas (amplitude), then four
betas (period): one set, or one row for each sample.
"""

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import plasma
from ifms_range.physics.constants import GPS_L1_HZ

L1_S_PER_TECU = float(plasma.delay_s(np.array(1.0), GPS_L1_HZ))

_NIGHT_S = 5e-9
_POLEWARD = 0.416
_SHORTEST_PERIOD_S = 72_000.0
_UNITS = np.repeat([1e-8, 1e5], 4)  # bring the coefficients near 1 for the fit
_START_PERIODS = (0.9, 1.3)
# In those units, ten times CODE's largest coefficients. A flat map would have an endless period.
_BOUNDS = (-1e3, 1e3)


def l1_delay_s(
    coefficients: Floats,
    latitude_deg: float,
    longitude_deg: float,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    gps_time_s: Floats,
) -> Floats:
    """Return the slant delay of one leg at GPS L1. GPS time counts from any midnight."""
    elevation, azimuth = elevation_deg / 180, np.radians(azimuth_deg)
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    latitude = np.clip(latitude_deg / 180 + earth_angle * np.cos(azimuth), -_POLEWARD, _POLEWARD)
    longitude = longitude_deg / 180 + earth_angle * np.sin(azimuth) / np.cos(np.pi * latitude)
    below = 0.53 - elevation
    slant = 1 + 16 * below * below * below
    return slant * _vertical_s(coefficients, latitude, longitude, gps_time_s)


def vertical_tecu(
    coefficients: Floats, latitude_deg: Floats, longitude_deg: Floats, gps_time_s: Floats
) -> Floats:
    """Return the model's vertical electron content at the given points."""
    delay_s = _vertical_s(coefficients, latitude_deg / 180, longitude_deg / 180, gps_time_s)
    return delay_s / L1_S_PER_TECU


def _vertical_s(
    coefficients: Floats, latitude: Floats, longitude: Floats, gps_time_s: Floats
) -> Floats:
    magnetic, from_peak_s = _magnetic_latitude_and_time(latitude, longitude, gps_time_s)
    amplitude_s, period_s = _cubics(coefficients, magnetic)
    return _NIGHT_S + np.maximum(amplitude_s, 0) * _daylight(from_peak_s, period_s)[0]


def _magnetic_latitude_and_time(
    latitude: Floats, longitude: Floats, gps_time_s: Floats
) -> tuple[Floats, Floats]:
    """Return the geomagnetic latitude, and the local time from 14:00."""
    magnetic = np.clip(latitude, -_POLEWARD, _POLEWARD) + 0.064 * np.cos(
        np.pi * (longitude - 1.617)
    )
    return magnetic, (43_200 * longitude + gps_time_s) % 86_400 - 50_400


def _cubics(coefficients: Floats, magnetic: Floats) -> tuple[Floats, Floats]:
    """Return the amplitude and the period at a geomagnetic latitude."""
    a0, a1, a2, a3, b0, b1, b2, b3 = coefficients.T
    return (
        a0 + magnetic * (a1 + magnetic * (a2 + magnetic * a3)),
        b0 + magnetic * (b1 + magnetic * (b2 + magnetic * b3)),
    )


def _daylight(from_peak_s: Floats, period_s: Floats) -> tuple[Floats, Floats]:
    """Return the daytime half cosine, and its derivative with respect to the period."""
    limited_s = np.maximum(period_s, _SHORTEST_PERIOD_S)
    square = (2 * np.pi * from_peak_s / limited_s) ** 2
    day = square < 1.57**2
    slope = (square - square * square / 6) / limited_s * (day & (period_s > _SHORTEST_PERIOD_S))
    return (1 - square / 2 + square * square / 24) * day, slope


def fit(
    latitude_deg: Floats, longitude_deg: Floats, gps_time_s: Floats, vertical_tecu: Floats
) -> Floats:
    """Return the coefficients that best fit the vertical TEC at grid points, weighted by area."""
    from scipy.optimize import least_squares  # slow to load, and most passes need no fit

    magnetic, from_peak_s = _magnetic_latitude_and_time(
        latitude_deg / 180, longitude_deg / 180, gps_time_s
    )
    powers = np.vander(magnetic, 4, increasing=True).T
    weight = np.sqrt(np.cos(np.radians(latitude_deg)).clip(0)) / L1_S_PER_TECU
    daytime_s = vertical_tecu * L1_S_PER_TECU - _NIGHT_S

    def residual(scaled: Floats) -> Floats:
        amplitude_s, period_s = _cubics(scaled * _UNITS, magnetic)
        shape, _ = _daylight(from_peak_s, period_s)
        return np.asarray((np.maximum(amplitude_s, 0) * shape - daytime_s) * weight)

    def jacobian(scaled: Floats) -> Floats:
        amplitude_s, period_s = _cubics(scaled * _UNITS, magnetic)
        shape, slope = _daylight(from_peak_s, period_s)
        by_alpha, by_beta = shape * (amplitude_s > 0), np.maximum(amplitude_s, 0) * slope
        return np.asarray((np.vstack([powers * by_alpha, powers * by_beta]) * weight).T * _UNITS)

    # The floors under amplitude and period make more than one minimum.
    peak = max(float(np.percentile(daytime_s, 90)) / _UNITS[0], 0.1)
    starts = (np.array([peak, 0, 0, 0, period, 0, 0, 0]) for period in _START_PERIODS)
    fits = (least_squares(residual, start, jacobian, _BOUNDS, x_scale="jac") for start in starts)
    best: Floats = min(fits, key=lambda each: each.cost).x * _UNITS
    return best
