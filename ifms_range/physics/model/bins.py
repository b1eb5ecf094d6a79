"""A pass in some dozens of bins, which is as much as its smooth part has to tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.physics.model.series import Series

_USUAL_S = 60.0  # longer than the receiver's memory, whose exact form then matters little
_FEWEST, _MOST = 40, 64  # the fit's cost grows with the cube of their number


@dataclass(frozen=True)
class Bins:
    """A border lies before each bin but the first, and has that bin's number."""

    rows: Ints  # of the samples that take part
    starts: Ints  # of each bin, within those
    time_s: Floats  # of those samples

    @classmethod
    def of(cls, series: Series, is_kept: Mask, cuts: Ints) -> "Bins":
        """Of equal numbers of samples, and with a border before each row of `cuts` as well."""
        rows = np.flatnonzero(is_kept)
        count = int(np.clip(len(rows) * series.spacing_s / _USUAL_S, _FEWEST, _MOST))
        usual = np.linspace(0, len(rows), min(count, len(rows)), endpoint=False)
        starts = np.union1d(usual.astype(np.int64), rows.searchsorted(cuts))
        return cls(rows, starts[starts < len(rows)], series.time_s[rows])

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.rows))

    @cached_property
    def first_rows(self) -> Ints:
        return self.rows[self.starts]

    @cached_property
    def last_rows(self) -> Ints:
        return self.rows[self.starts + self.counts - 1]

    @cached_property
    def first_s(self) -> Floats:
        return self.time_s[self.starts]

    @cached_property
    def length_s(self) -> Floats:
        return self.time_s[self.starts + self.counts - 1] - self.first_s

    @cached_property
    def mean_s(self) -> Floats:
        return self.mean_of_kept(self.time_s)

    @cached_property
    def pause_s(self) -> Floats:
        """From the last sample before each border to the first after it."""
        return np.append(0.0, np.diff(self.first_s) - self.length_s[:-1])

    @cached_property
    def border_s(self) -> Floats:
        """The middle of that pause."""
        return self.first_s - self.pause_s / 2

    def mean(self, values: Floats) -> Floats:
        """Of a series, or of each row of several."""
        is_all = len(self.rows) == values.shape[-1]
        return self.mean_of_kept(values if is_all else values[..., self.rows])

    def mean_of_kept(self, values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, self.starts, axis=-1) / self.counts
        return means

    def border_before(self, row: int) -> int | None:
        """The first border that is not before this row; None at an end of the pass."""
        border = int(self.first_rows.searchsorted(row))
        return border if 0 < border < len(self) else None

    def splitting(self, number: int, parts: int) -> Ints:
        """The rows at which one bin would be cut into as many parts."""
        places = np.linspace(0, self.counts[number], parts, endpoint=False).astype(np.int64)
        rows: Ints = self.rows[self.starts[number] + places]
        return rows
