"""Map a GNSS receiver's electron content and scintillation to the spacecraft's line of sight.

A ray is one measurement towards one satellite. Its direction comes from the GPS broadcast ephemeris
(IS-GPS-200, table 20-IV).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.geometry import Sightline, Site, azimuth_elevation_deg
from ifms_range.physics.tec_maps import cell_of, pierce

_GM_M3_S2, _ROTATION_RAD_S = 3.986005e14, 7.2921151467e-5  # the standard's own
# Twice the ephemeris's time window; the error is still far below 0.01 degrees.
_VALID_S = 4 * 3600.0

LOWEST_DEG = 10.0  # lower rays pierce the shell over 1300 km away

_SHELL_RATIO = 6371.0 / (6371.0 + 450.0)  # that of the IGS maps
_SOFTENING_RAD = np.radians(0.1)  # keeps the weight of a coinciding ray finite
_GAP_S = 600.0
_PAIRS_AT_ONCE = 500_000
_NEAR_DEG, _NEAR_S = 15.0, 60.0  # some 100 km at the shell; an index is taken over a minute


def nearest(satellite: Ints, time_s: Floats, known: Ints, toe_s: Floats) -> Ints:
    """Return the index of the broadcast ephemeris nearest in time to each ray, or -1 if none."""
    found = np.full(len(time_s), -1)
    for number in np.intersect1d(satellite, known):
        rays, own = np.flatnonzero(satellite == number), np.flatnonzero(known == number)
        own = own[np.argsort(toe_s[own], kind="stable")]
        best = own[((toe_s[own][1:] + toe_s[own][:-1]) / 2).searchsorted(time_s[rays])]
        found[rays] = np.where(np.abs(toe_s[best] - time_s[rays]) <= _VALID_S, best, -1)
    return found


def direction_deg(elements: Floats, since_s: Floats, site: Site) -> tuple[Floats, Floats]:
    """Return a satellite's azimuth and elevation, `since_s` after each ephemeris's epoch.

    The light time is neglected, which costs 0.001 degrees.
    """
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


@dataclass(frozen=True)
class Rays:
    """Holds a receiver's measurements. Each array has a value for each ray."""

    time_s: Floats
    value: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    is_new_datum: Mask  # nothing joins it to the epoch before
    weight: Floats  # among the rays of its file

    @classmethod
    def joined(cls, files: Sequence["Rays"]) -> "Rays":
        """Return the usable rays in order of time. For a shared epoch, the first file is used."""
        parts, seen_s = [], np.empty(0)
        for file in files:
            usable = (file.elevation_deg >= LOWEST_DEG) & (file.value >= 0)
            usable &= np.isfinite(file.azimuth_deg) & ~np.isin(file.time_s, seen_s)
            parts.append([each[usable] for each in vars(file).values()])
            seen_s = np.union1d(seen_s, file.time_s[usable])
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(columns[0], kind="stable")
        return cls(*(each[order] for each in columns))

    def epochs(self) -> tuple[Floats, Ints]:
        """Return the distinct times, and the index of each one's first ray, then of the end."""
        epochs_s, starts = np.unique(self.time_s, return_index=True)
        return epochs_s, np.append(starts, len(self.time_s))


def _pairs(epoch: Ints, starts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield the indices that pair each sample with each ray of its epoch.

    They come in blocks, since all the pairs of a long pass would not fit into memory.
    """
    counts = starts[epoch + 1] - starts[epoch]
    ends = np.cumsum(counts)
    for first in range(0, int(counts.sum()), _PAIRS_AT_ONCE):
        pair = np.arange(first, min(first + _PAIRS_AT_ONCE, ends[-1]))
        sample = ends.searchsorted(pair, "right")
        yield sample, starts[epoch[sample] + 1] - (ends[sample] - pair)


def slant_tecu(files: Sequence[Rays], sight: Sightline) -> Floats:
    """Return the electron content along the line of sight, by inverse-distance weighting.

    Each ray is mapped to the vertical. It is weighted by its own weight, and by the inverse square
    of the distance between its pierce point and the line of sight's. The result is linear between
    epochs, and NaN outside them and across a gap or a change of datum.
    """
    if not len((rays := Rays.joined(files)).time_s):
        return np.full(len(sight.time_s), np.nan)
    x, y, factor = _shell_offsets(rays.azimuth_deg, rays.elevation_deg)
    vertical_tecu, (epochs_s, starts) = rays.value / factor, rays.epochs()
    own_x, own_y, own_factor = _shell_offsets(sight.azimuth_deg, sight.elevation_deg)

    position = np.interp(sight.time_s, epochs_s, np.arange(len(epochs_s)), np.nan, np.nan)
    cell = cell_of(position, len(epochs_s))
    total = np.zeros(len(position))
    for epoch, share in cell:
        sums, weights = np.zeros((2, len(position)))
        for sample, ray in _pairs(epoch, starts):
            squares = (x[ray] - own_x[sample]) ** 2 + (y[ray] - own_y[sample]) ** 2
            weight = rays.weight[ray] / (squares + _SOFTENING_RAD**2)
            np.add.at(sums, sample, weight * vertical_tecu[ray])
            np.add.at(weights, sample, weight)
        total += share * sums / weights
    (before, _), (after, _) = cell
    changes_s = np.sort(np.concatenate([file.time_s[file.is_new_datum] for file in files]))
    changes = changes_s.searchsorted(epochs_s, "right")
    is_joined = (epochs_s[after] - epochs_s[before] <= _GAP_S) & (changes[after] == changes[before])
    return np.where(is_joined, total * own_factor, np.nan)


def slant_factor(elevation_deg: Floats) -> Floats:
    """Return the ratio of the content along a ray to the vertical content."""
    return _shell_offsets(np.zeros_like(elevation_deg), elevation_deg)[2]


def _shell_offsets(azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the pierce point's east and north angles from the station, and the slant factor."""
    north_deg, east_deg, factor = pierce(0.0, 0.0, azimuth_deg, elevation_deg, _SHELL_RATIO)
    return np.radians(east_deg), np.radians(north_deg), factor


def strongest_near(files: Sequence[Rays], sight: Sightline) -> Floats:
    """Return the largest value of the nearest epoch's rays near the line of sight, or NaN."""
    if not len((rays := Rays.joined(files)).time_s):
        return np.full(len(sight.time_s), np.nan)
    epochs_s, starts = rays.epochs()
    epoch = ((epochs_s[1:] + epochs_s[:-1]) / 2).searchsorted(sight.time_s)
    theirs, ours = (
        _unit(rays.azimuth_deg, rays.elevation_deg),
        _unit(sight.azimuth_deg, sight.elevation_deg),
    )
    strongest = np.full(len(sight.time_s), np.nan)
    for sample, ray in _pairs(epoch, starts):
        is_near = np.sum(theirs[:, ray] * ours[:, sample], axis=0) > np.cos(np.radians(_NEAR_DEG))
        np.fmax.at(strongest, sample[is_near], rays.value[ray[is_near]])
    return np.where(np.abs(epochs_s[epoch] - sight.time_s) <= _NEAR_S, strongest, np.nan)


def _unit(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
