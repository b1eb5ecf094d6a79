"""The solid Earth tide at a station (IERS Conventions 2010, section 7.1.1)."""

from ifms_range.arrays import Floats
from ifms_range.physics.constants import EARTH, EARTH_RADIUS_KM, GM_KM3_S2, MOON, SUN
from ifms_range.physics.geometry import dot, length, unit

LOVE_H2, SHIDA_L2 = 0.6078, 0.0847
_K1_KM = 12.00e-6  # table 7.3a


def displacement_km(station_km: Floats, sun_km: Floats, moon_km: Floats) -> Floats:
    """Degree 2, from geocentric vectors on the axes of J2000."""
    up = unit(station_km)
    # The core's resonance weakens the K1 tide, which is the one large term of step 2.
    # Its sin(2 latitude) sin(sidereal time) is 2 y z of the station's direction.
    total: Floats = -_K1_KM * (2 * up[:, 1] * up[:, 2])[:, None] * up
    for body, position_km in ((SUN, sun_km), (MOON, moon_km)):
        towards = unit(position_km)
        cosine = dot(towards, up)[:, None]
        size_km = GM_KM3_S2[body] / GM_KM3_S2[EARTH] * EARTH_RADIUS_KM**4 / length(position_km) ** 3
        radial = LOVE_H2 * (1.5 * cosine**2 - 0.5) * up
        transverse = 3 * SHIDA_L2 * cosine * (towards - cosine * up)
        total = total + size_km[:, None] * (radial + transverse)  # eq. 7.5
    return total
