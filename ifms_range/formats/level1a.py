"""IFMS Level 1a: a header of tags with a table of settings, then one body of rows."""

import math
import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range import limits
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats.text import FETCH_AGAIN, Kind, Malformed, Text, is_cut, read_valid_rows

USUAL_KINDS = ("OP", "CL")  # of dset_kind: a pass, and a calibration

_TAG = re.compile(r"<\s*(\w+)\s*>([^<]*)</")
_BODY = re.compile(r"\s*<\s*body_?(\w*)", re.I)
_CLOSING = re.compile(r"\s*</\s*body\w*\s*>", re.I)
_STAMP = re.compile(r"\d{8}\.\d{6}(?:\.\d*)?(?=\s)")
_CONTENTS = {
    "RG": "ranging", "RANGING": "ranging", "ME": "weather", "METEO": "weather",
    "G1": "gain", "G2": "gain", "GAIN": "gain", "D1": "Doppler", "D2": "Doppler",
    "DOPPLER": "Doppler",
}  # fmt: skip


@dataclass(frozen=True)
class _Body:
    heading: str  # the default, where a file has no heading line
    required: dict[str, Kind]
    optional: dict[str, Kind]


_BODIES = {
    "ranging": _Body(
        "Number SampleTime Delay Code AmbF SpCF SpTF CorF KD-1 RecF ToneLevel CodeLevel"
        " PhaseError ToneLoopSN DownModIndex",
        {"SampleTime": "time", "Delay": "number", "Code": "number", "AmbF": "flag"},
        {
            "SpCF": "flag",
            "SpTF": "flag",
            "KD-1": "reading",
            "RecF": "flag",
            "ToneLevel": "reading",
            "ToneLoopSN": "reading",
        },
    ),
    "weather": _Body(
        "Number SampleTime Humidity Pressure Temperature",
        {
            "SampleTime": "time",
            "Humidity": "reading",
            "Pressure": "reading",
            "Temperature": "reading",
        },
        {},
    ),
    "gain": _Body(
        "Number SampleTime CarrierLevel PolarAngle",
        {"SampleTime": "time", "CarrierLevel": "reading"},
        {},
    ),
}


@dataclass(frozen=True)
class Header:
    """Tags and settings alike, by lower-case key, each with its line."""

    path: str
    entries: dict[str, tuple[str, int]]
    content: str  # ranging, weather, gain, Doppler or other
    body_index: int

    def get(self, key: str) -> str | None:
        return self.entries[key.lower()][0] if key.lower() in self.entries else None

    def key_ending(self, suffix: str) -> str | None:
        """Return the key with this suffix. Prefixes changed with the header of May 2005."""
        keys = [key for key in self.entries if key.endswith(suffix.lower())]
        return min(keys, key=lambda k: (k[:4] != "freq", k[:3] != "rgd"), default=None)

    def number(self, key: str | None) -> float | None:
        """Return a setting as a finite number, or None if it is absent."""
        value = self.get(key) if key else None
        if key is None or value is None:
            return None
        try:
            if math.isfinite(number := float(value)):
                return number
        except ValueError:
            pass
        raise self.error(key, f"{key} is {quoted(value)}, which is not a number")

    def flag(self, key: str | None) -> bool | None:
        """Return a Yes or No setting, or None if it is absent."""
        value = self.get(key) if key else None
        if key is None or value is None:
            return None
        if value.lower() not in ("yes", "true", "no", "false"):
            raise self.error(key, f"{key} is {quoted(value)}, which is not Yes or No")
        return value.lower() in ("yes", "true")

    def error(self, key: str, cause: str, remedy: str = FETCH_AGAIN) -> InputError:
        line = self.entries[key.lower()][1] if key.lower() in self.entries else 1
        return InputError(cause, remedy, self.path, line)


@dataclass(frozen=True)
class Level1a:
    header: Header
    columns: dict[str, NDArray[Any]]  # by the names in the heading line
    problems: tuple[str, ...]  # what was wrong with the file without spoiling its rows
    malformed: Malformed | None


def is_level1a(text: Text) -> bool:
    """Return whether the text begins with an IFMS header."""
    return any(line.strip().lower().startswith("<header>") for line in text.lines[:20]) and any(
        "_id>" in line.lower() or "dap_type" in line.lower() for line in text.lines[:80]
    )


def read_header(text: Text) -> Header:
    """Read the tags and settings, up to the line that opens the body."""
    entries: dict[str, tuple[str, int]] = {}
    for index, line in enumerate(text.lines):
        if "<" not in line:
            key, equals, rest = line.partition("=")
            if equals:
                value = rest.partition(";")[0].partition("//")[0]
                entries.setdefault(key.strip().lower(), (value.strip(' "'), index + 1))
        elif tag := _TAG.search(line):
            key, value = tag[1].lower(), tag[2].strip()
            if entries.setdefault(key, (value, index + 1))[0] != value:
                raise text.error(index, f"the header gives {key} a second, different value")
        elif body := _BODY.match(line):
            kind = entries.get("dap_type", ("", 0))[0].upper()
            content = _CONTENTS.get(body[1].upper()) or _CONTENTS.get(kind, "other")
            return Header(text.path, entries, content, index)
    written = [(i, line.strip()) for i, line in enumerate(text.lines[:-1]) if line.strip()]
    for index, line in written:
        if not (line.startswith(("<", "//")) or "=" in line):
            raise text.error(index, f"expected a header line or <body_...>, found {quoted(line)}")
    raise text.truncated("it ends in its header")


