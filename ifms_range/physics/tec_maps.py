"""Compute the slant electron content from TEC maps on thin shells (IONEX 1.0)."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics.geometry import Sightline

Method = Literal["rotated", "linear", "nearest"]

_TURN_DEG_S = 360 / 86_400
_MODIFIED_RATIO, _MODIFIED_ALPHA = 6371 / (6371 + 506.7), 0.9782
_EDGE = 1e-9  # of a cell: rounding must not put a point on the border outside the grid


@dataclass(frozen=True)
class Maps:
    """Holds TEC maps, indexed by epoch, layer, latitude and longitude. NaN is missing."""

    epochs_s: Floats
    radius_km: float
    heights_km: Floats
    latitudes_deg: Floats
    longitudes_deg: Floats
    tecu: Floats
    rms_tecu: Floats | None = None
    extra_height_km: Floats | None = None
    is_modified: bool = False  # a single layer, whose slant factor is `modified_factor`

    def has_grid_of(self, other: "Maps") -> bool:
        axes = ("heights_km", "latitudes_deg", "longitudes_deg")
        return all(np.array_equal(getattr(self, axis), getattr(other, axis)) for axis in axes)


def lead_into(earlier: Maps, later: Maps, gap_s: float) -> Maps:
    """Return `earlier`, extended by the first map of `later` if that is near and on its grid."""
    if not (
        earlier.has_grid_of(later) and 0 <= later.epochs_s[0] - earlier.epochs_s[-1] <= gap_s + 1
    ):
        return earlier
    kept = earlier.epochs_s < later.epochs_s[0]

    def join(name: str) -> Any:
        one, other = getattr(earlier, name), getattr(later, name)
        if one is None:
            return None
        absent = np.nan if name == "rms_tecu" else 0.0
        return np.concatenate(
            [one[kept], np.full_like(one[:1], absent) if other is None else other[:1]]
        )

    return replace(
        earlier,
        **{name: join(name) for name in ("epochs_s", "tecu", "rms_tecu", "extra_height_km")},
    )


def pierce(
    latitude_deg: float,
    longitude_deg: float,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    radius_ratio: Floats | float,
) -> tuple[Floats, Floats, Floats]:
    """Return the latitude and longitude where a ray meets a shell, and the slant factor there.

    `radius_ratio` is the ground's radius over the shell's.
    """
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    sin_here, cos_here = np.sin(np.radians(latitude_deg)), np.cos(np.radians(latitude_deg))
    sin_zenith = radius_ratio * np.cos(elevation)
    angle = np.pi / 2 - elevation - np.arcsin(sin_zenith)
    sin_angle, cos_angle = np.sin(angle), np.cos(angle)
    northward = sin_angle * np.cos(azimuth)
    latitude = np.arcsin(np.clip(sin_here * cos_angle + cos_here * northward, -1, 1))
    turn = np.arctan2(sin_angle * np.sin(azimuth), cos_here * cos_angle - sin_here * northward)
    return np.degrees(latitude), longitude_deg + np.degrees(turn), 1 / np.sqrt(1 - sin_zenith**2)


def modified_factor(elevation_deg: Floats) -> Floats:
    """Return CODE's modified single-layer mapping function, which approximates JPL's slab model."""
    sin_zenith = _MODIFIED_RATIO * np.sin(_MODIFIED_ALPHA * np.radians(90 - elevation_deg))
    factor: Floats = 1 / np.sqrt(1 - sin_zenith**2)
    return factor


def slant_tecu(
    maps: Maps, latitude_deg: float, longitude_deg: float, sight: Sightline, method: Method
) -> tuple[Floats, Floats]:
    """Return the slant content and its RMS error; NaN wherever the maps do not give it.

    The latitude is geocentric, as the maps' are.
    """
    content, rms = np.zeros(len(sight.time_s)), np.zeros(len(sight.time_s))
    ray = (latitude_deg, longitude_deg, sight.azimuth_deg, sight.elevation_deg)
    for layer, nominal_km in enumerate(maps.heights_km):
        height_km = nominal_km
        # A height map moves the shell, and so the point at which to read that map.
        for _ in range(0 if maps.extra_height_km is None else 3):
            assert maps.extra_height_km is not None
            latitude, longitude, _ = pierce(*ray, maps.radius_km / (maps.radius_km + height_km))
            stencil = _Stencil(maps, layer, sight.time_s, latitude, longitude, method)
            height_km = np.maximum(nominal_km + stencil.read(maps.extra_height_km), 1.0)
        latitude, longitude, factor = pierce(*ray, maps.radius_km / (maps.radius_km + height_km))
        stencil = _Stencil(maps, layer, sight.time_s, latitude, longitude, method)
        if maps.is_modified and len(maps.heights_km) == 1:
            factor = modified_factor(sight.elevation_deg)
        content += factor * stencil.read(maps.tecu)
        rms += np.nan if maps.rms_tecu is None else factor * stencil.read(maps.rms_tecu)
    return content, rms


class _Stencil:
    """Holds the grid points and weights that interpolate each point (IONEX eq. 1 to 3)."""

    def __init__(
        self,
        maps: Maps,
        layer: int,
        time_s: Floats,
        latitude_deg: Floats,
        longitude_deg: Floats,
        method: Method,
    ) -> None:
        epochs_s = maps.epochs_s
        _, layers, rows, columns = maps.tecu.shape
        position = np.interp(time_s, epochs_s, np.arange(len(epochs_s)), np.nan, np.nan)
        in_time = cell_of(np.rint(position) if method == "nearest" else position, len(epochs_s))
        step_deg = maps.latitudes_deg[1] - maps.latitudes_deg[0]
        in_latitude = cell_of((latitude_deg - maps.latitudes_deg[0]) / step_deg, rows)
        self.terms: list[tuple[Ints, Floats]] = []
        for epoch, time_weight in in_time:
            turn_deg = (time_s - epochs_s[epoch]) * _TURN_DEG_S if method == "rotated" else 0.0
            in_longitude = _longitude_cell(maps.longitudes_deg, longitude_deg + turn_deg)
            for row, row_weight in in_latitude:
                start = ((epoch * layers + layer) * rows + row) * columns
                weight = time_weight * row_weight
                self.terms += [(start + column, weight * share) for column, share in in_longitude]

    def read(self, values: Floats) -> Floats:
        flat = values.ravel()
        total = np.zeros(len(self.terms[0][0]))
        for index, weight in self.terms:
            total += weight * flat.take(index)
        return total


def cell_of(position: Floats, count: int) -> list[tuple[Ints, Floats]]:
    """Return the two indices around a fractional one, with weights that are NaN off the grid.

    On a grid line both indices are that line's, so that a missing value beside it is never read.
    """
    inside = (position >= -_EDGE) & (position <= count - 1 + _EDGE)
    position = np.where(inside, position, 0.0).clip(0, count - 1)
    low = np.floor(position)
    share = position - low
    share[~inside] = np.nan
    return [(low.astype(np.int64), 1 - share), (np.ceil(position).astype(np.int64), share)]


def _longitude_cell(grid_deg: Floats, longitude_deg: Floats) -> list[tuple[Ints, Floats]]:
    """Return the same as `cell_of` for longitudes, which wrap round the globe."""
    step_deg, count = grid_deg[1] - grid_deg[0], len(grid_deg)
    circle = 360 / abs(step_deg)
    position = (longitude_deg - grid_deg[0]) / step_deg
    position -= circle * np.floor((position + _EDGE) / circle)
    if abs(count - circle) < 1e-6:  # a global grid that does not repeat its first column
        return [(index % count, weight) for index, weight in cell_of(position, count + 1)]
    return cell_of(position, count)
