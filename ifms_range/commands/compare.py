"""Compare Level 2 ranging tables row by row, whoever wrote them."""

from dataclasses import dataclass, field

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, neighbour_distances
from ifms_range.commands import compare_causes, compared_tables
from ifms_range.commands.compared_tables import TIME_COLUMNS, Cause, MatchedTables, Side
from ifms_range.errors import InputError
from ifms_range.formats.level2 import RANGING_COLUMNS

# One program truncates a time to .499 where another rounds it to .500.
_SAME_TIME_S = 1.5e-3
# Without these in both tables, nothing has shown that the ranges agree.
_RANGES = (6, 7)
_WITHHELD = (7, 12)  # the columns that are invalid in a withheld row
_UNITS = {3: "s", 4: "s", 5: "km", 13: "dB"} | dict.fromkeys(TIME_COLUMNS, "ns")


@dataclass(frozen=True)
class ColumnDifference:
    """Statistics of B minus A in a column. They are None if no row is valid in both tables."""

    number: int
    name: str
    unit: str
    rows: int
    valid_only_in_a: int
    valid_only_in_b: int
    mean: float | None = None
    sigma: float | None = None
    largest: float | None = None
    largest_at: str | None = None
    rows_over_tolerance: int = 0

    @property
    def differs(self) -> bool:
        is_one_sided = self.valid_only_in_a + self.valid_only_in_b > 0
        return self.rows_over_tolerance > 0 or (is_one_sided and self.number in _RANGES)


@dataclass(frozen=True)
class UnmatchedRows:
    """The rows that the other table lacks."""

    count: int
    span: str | None


@dataclass(frozen=True)
class Pair:
    """The comparison of two tables. Its fields are keys in the output of `compare --json`."""

    a: str
    b: str
    agrees: bool
    common_rows: int
    only_in_a: UnmatchedRows
    only_in_b: UnmatchedRows
    columns: list[ColumnDifference]
    causes: list[Cause]
    unexplained: list[str]
    notes: list[str]
    few_in_common: bool  # so their agreement says little about the tables
    withheld_rows: int  # among the common ones, by either table


@dataclass
class Comparison:
    """The comparisons of all pairs, with the tables that are unpaired or unreadable."""

    tolerance_ns: float
    pairs: list[Pair] = field(default_factory=list)
    unpaired_a: list[str] = field(default_factory=list)
    unpaired_b: list[str] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)

    @property
    def agrees(self) -> bool:
        return not self.errors and all(pair.agrees for pair in self.pairs)

    def add(self, path_a: str, path_b: str) -> None:
        try:
            self.pairs.append(_compare(path_a, path_b, self.tolerance_ns))
        except InputError as error:
            self.errors.append(error)


def compare_tables(path_a: str, path_b: str, tolerance_ns: float) -> Comparison:
    """Compare two tables."""
    comparison = Comparison(tolerance_ns)
    comparison.add(path_a, path_b)
    return comparison


def compare_folders(path_a: str, path_b: str, tolerance_ns: float) -> Comparison:
    """Pair the tables of two folders, and compare each pair."""
    try:
        in_a, in_b = compared_tables.find_tables(path_a), compared_tables.find_tables(path_b)
    except InputError as error:
        return Comparison(tolerance_ns, errors=[error])
    pairs = compared_tables.pair_tables(in_a.entries, in_b.entries)
    comparison = Comparison(
        tolerance_ns,
        unpaired_a=sorted({e.path for e in in_a.entries} - {a.path for a, _ in pairs}),
        unpaired_b=sorted({e.path for e in in_b.entries} - {b.path for _, b in pairs}),
        errors=in_a.errors + in_b.errors,
    )
    for a, b in pairs:
        comparison.add(a.path, b.path)
    if not pairs:
        cause = f"no table shares its name, or its band and time, with one in {path_b}"
        remedy = "Give two folders that hold the same passes."
        comparison.errors.append(InputError(cause, remedy, path_a))
    return comparison


def _compare(path_a: str, path_b: str, tolerance_ns: float) -> Pair:
    a, b = compared_tables.read_sides(path_a, path_b)
    matched = MatchedTables(a, b, *_match(a.table.time_s, b.table.time_s))
    if not len(matched.rows_a):
        raise _nothing_in_common(a, b)
    columns = [_difference(matched, number, tolerance_ns) for number in sorted(_UNITS)]
    if not any(column.rows for column in columns if column.number in _RANGES):
        cause = f"no row has a valid range both here and in {path_b}"
        raise InputError(cause, "Check columns 6 and 7 of both tables.", path_a)
    causes, unexplained = compare_causes.explain(matched, tolerance_ns)
    unmatched_s = (side.table.time_s[matched.unmatched_rows(side)] for side in (a, b))
    only_in_a, only_in_b = (
        UnmatchedRows(len(t), timescale.iso_span(t) if len(t) else None) for t in unmatched_s
    )
    agrees = not any(column.differs for column in columns)
    withheld = int(matched.withheld.sum())
    not_compared = max(only_in_a.count, only_in_b.count) + withheld
    return Pair(
        path_a, path_b, agrees, len(matched.rows_a), only_in_a, only_in_b, columns, causes,
        [] if agrees else unexplained, _notes(a, b),
        few_in_common=len(matched.rows_a) - withheld < not_compared, withheld_rows=withheld,
    )  # fmt: skip


