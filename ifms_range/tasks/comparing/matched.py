"""The common rows of two tables, and the form in which a cause of their difference is given."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.options import catalogue, remedies
from ifms_range.options.catalogue import Spacecraft, Station
from ifms_range.tasks.comparing.sides import Side, StatedLink

TIMES = range(6, 13)  # the columns in seconds, to which the tolerance applies
# Each table rounds to a nanosecond, so a difference of two columns can be this far off.
ROUNDING_NS = 2.0


@dataclass(frozen=True)
class Cause:
    name: str
    finding: str
    advice: str


def departure(name: str, finding: str, requirement: str) -> Cause:
    advice = f"No option does this: see {requirement} in docs/departures.md."
    return Cause(name, finding, advice)


@dataclass(frozen=True)
class Matched:
    a: Side
    b: Side
    rows_a: Ints
    rows_b: Ints

    @property
    def time_s(self) -> Floats:
        return self.a.table.time_s[self.rows_a]

    @property
    def link(self) -> StatedLink:
        return self.a.link.completed_by(self.b.link)

    def spacecraft(self) -> list[Spacecraft]:
        """Those that the tables can be of: all of the catalogue's, if neither says."""
        known = catalogue.load({}).spacecraft.values()
        return [each for each in known if self.link.letter in ("", each.letter)]

    def stations(self) -> list[Station]:
        known = catalogue.load({}).stations.values()
        return [each for each in known if self.link.station in ("", f"{each.number:02d}")]

    def column(self, side: Side, number: int) -> Floats:
        return side.table.values[number][self.rows_a if side is self.a else self.rows_b]

    @property
    def withheld(self) -> Mask:
        """Return the common rows whose calibrated range either table withholds."""
        in_either: Mask = self.a.table.withheld[self.rows_a] | self.b.table.withheld[self.rows_b]
        return in_either

    def lone_rows(self, side: Side) -> Ints:
        common = self.rows_a if side is self.a else self.rows_b
        return np.setdiff1d(np.arange(len(side.table.time_s)), common)

    def apart_ns(self, number: int) -> Floats:
        """B minus A as printed: a float holds an hour to a picosecond, so 0.01 ns is exact."""
        return np.round((self.column(self.b, number) - self.column(self.a, number)) * 1e9, 2)

    def other(self, side: Side) -> Side:
        return self.b if side is self.a else self.a

    def sign(self, side: Side) -> int:
        """What turns B minus A into this side minus the other."""
        return 1 if side is self.b else -1

    def foreign(self) -> list[Side]:
        """The sides that another program may have written."""
        return [side for side in (self.b, self.a) if not side.settings.is_ours]

    def advice(self, option: str, values: Mapping[str, str]) -> str:
        """`values` has, for each side, the setting with which it would come out as the other."""
        ours = [side.name for side in (self.a, self.b) if side.settings.is_ours]
        lines = {side: remedies.line(option, value) for side, value in values.items()}
        if len(ours) == 1:
            return f"Set {lines[ours[0]]}, and process {ours[0]} again."
        return f"To make A like B, set {lines['A']}; to make B like A, set it to {values['B']}."


def known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def largest(values: Floats) -> float:
    return float(np.abs(known(values)).max(initial=0))


def typical(values: Floats) -> float:
    """The mean of what is known, or NaN."""
    return float(known(values).mean()) if np.isfinite(values).any() else np.nan
