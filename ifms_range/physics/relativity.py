"""Relativistic terms of the light time, after Moyer (2000), with gamma = 1."""

from collections.abc import Sequence

import erfa
import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.physics.constants import GM_KM3_S2, L_C, SUN
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S as C
from ifms_range.physics.geometry import Site, dot, length

_J2000_JD = 2451545.0


def shapiro_s(bodies: Sequence[int], start_km: Floats, end_km: Floats) -> Floats:
    """Each body's delay of one leg, whose ends are given relative to it (Moyer eq. 8-55).

    Only the Sun's has the term for the bending of the path.
    """
    radius_km = np.array([[2 * GM_KM3_S2[body] / C**2] for body in bodies])
    is_sun = np.array([[body == SUN] for body in bodies])
    ends_km = length(start_km) + length(end_km) + np.where(is_sun, radius_km, 0.0)
    path_km = length(end_km - start_km)
    # The floor keeps a trial ray through a planet's very centre finite.
    ratio = (ends_km + path_km) / np.maximum(ends_km - path_km, radius_km)
    delay_s: Floats = radius_km / C * np.log(ratio)
    return delay_s


def station_contraction_km(
    station_km: Floats, earth_velocity_km_s: Floats, sun_km: Floats
) -> Floats:
    """What a geocentric vector gains on passing into the barycentric frame (Moyer eq. 4-10)."""
    scale = GM_KM3_S2[SUN] / length(sun_km) / C**2 + L_C
    along = dot(earth_velocity_km_s, station_km) / (2 * C**2)
    return -scale[:, None] * station_km - along[:, None] * earth_velocity_km_s


def tdb_minus_tt_s(time_s: Floats, site: Site) -> Floats:
    """For a clock at the site. UTC stands in for UT1, which costs a round trip under 0.06 ns."""
    x_km, y_km, z_km = site.position_m / 1000
    place = np.arctan2(y_km, x_km), np.hypot(x_km, y_km), z_km
    days = (time_s + timescale.TT_MINUS_TIME_S) / timescale.DAY_S
    offset_s: Floats = erfa.dtdb(_J2000_JD, days, timescale.smooth_day_fraction(time_s), *place)
    return offset_s