def _match(a_s: Floats, b_s: Floats) -> tuple[Ints, Ints]:
    """Return the indices of the rows with equal times. Repeated times are paired in their order."""
    repeat = np.arange(len(a_s)) - a_s.searchsorted(a_s)
    nearest = b_s.searchsorted(a_s - _SAME_TIME_S) + repeat
    offset_s = np.append(b_s, np.inf).take(nearest, mode="clip") - a_s
    rows_a = np.flatnonzero(np.abs(offset_s) <= _SAME_TIME_S)
    rows_b, first = np.unique(nearest[rows_a], return_index=True)
    return rows_a[first], rows_b


def _nothing_in_common(a: Side, b: Side) -> InputError:
    a_s, b_s = a.table.time_s, b.table.time_s
    cause = (
        f"has no rows in common with {b.table.path}: it runs from {timescale.iso_span(a_s)}, and"
        f" that table from {timescale.iso_span(b_s)}"
    )
    if a_s[0] > b_s[-1] or b_s[0] > a_s[-1]:
        return InputError(cause, "Give two tables of the same pass.", a.table.path)
    nearest_s = np.min(neighbour_distances(a_s, b_s))
    cause += f", but their nearest times are {nearest_s:.3f} s apart"
    return InputError(cause, "Check that both give UTC at ground reception.", a.table.path)


def _in_seconds(side: Side) -> bool:
    return side.table.is_in_seconds


def _in_unit(matched: MatchedTables, side: Side, number: int) -> Floats:
    """Return a column in the unit in which it is compared."""
    values = matched.column(side, number)
    if number == 4 and _in_seconds(matched.a) != _in_seconds(matched.b):
        # Compare each with the common UTC, converted to that table's time format.
        if _in_seconds(side):
            return values - timescale.ephemeris_seconds(matched.time_s)
        return (values - timescale.fractional_days(matched.time_s)) * timescale.DAY_S
    in_days = number == 3 or (number == 4 and not _in_seconds(side))
    return values * timescale.DAY_S if in_days else values


def _difference(matched: MatchedTables, number: int, tolerance_ns: float) -> ColumnDifference:
    a, b = (_in_unit(matched, side, number) for side in (matched.a, matched.b))
    difference = matched.difference_ns(number) if number in TIME_COLUMNS else np.round(b - a, 6)
    both = np.isfinite(difference)
    name = "MJD2000" if number == 4 else RANGING_COLUMNS[number].name
    if number == 4 and (_in_seconds(matched.a) or _in_seconds(matched.b)):
        name = "EPHEMERIS_SECONDS"
    is_lacking = ~both & ~matched.withheld if number in _WITHHELD else ~both
    only_a, only_b = (int((np.isfinite(each) & is_lacking).sum()) for each in (a, b))
    counts = (number, name, _UNITS[number], int(both.sum()), only_a, only_b)
    if not both.any():
        return ColumnDifference(*counts)
    difference = difference[both]
    worst = int(np.abs(difference).argmax())
    return ColumnDifference(
        *counts,
        mean=round(float(difference.mean()), 6),
        sigma=round(float(difference.std()), 6),
        largest=float(difference[worst]),
        largest_at=timescale.iso(matched.time_s[both][worst]),
        rows_over_tolerance=int((np.abs(difference) > tolerance_ns).sum())
        if number in TIME_COLUMNS
        else 0,
    )


def _notes(a: Side, b: Side) -> list[str]:
    notes = [
        f"{side.name} withholds {count} rows as wrong, and its label says why. Their columns 7 and"
        " 12 are not compared."
        for side in (a, b)
        if (count := side.table.withheld.sum())
    ]
    if a.link.contradicts(b.link):
        notes.append(
            "By their names or labels the tables are of different bands, stations or spacecraft."
        )
    if _in_seconds(a) != _in_seconds(b):
        seconds, days = (a, b) if _in_seconds(a) else (b, a)
        notes.append(
            f"Column 4 has ephemeris seconds in {seconds.name} and days in {days.name}, and is"
            " compared as a time. The option output.time_column chooses between them."
        )
    return notes
