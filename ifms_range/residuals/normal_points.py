"""Compute normal points, and convert them to and from the columns of a manifest.

A normal point is the fitted curve at one sample, plus the mean post-fit residual of an interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.diagnostics import Flag
from ifms_range.formats.ecsv import Described
from ifms_range.inputs.recordings import SOURCES
from ifms_range.residuals.noise import Noise

# Rounding differs between processors, and must not choose a point's time.
_AS_NEAR_S, _AS_LARGE = 1e-3, 0.999

PLASMA_SIGMA = "What the plasma may have left, as a standard deviation"

PointColumns = dict[str, list[Any]]


@dataclass(frozen=True)
class NormalPoints:
    """Holds the normal points of a series of residuals, and the samples that each one averages."""

    sample: Ints  # the one whose time each point takes
    residual_s: Floats
    sigma_s: Floats
    scatter_s: Floats
    starts: Ints  # each point's first sample
    counts: Ints


def intervals(time_s: Floats, length_s: float) -> Ints:
    """Return the number of each sample's averaging interval. Intervals start at UTC midnight."""
    day, second = timescale.split(time_s)
    within = (np.minimum(second, timescale.DAY_S - 1e-3) // length_s).astype(np.int64)
    return day * timescale.DAY_S + within


def normal_points(
    time_s: Floats, residual_s: Floats, curve_s: Floats, noise: Noise, labels: list[Ints]
) -> NormalPoints:
    """Return one point for each run of samples that have all their labels in common.

    Samples are weighted by their inverse variance. A point takes the time of the sample nearest the
    mean time, or the earlier of two. It avoids samples where the curve is as uncertain as a single
    sample, as during a burn.
    """
    is_new = np.any([np.diff(each) != 0 for each in labels], axis=0)
    starts = np.r_[0, np.flatnonzero(is_new) + 1]
    counts = np.diff(starts, append=len(time_s))
    weights = noise.scale**-2
    weights /= np.repeat(np.add.reduceat(weights, starts), counts)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(weights * values, starts)

    since_s, postfit_s = time_s - time_s[0], residual_s - curve_s
    from_mean_s = np.abs(since_s - np.repeat(mean(since_s), counts))
    is_uncertain = noise.curve_sigma_ns >= _AS_LARGE * noise.sigma_ns
    from_mean_s[is_uncertain] += since_s[-1]  # so that any other is nearer
    least_s = np.repeat(np.minimum.reduceat(from_mean_s, starts), counts)
    nearest = np.flatnonzero(from_mean_s < least_s + _AS_NEAR_S)
    middle = nearest[nearest.searchsorted(starts)]

    mean_s = mean(postfit_s)
    squares_s2 = np.add.reduceat((postfit_s - np.repeat(mean_s, counts)) ** 2, starts)
    scatter_s = np.where(counts > 2, np.sqrt(squares_s2 / np.maximum(counts - 1, 1)), np.nan)
    # Where the curve bends within an interval, it is less certain than the interval's mean.
    of_the_mean_ns = noise.sigma_of_sums_ns(since_s, weights * noise.scale, starts)
    sigma_s = np.maximum(of_the_mean_ns, noise.curve_sigma_ns[middle]) * 1e-9
    return NormalPoints(middle, curve_s[middle] + mean_s, sigma_s, scatter_s, starts, counts)


@dataclass(frozen=True)
class Points:
    """Holds a pass's normal points with the model's values at their times. NaN is not available."""

    time_s: Floats
    residual_s: Floats  # an unknown delay is left in it
    sigma_s: Floats
    scatter_s: Floats
    samples: Floats
    quality: Floats
    predicted_s: Floats
    taken_off_s: Floats  # the known delays and the plasma
    troposphere_s: Floats
    to_target_s: Floats  # the two-way light time to the target's centre, in vacuum
    solar_wind_s: Floats  # for 1 electron/cm3 at 1 AU; zero with a differential range
    corona_s: Floats
    elevation_deg: Floats
    sun_angle_deg: Floats
    plasma_sigma_s: Floats
    source: Floats  # of the downlink's plasma correction: an index into SOURCES
    withheld: Floats  # 1 where its samples are, and otherwise 0
    # The downlink's electron content, where two bands correct it.
    content_tecu: Floats  # by column 9
    noise_tecu: Floats  # the standard deviation of that, from the receivers' noise
    ionosphere_tecu: Floats  # by the model
    unit_wind_tecu: Floats  # for 1 electron/cm3 at 1 AU
    per_ns_tecu: Floats  # what 1 ns between the bands stands for
    solar_distance_km: Floats  # of the ray's closest approach to the Sun
    solar_latitude_deg: Floats

    def for_the_range(self, target_jumps_s: Sequence[float]) -> tuple[Ints, int]:
        """Return the points that give the pass's range, and how many jumps come before them.

        They are on the trusted side of any step or gap, before any burn that the orbit lacks, and
        on the arc of the target's ephemeris that has the most samples.
        """
        is_published = self.withheld != 1
        is_valid = self.quality.astype(np.int64) & (Flag.DOUBTFUL_STEP | Flag.UNCHECKED_GAP) == 0
        is_usable = next(filter(np.any, (is_published & is_valid, is_published, ~is_published)))
        if (has_range := is_usable & np.isfinite(self.to_target_s)).any():
            is_usable = has_range
        jumps_before = np.searchsorted(target_jumps_s, self.time_s - self.predicted_s / 2)
        chosen = int(np.bincount(jumps_before, self.samples * is_usable).argmax())
        return np.flatnonzero(is_usable & (jumps_before == chosen)), chosen

    def columns(self, is_calibrated: bool) -> dict[str, Described]:
        """Return the published columns by name, each with its unit and description."""
        residual_s = self.residual_s + (0.0 if is_calibrated else np.nan)
        observed_s = self.predicted_s + self.residual_s + self.taken_off_s
        return {
            "time": (self.time_s, "", "UTC at ground reception, of the most central sample"),
            "calibrated": (
                self.predicted_s + residual_s,
                "s",
                "Two-way, as column 7: with the troposphere",
            ),
            "sigma": (self.sigma_s, "s", "Of the noise alone, allowing for its correlation"),
            "residual": (residual_s, "s", "calibrated minus predicted"),
            "predicted": (self.predicted_s, "s", "Column 11 at this time"),
            "observed": (observed_s, "s", "As column 6"),
            "troposphere": (
                self.troposphere_s,
                "s",
                "Both legs; it is part of calibrated and of predicted",
            ),
            "scatter": (self.scatter_s, "s", "Of the samples about their curve"),
            "samples": (self.samples.astype(np.int64), "", "In the interval, without outliers"),
            "elevation": (self.elevation_deg, "deg", "At reception"),
            "quality": (self.quality.astype(np.int64), "", "The flags of any sample used"),
            "plasma_sigma": (self.plasma_sigma_s, "s", PLASMA_SIGMA),
            "withheld": (self.withheld == 1, "", "Its samples are known or likely to be wrong"),
        }

    @cached_property
    def as_lists(self) -> PointColumns:
        """Return plain values by name, with seconds to a picosecond, and None for NaN."""
        columns: PointColumns = {"utc": timescale.iso_strings(self.time_s).tolist()}
        for name in _NUMBERS:
            decimals = _decimals(name)
            values = getattr(self, name).tolist()
            columns[name] = [None if math.isnan(v) else round(v, decimals or None) for v in values]
        columns["source"] = [SOURCES[int(index)] for index in self.source]
        return columns

    def lines(self) -> list[str]:
        """Return a text table: a heading, then a line for each point."""
        columns = dict(self.as_lists)
        for name in _NUMBERS:
            form = f".{_decimals(name)}f"
            columns[name] = ["-" if v is None else format(v, form) for v in columns[name]]
        return [" ".join(columns), *map(" ".join, zip(*columns.values(), strict=True))]

    @classmethod
    def of(cls, columns: PointColumns) -> "Points":
        """Rebuild the points from `as_lists`. An absent column becomes NaN."""
        time_s = timescale.parse(columns["utc"])
        unknown = [None] * len(time_s)
        table = np.array([columns.get(name, unknown) for name in _NUMBERS], dtype=np.float64)
        source = np.array([SOURCES.index(each) for each in columns["source"]], dtype=np.float64)
        if not 0 < len(time_s) == len(source) == table.shape[1] or np.isnan(time_s).any():
            raise ValueError("the columns do not fit together")
        return cls(time_s, source=source, **dict(zip(_NUMBERS, table, strict=True)))


_NUMBERS = [field.name for field in fields(Points) if field.name not in ("time_s", "source")]
ELECTRON_CONTENT = (
    "content_tecu", "noise_tecu", "ionosphere_tecu", "unit_wind_tecu", "per_ns_tecu",
    "solar_distance_km", "solar_latitude_deg",
)  # fmt: skip


def _decimals(name: str) -> int:
    """Return the number of decimals for the unit that ends a name. Counts have none."""
    return {"s": 12, "deg": 4, "tecu": 5}.get(name.rpartition("_")[2], 0)
