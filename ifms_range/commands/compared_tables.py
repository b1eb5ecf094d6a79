"""Read and pair the tables that `compare` is given, and give access to their common rows."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.errors import InputError
from ifms_range.files import walk
from ifms_range.formats import level2, text
from ifms_range.formats.pds3 import Block
from ifms_range.inputs.recordings import Timeline
from ifms_range.options import catalogue, remedies
from ifms_range.options.catalogue import Spacecraft, Station
from ifms_range.store import logs
from ifms_range.version import SOFTWARE

# The archive's names, and those of SPEC-2710.
_NAME = re.compile(r"([A-Z])(\d\d)(?:ICL\d|IFMS)(L\w\w)_(\w\w)(\w)_")
_NOT_TABLES = (".LBL", ".LOG", ".XML", ".ECSV", ".ECS", ".TDM", ".HTML", ".HTM")

TIME_COLUMNS = range(6, 13)  # the columns in seconds, to which the tolerance applies
# Each table rounds to a nanosecond, so a difference of two columns can be this far off.
ROUNDING_NS = 2.0


@dataclass(frozen=True)
class RangingTable:
    """A Level 2 ranging table, with its rows in order of time."""

    path: str
    time_s: Floats
    values: dict[int, Floats]  # by column number; NaN where invalid
    is_in_seconds: bool  # its column 4
    label: Block | None
    has_label_checksum: bool

    @property
    def withheld(self) -> Mask:
        """Return the rows without a calibrated range, if the label withholds that many."""
        is_invalid = np.isnan(self.values[7])
        stated = level2.withheld_count(self.label.get("NOTE")) if self.label else 0
        return is_invalid if is_invalid.sum() == stated else np.zeros_like(is_invalid)


def _read_table(path: str) -> RangingTable:
    table = level2.read(path)
    if not table.is_ranging:
        cause = f"a Level 2 ranging table has 13 columns, and this has {len(table.columns)}"
        raise InputError(cause, "Give a Level 2 ranging table, RGX or RGS.", path, 1)
    order = np.argsort(table.values["UTC_TIME"], kind="stable")
    values = {number: each[order] for number, each in enumerate(table.values.values(), 1)}
    is_in_seconds = table.columns[3].unit == "s"
    return RangingTable(
        path, values[2], values, is_in_seconds, table.label, table.has_label_checksum
    )


@dataclass(frozen=True)
class StatedLink:
    """The spacecraft, station and bands that a table's name and label state; empty if unstated."""

    letter: str = ""
    station: str = ""
    uplink: str = ""
    downlink: str = ""

    def contradicts(self, other: "StatedLink") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return any(own and its and own != its for own, its in pairs)

    def completed_by(self, other: "StatedLink") -> "StatedLink":
        return StatedLink(**{key: own or getattr(other, key) for key, own in vars(self).items()})


@dataclass(frozen=True)
class Settings:
    """The options that made a table, from its label and log. Empty for another program's table."""

    is_ours: bool = False
    z_sign: str = ""
    transponder: int | None = None
    unlocked_rows: int | None = None


@dataclass(frozen=True)
class Side:
    """One of the two compared tables, with what is known about it."""

    name: str  # A or B
    table: RangingTable
    link: StatedLink
    settings: Settings


def read_sides(path_a: str, path_b: str) -> tuple[Side, Side]:
    """Read tables A and B, with their labels and logs."""
    a, b = (_read_side(name, path) for name, path in (("A", path_a), ("B", path_b)))
    # A changed copy of a product still has the label of the original, which no longer describes it.
    if a.settings.is_ours and a.table.has_label_checksum and not b.table.has_label_checksum:
        b = replace(b, settings=Settings())
    if b.settings.is_ours and b.table.has_label_checksum and not a.table.has_label_checksum:
        a = replace(a, settings=Settings())
    return a, b


def _read_side(name: str, path: str) -> Side:
    table = _read_table(path)
    return Side(name, table, _stated_link(table), _read_settings(table))


def _stem(path: str) -> str:
    return re.sub(r"(\.(tab|csv|tsv|txt|dat|asc))?(\.(gz|z))*$", "", path, count=1, flags=re.I)


