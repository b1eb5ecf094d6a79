"""Where a GPS satellite stands in the sky, from its broadcast orbit (IS-GPS-200, table 20-IV)."""

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics.geometry import Site, azimuth_elevation_deg

_GM_M3_S2, _ROTATION_RAD_S = 3.986005e14, 7.2921151467e-5  # the standard's own
_VALID_S = 4 * 3600.0  # twice the fit's reach; the error is then still far below 0.01 degrees


def nearest(satellite: Ints, time_s: Floats, known: Ints, toe_s: Floats) -> Ints:
    """The index of the ephemeris for each ray; -1 where there is none."""
    found = np.full(len(time_s), -1)
    for number in np.intersect1d(satellite, known):
        rays, own = np.flatnonzero(satellite == number), np.flatnonzero(known == number)
        own = own[np.argsort(toe_s[own], kind="stable")]
        best = own[((toe_s[own][1:] + toe_s[own][:-1]) / 2).searchsorted(time_s[rays])]
        found[rays] = np.where(np.abs(toe_s[best] - time_s[rays]) <= _VALID_S, best, -1)
    return found


def direction_deg(elements: Floats, since_s: Floats, site: Site) -> tuple[Floats, Floats]:
    """Azimuth and elevation, `since_s` after each ephemeris. The light time is worth 0.001 deg."""
    (
        _,
        crs,
        delta_n,
        m0,
        cuc,
        e,
        cus,
        sqrt_a,
        toe,
        cic,
        omega0,
        cis,
        i0,
        crc,
        omega,
        omega_dot,
        idot,
    ) = elements.T
    eccentric = mean = m0 + (np.sqrt(_GM_M3_S2) / sqrt_a**3 + delta_n) * since_s
    for _ in range(6):
        eccentric = mean + e * np.sin(eccentric)
    latitude = omega + np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)
    sin, cos = np.sin(2 * latitude), np.cos(2 * latitude)
    radius_m = sqrt_a**2 * (1 - e * np.cos(eccentric)) + crs * sin + crc * cos
    inclination = i0 + idot * since_s + cis * sin + cic * cos
    node = omega0 + (omega_dot - _ROTATION_RAD_S) * since_s - _ROTATION_RAD_S * toe
    in_plane_m = radius_m * np.exp(1j * (latitude + cus * sin + cuc * cos))
    equatorial_m = (in_plane_m.real + 1j * in_plane_m.imag * np.cos(inclination)) * np.exp(
        1j * node
    )
    position_m = np.array(
        [equatorial_m.real, equatorial_m.imag, in_plane_m.imag * np.sin(inclination)]
    )
    return azimuth_elevation_deg(*site.east_north_up() @ (position_m - site.position_m[:, None]))