def read(text: Text, every_column: bool = False, strict: bool = True) -> Level1a:
    """Read the header and the columns that the processing uses, or all of them.

    Unless `strict`, a malformed row is left out and is no error.
    """
    header = read_header(text)
    if header.content not in _BODIES:
        cause = f"holds {header.content} data, not ranging, weather or gain"
        raise text.error(header.body_index, cause, "Give another file.")
    body = _BODIES[header.content]
    indices, heading, closed = _find_rows(text, header.body_index)
    if len(indices) > limits.SAMPLES_PER_PASS:
        cause = f"has over {limits.SAMPLES_PER_PASS} samples"
        raise text.error(
            indices[limits.SAMPLES_PER_PASS], cause, "No real file is so long: check it."
        )
    names = heading or body.heading.split()
    width = len(names)
    if len(indices) > 2:  # later years added columns, which a heading may not name
        counts = sorted(len(text.lines[i].split()) for i in indices[:3])
        width = max(width, counts[1])
        if heading and counts[2] < width:
            cause = f"the heading line above names {width} columns, but the rows have {counts[2]}"
            raise text.error(indices[0], cause)

    problems = []
    if is_cut(text, indices, width):
        problems.append(f"line {indices.pop() + 1} is cut short and is left out")
    if not closed:
        problems.append("it has no closing tag, so rows may be missing at its end")
    wanted = _column_positions(text, header, body, names)
    if every_column and indices:
        fields = text.lines[indices[0]].split()
        taken = {position for position, _ in wanted.values()}
        for position, (name, field) in enumerate(zip(names, fields, strict=False)):
            if position not in taken and (kind := _kind_of(field)):
                wanted[name] = (position, kind)
    wanted = dict(sorted(wanted.items(), key=lambda item: item[1][0]))
    columns, malformed = read_valid_rows(text, indices, width, wanted)
    if malformed and strict:
        raise malformed.first
    return Level1a(header, columns, tuple(problems), malformed)


def _kind_of(field: str) -> Kind | None:
    """Return the kind of an unknown column from one field; None for text, such as a status."""
    if field.lower() in ("yes", "no"):
        return "flag"
    try:
        float(field)
    except ValueError:
        return None
    return "reading"


def _find_rows(text: Text, body_index: int) -> tuple[list[int], list[str], bool]:
    """Return the indices of the rows, the column names, and whether the body is closed."""
    # An empty line, a tag and a remark are no rows.
    is_row = np.array([line.lstrip()[:1] not in "</#" for line in text.lines], dtype=np.bool_)
    is_row[: body_index + 1] = False
    indices: list[int] = np.flatnonzero(is_row).tolist()
    heading: list[str] = []
    closed_at = None
    for index in np.flatnonzero(~is_row)[body_index + 1 :].tolist():
        line = text.lines[index].strip()
        if line.startswith("<"):
            if not line.startswith("</") and line != "<":
                raise text.error(index, "a second header or body begins", "Split the file in two.")
            if ">" in line and closed_at is None:
                closed_at = index
        elif "sampletime" in line.lower() and not (indices and indices[0] < index):
            heading = line.lstrip("/#").split()
    if closed_at is None:
        return indices, heading, False
    within = bisect_left(indices, closed_at)
    for index in indices[within:]:
        if _STAMP.search(text.lines[index]):
            raise text.error(
                index, "a row follows the closing tag", "If two files were joined, separate them."
            )
    return indices[:within], heading, True


def _column_positions(
    text: Text, header: Header, body: _Body, names: list[str]
) -> dict[str, tuple[int, Kind]]:
    """Return the position and the kind of each known column, from the names in the heading."""
    lower = [name.lower() for name in names]
    wanted: dict[str, tuple[int, Kind]] = {}
    for name, kind in (body.required | body.optional).items():
        sought = name.lower()
        positions = [i for i, heading in enumerate(lower) if heading == sought]
        if not positions and header.content == "weather":  # these names have not been seen
            positions = [i for i, heading in enumerate(lower) if sought[:4] in heading]
        if len(positions) == 1 and all(positions[0] != position for position, _ in wanted.values()):
            wanted[name] = (positions[0], kind)
        elif positions or name in body.required:
            cause = f"the heading line must name exactly one {name} column"
            raise text.error(header.body_index + 1, cause)
    return wanted


def stamps(lines: list[str]) -> list[str]:
    """Return the time stamps in some lines, without parsing the rows."""
    return [match[0] for line in lines if (match := _STAMP.search(line))]


def first_number(lines: list[str]) -> int:
    """Return the sample number of the first row among some lines, or 1 if it has none."""
    number = next((line.split()[0] for line in lines if _STAMP.search(line)), "")
    return int(number) if re.fullmatch("[0-9]{1,9}", number) else 1


def is_closed(last_lines: list[str]) -> bool:
    """Return whether the last lines of a file have the body's closing tag."""
    return any(_CLOSING.match(line) for line in reversed(last_lines) if "<" in line)