def _name(path: str) -> str:
    return _stem(os.path.basename(path)).upper()


def _stated_link(table: RangingTable) -> StatedLink:
    label = table.label or Block("")
    named = _NAME.match(_name(table.path)) or _NAME.match(label.get("PRODUCT_ID").upper())
    described = (label.table() or label).get("DESCRIPTION")
    bands = re.search(r"([SX]) band up and ([SX]) band down", described)
    in_name = re.search(r"(?<![A-Z])RG([SX])(?![A-Z])", _name(table.path))
    spacecraft = catalogue.load({}).spacecraft.values()
    host = next((s.letter for s in spacecraft if s.host_id == label.get("INSTRUMENT_HOST_ID")), "")
    number = label.integer("DSN_STATION_NUMBER")
    uplink, downlink = bands.groups() if bands else ("", "")
    stated = StatedLink(host, f"{number:02d}" if number else "", uplink, downlink)
    if named:
        return stated.completed_by(StatedLink(named[1], named[2], "", named[5]))
    return stated.completed_by(StatedLink(downlink=in_name[1] if in_name else ""))


def _read_settings(table: RangingTable) -> Settings:
    label = table.label or Block("")
    # A table may travel with its label alone, which then has to tell the sign.
    sign = re.search(r"z_correction_sign: (add|subtract)", label.get("NOTE"))
    if not sign and label.get("SOFTWARE_NAME") != SOFTWARE:
        return Settings()
    record = None
    if log_path := logs.log_of(_stem(table.path)):
        with contextlib.suppress(InputError):  # the log only adds to what the label says
            record = logs.read(log_path)
    if record is None:
        return Settings(True, sign[1] if sign else "")
    transponder = record.settings.get("calibration.transponder")
    if record.band in record.settings.get("calibration.transponder_delay_ns", ()):
        transponder = None  # the options gave the delay itself
    return Settings(True, sign[1] if sign else record.z_sign, transponder, record.unlocked_rows)


@dataclass(frozen=True)
class FoundTable:
    """A summary of a table, enough to pair it without keeping a whole mission in memory."""

    path: str
    link: StatedLink
    first_s: float
    last_s: float
    equipment_s: float

    def overlap_s(self, other: "FoundTable") -> float:
        return min(self.last_s, other.last_s) - max(self.first_s, other.first_s)


@dataclass
class Folder:
    entries: list[FoundTable] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)


def find_tables(path: str) -> Folder:
    """Return the ranging tables under a folder, recognised by name or else by their first row."""
    folder = Folder()
    for each in sorted(walk(path)):
        try:
            if _is_ranging(each):
                table = _read_table(each)
                delays_s = table.values[10][np.isfinite(table.values[10])]
                span_s = table.time_s[0], table.time_s[-1]
                equipment_s = float(delays_s[0]) if len(delays_s) else 0.0
                folder.entries.append(FoundTable(each, _stated_link(table), *span_s, equipment_s))
        except InputError as error:
            folder.errors.append(error)
    if not folder.entries and not folder.errors:
        raise InputError("holds no Level 2 ranging table", "Check the folder.", path)
    return folder


def _is_ranging(path: str) -> bool:
    name = _name(path)
    if name.endswith(_NOT_TABLES):
        return False
    if (named := _NAME.match(name)) and named.group(3, 4) != ("L02", "RG"):
        return False
    if named and "." not in name:
        return True
    try:
        return level2.is_ranging(text.head(path))
    except InputError:
        if os.path.isdir(path):  # a folder that cannot be read may hide tables
            raise
        return False


