"""From a receiver's rays to its satellites, to the ray to the spacecraft."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.geometry import Sightline
from ifms_range.physics.tec_maps import cell_of, pierce

LOWEST_DEG = 10.0  # lower rays pierce the shell over 1300 km away

_SHELL_RATIO = 6371.0 / (6371.0 + 450.0)  # that of the IGS maps
_SOFTENING_RAD = np.radians(0.1)  # keeps the weight of a coinciding ray finite
_GAP_S = 600.0
_PAIRS_AT_ONCE = 500_000
_NEAR_DEG, _NEAR_S = 15.0, 60.0  # some 100 km at the shell; an index is taken over a minute


@dataclass(frozen=True)
class Rays:
    """Each array has a value for each ray."""

    time_s: Floats
    value: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    is_new_datum: Mask  # nothing joins it to the epoch before
    weight: Floats  # among the rays of its file

    @classmethod
    def joined(cls, files: Sequence["Rays"]) -> "Rays":
        """The usable rays in order of time. Of two files that have an epoch, the first serves."""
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
        """The distinct times, and where each one's rays begin; with one more for the end."""
        epochs_s, starts = np.unique(self.time_s, return_index=True)
        return epochs_s, np.append(starts, len(self.time_s))


def _pairs(epoch: Ints, starts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each sample with each ray of its epoch, as two indices. They come in blocks, since all the
    pairs of a long pass and a busy receiver would not fit into memory."""
    counts = starts[epoch + 1] - starts[epoch]
    ends = np.cumsum(counts)
    for first in range(0, int(counts.sum()), _PAIRS_AT_ONCE):
        pair = np.arange(first, min(first + _PAIRS_AT_ONCE, ends[-1]))
        sample = ends.searchsorted(pair, "right")
        yield sample, starts[epoch[sample] + 1] - (ends[sample] - pair)


def slant_tecu(files: Sequence[Rays], sight: Sightline) -> Floats:
    """Each ray is made vertical. It is weighted by its own weight, and by the inverse square of
    the distance between its pierce point and the sightline's. The result is linear between epochs,
    and NaN outside them and across a gap or a change of datum."""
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
    """East and north angles from the station to the pierce point, and the slant factor."""
    north_deg, east_deg, factor = pierce(0.0, 0.0, azimuth_deg, elevation_deg, _SHELL_RATIO)
    return np.radians(east_deg), np.radians(north_deg), factor


def strongest_near(files: Sequence[Rays], sight: Sightline) -> Floats:
    """The largest value among the nearest epoch's rays near the sightline; NaN if there is none."""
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
