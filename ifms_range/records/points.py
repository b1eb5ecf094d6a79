"""The normal points of a pass, as its manifest holds them."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats.ecsv import Described
from ifms_range.records.files import SOURCES

PointColumns = dict[str, list[Any]]


@dataclass(frozen=True)
class Points:
    """Each value is for the point's own time. NaN is not available."""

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

    def columns(self, is_calibrated: bool) -> dict[str, Described]:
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
            "plasma_sigma": (
                self.plasma_sigma_s,
                "s",
                "What the plasma may have left, as a standard deviation",
            ),
            "withheld": (self.withheld == 1, "", "Its samples are known or likely to be wrong"),
        }

    @cached_property
    def as_lists(self) -> PointColumns:
        """Plain values by name, with seconds to a picosecond, and None for NaN."""
        columns: PointColumns = {"utc": timescale.iso_strings(self.time_s).tolist()}
        for name in _NUMBERS:
            decimals = _decimals(name)
            values = getattr(self, name).tolist()
            columns[name] = [None if math.isnan(v) else round(v, decimals or None) for v in values]
        columns["source"] = [SOURCES[int(index)] for index in self.source]
        return columns

    def lines(self) -> list[str]:
        """For people: a heading, then a line for each point."""
        columns = dict(self.as_lists)
        for name in _NUMBERS:
            form = f".{_decimals(name)}f"
            columns[name] = ["-" if v is None else format(v, form) for v in columns[name]]
        return [" ".join(columns), *map(" ".join, zip(*columns.values(), strict=True))]

    @classmethod
    def of(cls, columns: PointColumns) -> "Points":
        """The reverse of `as_lists`. A column that is absent is not available."""
        time_s = timescale.parse(columns["utc"])
        unknown = [None] * len(time_s)
        table = np.array([columns.get(name, unknown) for name in _NUMBERS], dtype=np.float64)
        source = np.array([SOURCES.index(each) for each in columns["source"]], dtype=np.float64)
        if not 0 < len(time_s) == len(source) == table.shape[1] or np.isnan(time_s).any():
            raise ValueError("the columns do not fit together")
        return cls(time_s, source=source, **dict(zip(_NUMBERS, table, strict=True)))


_NUMBERS = [field.name for field in fields(Points) if field.name not in ("time_s", "source")]


def _decimals(name: str) -> int:
    """By the unit that ends a name. What has none is a count."""
    return {"s": 12, "deg": 4}.get(name.rpartition("_")[2], 0)
