"""Compute with vectors, and with positions on the Earth. Arrays have one vector in each row."""

from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ifms_range.arrays import Floats, Ints, Mask

_GRS80 = 2


def dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i", a, b)
    return product


def length(vector: Floats) -> Floats:
    return np.sqrt(dot(vector, vector))


def unit(vector: Floats) -> Floats:
    return vector / length(vector)[..., None]


def angle_deg(a: Floats, b: Floats) -> Floats:
    """Return the angle between vectors, accurately even near 0 and 180 degrees."""
    a, b = unit(a), unit(b)
    angle: Floats = 2 * np.arctan2(length(a - b), length(a + b))
    return np.degrees(angle)


def azimuth_elevation_deg(east: Floats, north: Floats, up: Floats) -> tuple[Floats, Floats]:
    elevation = np.arctan2(up, np.sqrt(east * east + north * north))
    azimuth = np.degrees(np.arctan2(east, north))
    return np.where(azimuth < 0, azimuth + 360, azimuth), np.degrees(elevation)


def direction(right_ascension_deg: float, declination_deg: float) -> Floats:
    """Return the unit vector with this right ascension and declination."""
    vector: Floats = erfa.s2c(np.radians(right_ascension_deg), np.radians(declination_deg))
    return vector


def is_hidden(
    distance_km: Floats,
    beyond_km: Floats,
    north_km: Floats,
    ray_north: Floats,
    radii_km: tuple[float, float],
) -> Mask:
    """Return whether an ellipsoid with an equatorial and a polar radius occults a spacecraft.

    From its centre, the spacecraft is `beyond_km` along the ray and `north_km` along the pole.
    `ray_north` is the ray's component along the pole. Stretched along that, the body is a sphere.
    """
    stretch = (radii_km[0] / radii_km[1]) ** 2 - 1
    squared_km2 = distance_km**2 + stretch * north_km**2
    along_km = (beyond_km + stretch * north_km * ray_north) / np.sqrt(1 + stretch * ray_north**2)
    return (along_km > 0) & (squared_km2 - along_km**2 < radii_km[0] ** 2)


@dataclass(frozen=True)
class Site:
    """Holds a position in ITRF, with its geodetic coordinates on GRS80."""

    position_m: Floats
    latitude_deg: float
    longitude_deg: float
    height_m: float

    @classmethod
    def at(cls, position_m: ArrayLike) -> Self:
        longitude, latitude, height = erfa.gc2gd(_GRS80, position_m)
        position = np.asarray(position_m, dtype=np.float64)
        return cls(
            position, float(np.degrees(latitude)), float(np.degrees(longitude)), float(height)
        )

    @classmethod
    def geodetic(cls, latitude_deg: float, longitude_deg: float, height_m: float) -> Self:
        position = erfa.gd2gc(_GRS80, np.radians(longitude_deg), np.radians(latitude_deg), height_m)
        return cls(position, latitude_deg, longitude_deg, height_m)

    @property
    def geocentric_latitude_deg(self) -> float:
        return float(np.degrees(np.arcsin(self.position_m[2] / length(self.position_m))))

    def east_north_up(self) -> Floats:
        """Return the local unit vectors in ITRF, as rows."""
        lat, lon = np.radians([self.latitude_deg, self.longitude_deg])
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return np.array([east, np.cross(up, east), up])

    def distance_km(self, other: "Site") -> float:
        return float(length(self.position_m - other.position_m)) / 1000


@dataclass(frozen=True)
class Sightline:
    """Holds a station's line of sight at a series of times."""

    time_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    def where(self, rows: Mask | Ints) -> "Sightline":
        return Sightline(self.time_s[rows], self.azimuth_deg[rows], self.elevation_deg[rows])


@dataclass(frozen=True)
class Plate:
    """Holds a station's plate motion from its position at an epoch. The default is none."""

    velocity_mm_per_year: tuple[float, float, float] = (0.0, 0.0, 0.0)
    epoch_year: float = 2000.0

    def motion_m(self, time_s: ArrayLike) -> Floats:
        """Return the displacement in ITRF since the epoch."""
        years = 2000 + np.asarray(time_s, dtype=np.float64) / (365.25 * 86400) - self.epoch_year
        return np.multiply.outer(years / 1000, self.velocity_mm_per_year)