def pair_tables(
    in_a: list[FoundTable], in_b: list[FoundTable]
) -> list[tuple[FoundTable, FoundTable]]:
    """Pair tables by name, and then by band and time. A split pass is paired with each part."""
    names = {entry: _name(entry.path) for entry in (*in_a, *in_b)}
    timeline, same_name, ranked = Timeline(in_b), defaultdict(list), []
    for b in in_b:
        if _NAME.match(names[b]):
            same_name[names[b]].append(b)
    for a in in_a:
        candidates = {*timeline.overlapping(a.first_s, a.last_s), *same_name.get(names[a], ())}
        for b in sorted(candidates, key=lambda each: each.path):
            overlap_s = a.overlap_s(b)
            # A name such as range.tab may recur in every folder, and then says nothing.
            is_named = names[a] == names[b] and (overlap_s >= 0 or bool(_NAME.match(names[a])))
            if is_named or (overlap_s >= 0 and not a.link.contradicts(b.link)):
                # Where no name gives the band, the equipment delay tells X from S.
                difference_ns = abs(a.equipment_s - b.equipment_s) * 1e9
                ranked.append(((not is_named, difference_ns, -overlap_s), a, b))
    pairs = []
    of_a: dict[FoundTable, list[FoundTable]] = {entry: [] for entry in in_a}
    of_b: dict[FoundTable, list[FoundTable]] = {entry: [] for entry in in_b}
    for _, a, b in sorted(ranked, key=lambda each: each[0]):
        alternatives = [(b, other) for other in of_a[a]] + [(a, other) for other in of_b[b]]
        if not (of_a[a] and of_b[b]) and all(new.overlap_s(old) < 0 for new, old in alternatives):
            of_a[a].append(b)
            of_b[b].append(a)
            pairs.append((a, b))
    return sorted(pairs, key=lambda each: (each[0].path, each[1].path))


@dataclass(frozen=True)
class Cause:
    """A cause of a difference. Its fields are keys in the output of `compare --json`."""

    name: str
    finding: str
    advice: str


def departure(name: str, finding: str, requirement: str) -> Cause:
    """Return a cause that is a known departure from this requirement of the specification."""
    advice = f"No option does this: see {requirement} in docs/departures.md."
    return Cause(name, finding, advice)


@dataclass(frozen=True)
class MatchedTables:
    """Two tables, and the indices of their rows that have the same times."""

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
        """Return the spacecraft that the tables may belong to: all, if neither table names one."""
        listed = catalogue.load({}).spacecraft.values()
        return [each for each in listed if self.link.letter in ("", each.letter)]

    def stations(self) -> list[Station]:
        listed = catalogue.load({}).stations.values()
        return [each for each in listed if self.link.station in ("", f"{each.number:02d}")]

    def column(self, side: Side, number: int) -> Floats:
        """Return a column of one table, in the common rows."""
        return side.table.values[number][self.rows_a if side is self.a else self.rows_b]

    @property
    def withheld(self) -> Mask:
        """Return the common rows whose calibrated range either table withholds."""
        in_either: Mask = self.a.table.withheld[self.rows_a] | self.b.table.withheld[self.rows_b]
        return in_either

    def unmatched_rows(self, side: Side) -> Ints:
        common = self.rows_a if side is self.a else self.rows_b
        return np.setdiff1d(np.arange(len(side.table.time_s)), common)

    def difference_ns(self, number: int) -> Floats:
        """Return B minus A, rounded to 0.01 ns. A float resolves a picosecond in an hour."""
        return np.round((self.column(self.b, number) - self.column(self.a, number)) * 1e9, 2)

    def other(self, side: Side) -> Side:
        return self.b if side is self.a else self.a

    def sign(self, side: Side) -> int:
        """Return the factor that turns B minus A into this side minus the other."""
        return 1 if side is self.b else -1

    def foreign(self) -> list[Side]:
        """Return the sides that another program may have written."""
        return [side for side in (self.b, self.a) if not side.settings.is_ours]

    def advice(self, option: str, values: Mapping[str, str]) -> str:
        """Return advice on an option. `values` has the setting that makes each side match the
        other.
        """
        ours = [side.name for side in (self.a, self.b) if side.settings.is_ours]
        lines = {side: remedies.line(option, value) for side, value in values.items()}
        if len(ours) == 1:
            return f"Set {lines[ours[0]]}, and process {ours[0]} again."
        return f"To make A like B, set {lines['A']}; to make B like A, set it to {values['B']}."


def finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def max_abs(values: Floats) -> float:
    return float(np.abs(finite(values)).max(initial=0))


def finite_mean(values: Floats) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    return float(finite(values).mean()) if np.isfinite(values).any() else np.nan
