"""Compute the group delay in a plasma: from electron content, from two bands, and in the corona."""

from collections.abc import Iterable

import numpy as np

from ifms_range.arrays import Floats, segments
from ifms_range.physics.constants import (
    AU_KM,
    PLASMA_M3_S2,
    SPEED_OF_LIGHT_KM_S,
    SPEED_OF_LIGHT_M_S,
    SUN_RADIUS_KM,
    TECU_PER_M2,
)


def delay_s(content_tecu: Floats, frequency_hz: float) -> Floats:
    """Return the group delay of one leg through this electron content."""
    return content_tecu * (PLASMA_M3_S2 * TECU_PER_M2 / SPEED_OF_LIGHT_M_S / frequency_hz**2)


def content_from_bands_tecu(s_minus_x_s: Floats, s_band_hz: float, x_band_hz: float) -> Floats:
    """Return the downlink's electron content. The uplink is common to both bands and cancels."""
    one = np.array(1.0)
    return s_minus_x_s / (delay_s(one, s_band_hz) - delay_s(one, x_band_hz))


def smooth(time_s: Floats, values: Floats, window_s: float) -> Floats:
    """Return a running mean. Near an end or a gap the window narrows evenly, to keep slopes."""
    result = np.empty_like(values)
    for part in segments(time_s, window_s / 2):
        time = time_s[part]
        half_s = np.minimum(window_s / 2, np.minimum(time - time[0], time[-1] - time)) + 1e-6
        first, last = time.searchsorted(time - half_s), time.searchsorted(time + half_s)
        sums = np.concatenate([[0.0], np.cumsum(values[part])])
        result[part] = (sums[last] - sums[first]) / (last - first)
    return result


def corona_tecu(
    terms: Iterable[tuple[float, float]],
    sun_distance_km: Floats,
    sun_angle_deg: Floats,
    path_km: Floats,
) -> Floats:
    """Return the content along one leg, for a density that is a sum of N (R_sun / r)^exponent.

    `terms` holds each N, in electrons a cubic metre, with its exponent. With p the closest
    distance of the line to the Sun and s = p sinh u along it, r = p cosh u and ds = r du.
    The integrand is then smooth at every angle, and each side of u = 0 is integrated apart.
    """
    angle = np.radians(sun_angle_deg)
    closest = np.maximum(sun_distance_km * np.sin(angle), 1.0) / SUN_RADIUS_KM
    before = sun_distance_km * np.cos(angle) / SUN_RADIUS_KM
    start = np.arcsinh(-before / closest)
    end = np.arcsinh((path_km / SUN_RADIUS_KM - before) / closest)
    nearest = np.clip(0.0, start, end)
    terms = list(terms)
    total = np.zeros_like(angle)
    for low, high in ((start, nearest), (nearest, end)):
        for node, weight in zip(*np.polynomial.legendre.leggauss(24), strict=True):
            # No signal crosses the Sun itself; the floor only keeps the number finite.
            radius = np.maximum(closest * np.cosh(low + (high - low) * (node + 1) / 2), 1.0)
            for density_m3, exponent in terms:
                total += weight * (high - low) / 2 * density_m3 * radius ** (1 - exponent)
    return total * SUN_RADIUS_KM * 1000 / TECU_PER_M2


def solar_wind_tecu(sun_distance_km: Floats, sun_angle_deg: Floats, path_km: Floats) -> Floats:
    """Return the content along one leg, for 1 electron/cm3 at 1 AU, falling as 1/r^2."""
    angle = np.radians(sun_angle_deg)
    closest_km = np.maximum(sun_distance_km * np.sin(angle), 1.0)
    before_km = sun_distance_km * np.cos(angle)
    # The angle at the Sun between the two ends of the leg.
    swept = np.arctan2(path_km * closest_km, sun_distance_km**2 - path_km * before_km)
    content: Floats = 1e9 * AU_KM**2 * swept / closest_km / TECU_PER_M2
    return content


def closest_approach_km(
    sun_distance_km: Floats, sun_angle_deg: Floats, path_km: Floats
) -> tuple[Floats, Floats]:
    """Return how far a leg's closest point to the Sun is from the station, and from the Sun.

    That point is an end of the leg, unless the leg passes the Sun.
    """
    angle = np.radians(sun_angle_deg)
    abeam_km = sun_distance_km * np.cos(angle)
    along_km = np.clip(abeam_km, 0, path_km)
    return along_km, np.hypot(abeam_km - along_km, sun_distance_km * np.sin(angle))


def uplink_lag_s(
    round_trip_s: Floats, one_way_s: Floats, sun_distance_km: Floats, sun_angle_deg: Floats
) -> Floats:
    """Return how long before a sample's reception the downlink crossed its uplink's plasma.

    The plasma is taken as a thin screen, where the path comes nearest to the Sun.
    """
    to_screen_s = sun_distance_km * np.cos(np.radians(sun_angle_deg)) / SPEED_OF_LIGHT_KM_S
    return round_trip_s - 2 * np.clip(to_screen_s, 0, one_way_s)


def change_within(time_s: Floats, values: Floats, lag_s: float, spans_s: Floats) -> Floats:
    """Return the RMS change of a turbulent series over each of `spans_s`.

    That is measured near `lag_s`, and scaled by Kolmogorov's law, as the span to the power 5/6.
    NaN if the series is too short to tell.
    """
    lag_s = min(lag_s, (time_s[-1] - time_s[0]) / 2)
    if len(time_s) < 8 or lag_s <= 0:
        return np.full(len(spans_s), np.nan)
    steady = smooth(time_s, values, lag_s / 4)  # or the noise would count as a change
    later = time_s >= time_s[0] + lag_s
    changes = steady[later] - np.interp(time_s[later] - lag_s, time_s, steady)
    scaled: Floats = np.sqrt(np.mean(changes**2)) * (spans_s / lag_s) ** (5 / 6)
    return scaled
