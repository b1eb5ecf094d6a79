"""Read and write IONEX 1.0: maps of TEC with their errors and heights, and code biases."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import compress

import numpy as np

from ifms_range import limits, timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import plain, quoted
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text
from ifms_range.version import SOFTWARE, VERSION

MISSING = 9999
_FIELD, PER_LINE = 5, 16
ROW = "LAT/LON1/LON2/DLON/H"
AXES = ("HGT1 / HGT2 / DHGT", "LAT1 / LAT2 / DLAT", "LON1 / LON2 / DLON")
_BIAS = re.compile(r"(.*?\S)\s+(-?\d+\.\d+)\s+(\d+\.\d+)\s")
_BOUNDARY = re.compile(r"(START|END) OF (TEC|RMS|HEIGHT) MAP$")

_MODIFIED = "The maps are for a modified single-layer mapping function."


@dataclass(frozen=True)
class Ionex:
    """Maps are indexed by epoch, height, latitude and longitude, with NaN for 9999."""

    epochs_s: Floats
    radius_km: float
    heights_km: Floats
    latitudes_deg: Floats
    longitudes_deg: Floats
    tecu: Floats
    rms_tecu: Floats | None
    extra_height_km: Floats | None
    code_biases_ns: dict[str, dict[str, tuple[float, float]]]  # bias and RMS by block and owner
    is_modified: bool = False  # its producer used the modified single-layer function


@dataclass(frozen=True)
class Span:
    """The epochs, the grid and the producer that a header states."""

    first_s: float
    last_s: float
    step_s: float
    grid: tuple[float, ...]  # its heights, latitudes and longitudes
    maker: str


def announced_span(text: Text) -> Span:
    """Return what the header states. In some files its last epoch is slightly wrong."""

    def required(label: str) -> Record:
        return next(iter(rinex.records(text.lines, label)), None) or rinex.RinexHeader(
            text
        ).required(label)

    first, last, count = map(
        required, ("EPOCH OF FIRST MAP", "EPOCH OF LAST MAP", "# OF MAPS IN FILE")
    )
    first_s, last_s = (rinex.from_utc_s(*rinex.epoch(text, record)) for record in (first, last))
    step_s = (last_s - first_s) / max(rinex.numbers(text, count, 1)[0] - 1, 1)
    grid = (number for label in AXES for number in _grid_numbers(text, required(label), 3))
    makers = rinex.records(text.lines[:20], "PGM / RUN BY / DATE")
    return Span(
        first_s,
        last_s,
        step_s,
        tuple(grid),
        makers[0].content[20:40].strip().upper() if makers else "",
    )


def read(text: Text) -> Ionex:
    """Read all maps of a file, and check them against its header."""
    header = rinex.RinexHeader(text)
    heights, latitudes, longitudes = (
        _axis(text, header.required(label), fewest, largest)
        for label, fewest, largest in zip(AXES, (1, 2, 2), (1e5, 90, 720), strict=True)
    )
    count_record, radius_record = (
        header.required("# OF MAPS IN FILE"),
        header.required("BASE RADIUS"),
    )
    count = int(rinex.numbers(text, count_record, 1)[0])
    radius_km = rinex.numbers(text, radius_record, 1)[0]
    if not 6300 < radius_km < 10_000 or not radius_km + heights.min() > 6400:
        raise text.error(
            radius_record.index, "the base radius and height do not give a shell above the ground"
        )
    shape = (count, len(heights), len(latitudes), len(longitudes))
    if not 0 < count * len(heights) * len(latitudes) * len(longitudes) <= limits.MAP_VALUES:
        cause = f"the header announces no maps, or over {limits.MAP_VALUES} values in them"
        raise text.error(count_record.index, cause, "Check the grid, or split the file.")

    body = _MapReader(text, header, shape, heights, latitudes, longitudes)
    maps = body.read()
    if radius_km > 6400:  # the base of the height grid, and not the Earth's radius
        heights, radius_km = heights + radius_km - 6371.0, 6371.0
    return Ionex(
        np.array([body.epochs_s[number] for number in sorted(body.epochs_s)]),
        radius_km, heights, latitudes, longitudes,
        maps["TEC"], maps.get("RMS"), maps.get("HEIGHT"), _code_biases(header),
        _is_modified(header),
    )  # fmt: skip


def _is_modified(header: rinex.RinexHeader) -> bool:
    """Return whether the maps assume the modified single-layer mapping function.

    CODE says so only in its description. Natural Resources Canada writes MOD.
    """
    named = (record.content.strip().upper() for record in header.all("MAPPING FUNCTION"))
    described = " ".join(" ".join(rinex.remarks(header.text)).split())
    in_description = re.search(r"modified single.?layer|\bMSLM\b", described, re.I)
    return bool(in_description or {"MOD", "MSLM"}.intersection(named))


def _grid_numbers(text: Text, record: Record, count: int) -> list[float]:
    """Read numbers in fields of six columns, which touch when a height has four digits."""
    fields = [record.content[2 + 6 * i : 8 + 6 * i] for i in range(count)]
    if all(re.fullmatch(r" *-?[0-9]+\.[0-9]", field) for field in fields):
        return [float(field) for field in fields]
    return rinex.numbers(text, record, count)


def _axis(text: Text, record: Record, fewest: int, largest: float) -> Floats:
    """Return the grid points of a record that gives the first, the last and the step."""
    first, last, step = _grid_numbers(text, record, 3)
    steps = (last - first) / step if abs(step) > 1e-6 else (0.0 if first == last else -1.0)
    is_grid = fewest - 1 <= round(steps) < 10_000 and abs(steps - round(steps)) < 1e-6
    if not is_grid or max(abs(first), abs(last)) > largest:
        raise text.error(record.index, f"{quoted(record.content)} is not a grid")
    return first + step * np.arange(round(steps) + 1, dtype=np.float64)


def _code_biases(header: rinex.RinexHeader) -> dict[str, dict[str, tuple[float, float]]]:
    """Read the code biases. No range depends on them, so an unreadable line is skipped."""
    blocks: dict[str, dict[str, tuple[float, float]]] = {}
    block: dict[str, tuple[float, float]] = {}
    for line in header.text.lines[: header.end]:
        label = line.rstrip().upper()
        if label.endswith("START OF AUX DATA"):
            block = blocks.setdefault(label.removesuffix("START OF AUX DATA").strip(), {})
        elif label.endswith(" / BIAS / RMS") and (match := _BIAS.match(line[:100])):
            block[" ".join(match[1].split())] = (float(match[2]), float(match[3]))
    return blocks


class _MapReader:
    """Walks the records, sets the data lines aside, and converts them all at once."""

    def __init__(
        self,
        text: Text,
        header: rinex.RinexHeader,
        shape: tuple[int, int, int, int],
        heights: Floats,
        latitudes: Floats,
        longitudes: Floats,
    ) -> None:
        self.text, self.shape = text, shape
        self.heights, self.latitudes, self.longitudes = heights, latitudes, longitudes
        stripped = list(map(str.rstrip, text.lines[header.end + 1 :]))
        self.lines = list(filter(None, stripped))
        self.indices = list(compress(range(header.end + 1, len(text.lines)), stripped))
        exponent = header.first("EXPONENT")
        self.exponent = self._exponent(exponent) if exponent else -1
        self.epochs_s: dict[int, float] = {}
        self.positions: dict[str, int] = {}  # of a row in its map, by its record
        self.rows: dict[tuple[str, int, int], tuple[int, int, str]] = {}  # line, exponent, digits

    def read(self) -> dict[str, Floats]:
        count, layers, latitudes, longitudes = self.shape
        per_row = -(-longitudes // PER_LINE)
        finished: dict[str, int] = {}
        kind, number, filled, at = "", 0, 0, 0
        while at < len(self.lines):
            line, index = self.lines[at].upper(), self.indices[at]
            at += 1
            if kind and line.endswith(ROW):
                key = (kind, number, self._row_position(index, line))
                filled += key not in self.rows
                self.rows[key] = (at, self.exponent, self._digits(at, per_row))
                at += per_row
            elif line.endswith("EXPONENT"):  # it holds until the next one, even in later maps
                self.exponent = self._exponent(Record(index, line))
            elif kind and line.endswith("EPOCH OF CURRENT MAP"):
                self._set_epoch(number, Record(index, line))
            elif (boundary := _BOUNDARY.search(line)) and boundary[1] == "START" and not kind:
                kind, number, filled = boundary[2], finished.get(boundary[2], 0), 0
                if number >= count:
                    raise self.text.error(index, f"there are more than the {count} maps announced")
            elif boundary and boundary[1] == "END" and boundary[2] == kind:
                if filled < layers * latitudes or (kind == "TEC" and number not in self.epochs_s):
                    raise self.text.error(index, "this map lacks its epoch or some of its rows")
                finished[kind], kind = number + 1, ""
            elif line.endswith("END OF FILE") and not kind:
                break
            elif not line.endswith(("COMMENT", "DESCRIPTION")):
                raise self._unexpected(at - 1, "a record of a map")
        # A .Z file that is cut short decompresses without an error, so only the count tells.
        for name in ("TEC", *finished):
            if kind or finished.get(name, 0) != count:
                name = kind or name
                raise self.text.truncated(f"it has {finished.get(name, 0)} of {count} {name} maps")
        return self._convert()

    def _unexpected(self, at: int, expected: str) -> Exception:
        if at >= len(self.lines) - 1:
            return self.text.truncated("it ends in a map")
        return self.text.error(
            self.indices[at], f"expected {expected}, found {quoted(self.lines[at])}"
        )

    def _exponent(self, record: Record) -> int:
        exponent = rinex.numbers(self.text, record, 1)[0]
        if exponent not in range(-9, 4):
            raise self.text.error(record.index, f"the exponent {exponent:g} is impossible")
        return int(exponent)

    def _set_epoch(self, number: int, record: Record) -> None:
        epoch_s = rinex.from_utc_s(*rinex.epoch(self.text, record))
        if self.epochs_s.setdefault(number, epoch_s) != epoch_s:
            raise self.text.error(record.index, "the epoch is not that of the matching TEC map")
        if epoch_s <= self.epochs_s.get(number - 1, -np.inf):
            raise self.text.error(record.index, "the maps are not in order of time")

    def _row_position(self, index: int, line: str) -> int:
        """Return the position in its map of the row that this record introduces."""
        if line not in self.positions:
            latitude, *span, height = _grid_numbers(self.text, Record(index, line), 5)
            rows = np.flatnonzero(np.abs(self.latitudes - latitude) < 1e-3)
            layers = np.flatnonzero(
                (np.abs(self.heights - height) < 1e-3) | (len(self.heights) == 1)
            )
            first, second, last = self.longitudes[[0, 1, -1]].tolist()
            off = max(abs(a - b) for a, b in zip(span, (first, last, second - first), strict=True))
            if not (len(rows) and len(layers)) or off > 1e-3:
                raise self.text.error(index, "this row is not on the grid that the header gives")
            self.positions[line] = int(layers[0]) * len(self.latitudes) + int(rows[0])
        return self.positions[line]

    def _digits(self, at: int, per_row: int) -> str:
        """Return one row's values in fields of five. Fixed columns are tried before spaces."""
        count = self.shape[3]
        lines = self.lines[at : at + per_row]
        digits = "".join(lines)
        if len(digits) == count * _FIELD and len(lines[0]) == min(count, PER_LINE) * _FIELD:
            return digits
        fields: list[str] = []
        for offset, line in enumerate([*lines, ""][:per_row]):
            wanted = min(count - len(fields), PER_LINE)
            found = line.split()
            if len(line) == wanted * _FIELD:
                found = [line[i : i + _FIELD] for i in range(0, len(line), _FIELD)]
            if len(found) != wanted or max(map(len, found)) > _FIELD:
                raise self._unexpected(at + offset, f"{wanted} values")
            fields += found
        return "".join(field.rjust(_FIELD) for field in fields)

    def _convert(self) -> dict[str, Floats]:
        """Convert the digits of all rows to arrays, by kind of map."""
        starts, exponents, rows = zip(*self.rows.values(), strict=True)
        encoded = "".join(rows).encode("ascii", "replace")
        columns = np.frombuffer(encoded, dtype=np.uint8).reshape(-1, _FIELD).T.copy()
        size = np.zeros(columns.shape[1], dtype=np.int32)
        started, negative, valid = (np.full(columns.shape[1], v) for v in (False, False, True))
        for characters in columns:
            digit = characters - np.uint8(ord("0"))
            is_digit, is_minus = digit <= 9, characters == ord("-")
            valid &= is_digit | (~started & (is_minus | (characters == ord(" "))))
            size = size * 10 + digit * is_digit
            started |= is_digit | is_minus
            negative |= is_minus
        if not (valid & is_digit).all():
            row, column = divmod(int(np.argmin(valid & is_digit)), self.shape[3])
            raise self._unexpected(starts[row] + column // PER_LINE, "whole numbers")
        size[negative] *= -1
        whole = size.reshape(len(rows), -1)
        values = whole * 10.0 ** np.array(exponents)[:, None]
        values[whole == MISSING] = np.nan

        kinds, numbers, positions = (np.array(column) for column in zip(*self.rows, strict=True))
        maps = {}
        for kind in set(kinds.tolist()):
            of_kind = np.flatnonzero(kinds == kind)
            maps[kind] = values[
                of_kind[np.lexsort((positions[of_kind], numbers[of_kind]))]
            ].reshape(self.shape)
        return maps


def recognises(head: Text) -> bool:
    return "IONEX VERSION" in head.first_line().upper()


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    maps = read(text)
    axes = {
        "latitude": maps.latitudes_deg,
        "longitude": maps.longitudes_deg,
        "height in km": maps.heights_km,
    }
    others = {"RMS": maps.rms_tecu, "height": maps.extra_height_km}
    also = "".join(f", and of {name}" for name, held in others.items() if held is not None)
    return {
        "time span": timescale.iso_span(maps.epochs_s),
        "maps": f"{len(maps.epochs_s)} of TEC{also}",
        "coverage": ", ".join(f"{name} {axis[0]:g} to {axis[-1]:g}" for name, axis in axes.items()),
        "missing values": str(np.isnan(maps.tecu).sum()),
        "code biases": str(sum(map(len, maps.code_biases_ns.values()))),
    }


def render(content: Ionex, created: datetime, comments: Sequence[str]) -> bytes:
    """Return an IONEX file in the fixed columns of the standard."""
    kinds = {"TEC": content.tecu, "RMS": content.rms_tecu, "HEIGHT": content.extra_height_km}
    maps = {kind: values for kind, values in kinds.items() if values is not None}
    exponent = _exponent(np.concatenate([values.ravel() for values in maps.values()]))
    lines = [
        rinex.line(*record) for record in _header_records(content, created, comments, exponent)
    ]
    for kind, values in maps.items():
        lines += _map_lines(kind, values / 10.0**exponent, content)
    return "".join([*lines, rinex.line("", "END OF FILE")]).encode("ascii")


def _exponent(values: Floats) -> int:
    """Return the usual exponent -1, or another that keeps more digits and fits five columns."""
    values, exponent = values[np.isfinite(values)], -1

    def fits(exponent: int) -> bool:
        counts = np.rint(values / 10.0**exponent)
        return bool(((counts > -10_000) & (counts < 100_000) & (counts != MISSING)).all())

    while not fits(exponent):
        exponent += 1
    while np.abs(values - values.round(-exponent)).max(initial=0) > 1e-9 and fits(exponent - 1):
        exponent -= 1
    return exponent


def _header_records(
    content: Ionex, created: datetime, comments: Sequence[str], exponent: int
) -> Iterator[tuple[str, str]]:
    steps_s = np.unique(np.diff(content.epochs_s).round())
    yield f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GPS", "IONEX VERSION / TYPE"
    yield f"{SOFTWARE:20}{VERSION:20}" + f"{created:%d-%b-%y %H:%M}".upper(), "PGM / RUN BY / DATE"
    yield from ((plain(comment), "COMMENT") for comment in comments)
    if content.is_modified:
        yield _MODIFIED, "DESCRIPTION"
    yield _epoch(content.epochs_s[0]), "EPOCH OF FIRST MAP"
    yield _epoch(content.epochs_s[-1]), "EPOCH OF LAST MAP"
    yield f"{steps_s[0] if len(steps_s) == 1 else 0:6.0f}", "INTERVAL"
    yield f"{len(content.epochs_s):6d}", "# OF MAPS IN FILE"
    yield "  NONE" if content.is_modified else "  COSZ", "MAPPING FUNCTION"
    yield f"{0:8.1f}", "ELEVATION CUTOFF"
    yield "", "OBSERVABLES USED"
    yield f"{content.radius_km:8.1f}", "BASE RADIUS"
    yield f"{2 + (len(content.heights_km) > 1):6d}", "MAP DIMENSION"
    axes = (content.heights_km, content.latitudes_deg, content.longitudes_deg)
    for axis, label in zip(axes, AXES, strict=True):
        yield f"  {_axis_line(axis)}", label
    yield f"{exponent:6d}", "EXPONENT"
    for block, biases in content.code_biases_ns.items():
        yield block, "START OF AUX DATA"
        for owner, (bias_ns, rms_ns) in biases.items():
            who, label = (
                (f"{owner:>6}", "PRN") if len(owner) <= 3 else (f"   {owner:23}", "STATION")
            )
            yield f"{who}{bias_ns:10.3f}{rms_ns:10.3f}", f"{label} / BIAS / RMS"
        yield block, "END OF AUX DATA"
    yield "", "END OF HEADER"


def _axis_line(axis: Floats) -> str:
    return f"{axis[0]:6.1f}{axis[-1]:6.1f}{axis[1] - axis[0] if len(axis) > 1 else 0:6.1f}"


def _epoch(time_s: float) -> str:
    day, second = map(int, timescale.split(round(time_s)))
    numbers = (
        *timescale.date_of(day).timetuple()[:3],
        second // 3600,
        second // 60 % 60,
        second % 60,
    )
    return "".join(f"{number:6d}" for number in numbers)


def _map_lines(kind: str, values: Floats, content: Ionex) -> Iterator[str]:
    counts = np.nan_to_num(np.rint(values), nan=MISSING).astype(np.int64)
    width, span = len(content.longitudes_deg), _axis_line(content.longitudes_deg)
    form = "".join("%5d" * min(PER_LINE, width - i) + "\n" for i in range(0, width, PER_LINE))
    for number, (time_s, layers) in enumerate(zip(content.epochs_s, counts, strict=True), 1):
        yield rinex.line(f"{number:6d}", f"START OF {kind} MAP")
        yield rinex.line(_epoch(time_s), "EPOCH OF CURRENT MAP")
        for height_km, rows in zip(content.heights_km, layers.tolist(), strict=True):
            for latitude_deg, row in zip(content.latitudes_deg, rows, strict=True):
                yield rinex.line(f"  {latitude_deg:6.1f}{span}{height_km:6.1f}", ROW)
                yield form % tuple(row)
        yield rinex.line(f"{number:6d}", f"END OF {kind} MAP")
