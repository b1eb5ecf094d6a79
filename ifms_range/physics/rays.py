"""From a receiver's rays to its satellites, to the ray to the spacecraft."""

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics.geometry import Sightline
from ifms_range.physics.tec_maps import cell_of, pierce

# The shell of the IGS maps, used to carry a receiver's rays over to the spacecraft's.
_RAY_RADIUS_KM, _RAY_HEIGHT_KM = 6371.0, 450.0


_SOFTENING_RAD = np.radians(0.1)  # keeps the weight of a coinciding ray finite


def slant_from_rays_tecu(
    epochs_s: Floats, rays: tuple[Floats, Floats, Floats], sight: Sightline, gap_s: float
) -> Floats:
    """The content along a sightline, from a nearby receiver's rays to its satellites.

    `rays` holds slant content, azimuth and elevation, by epoch and satellite, with NaN where
    there is none. Each ray is made vertical, and weighted by the inverse square of the distance
    between its pierce point and the sightline's. The result is linear between epochs, and NaN
    outside them or across a gap over `gap_s`.
    """
    content_tecu, azimuth_deg, elevation_deg = rays
    x, y, factor = _shell_offsets(azimuth_deg, elevation_deg)
    present = np.isfinite(content_tecu * x)
    vertical_tecu, x, y = (np.where(present, v, 0.0) for v in (content_tecu / factor, x, y))
    own_x, own_y, own_factor = _shell_offsets(sight.azimuth_deg, sight.elevation_deg)

    position = np.interp(sight.time_s, epochs_s, np.arange(len(epochs_s)), np.nan, np.nan)
    cell = cell_of(position, len(epochs_s))
    total = np.zeros(len(position))
    for epoch, share in cell:
        squares = (x[epoch] - own_x[:, None]) ** 2 + (y[epoch] - own_y[:, None]) ** 2
        weights = present[epoch] / (squares + _SOFTENING_RAD**2)
        total += share * (weights * vertical_tecu[epoch]).sum(axis=1) / weights.sum(axis=1)
    (before, _), (after, share) = cell
    bridged = (epochs_s[after] - epochs_s[before] <= gap_s) | (share == 0)
    return np.where(bridged, total * own_factor, np.nan)


def _shell_offsets(azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats, Floats]:
    """East and north angles from the station to the pierce point, and the slant factor."""
    ratio = _RAY_RADIUS_KM / (_RAY_RADIUS_KM + _RAY_HEIGHT_KM)
    north_deg, east_deg, factor = pierce(0.0, 0.0, azimuth_deg, elevation_deg, ratio)
    return np.radians(east_deg), np.radians(north_deg), factor
