"""The normal points of a pass, as its log holds them."""

from dataclasses import dataclass, fields

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats.ecsv import Described
from ifms_range.records.corrections import SOURCES

_NOT_AVAILABLE = "-"
_FORMS = {"s": "%.12f", "deg": "%.4f", "source": "%s"}  # by the last word of a name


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
    source: Floats  # of the downlink's plasma correction: an index into SOURCES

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
        }

    def lines(self) -> list[str]:
        """A heading, then a line for each point. Seconds are given to a picosecond."""
        names = [field.name for field in fields(self)][1:]
        form = " ".join(_FORMS.get(name.rpartition("_")[2], "%d") for name in names)
        shown = vars(self) | {"source": np.array(SOURCES)[self.source.astype(np.int64)]}
        rows = zip(*(shown[name].tolist() for name in names), strict=True)
        stamps = timescale.iso_strings(self.time_s).tolist()
        body = (
            f"{stamp} {form % row}".replace("nan", _NOT_AVAILABLE)
            for stamp, row in zip(stamps, rows, strict=True)
        )
        return [" ".join(["utc", *names]), *body]

    @classmethod
    def of(cls, lines: list[str]) -> "Points":
        """Raises ValueError or TypeError unless they are what `lines` gave."""
        names, *rows = (line.split() for line in lines)
        stamps, *columns, sources = zip(*rows, strict=True)
        table = np.array([*columns, [str(SOURCES.index(each)) for each in sources]])
        values = np.where(table == _NOT_AVAILABLE, "nan", table).astype(np.float64)
        return cls(timescale.parse(list(stamps)), **dict(zip(names[1:], values, strict=True)))
