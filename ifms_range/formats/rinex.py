"""What the RINEX family shares: labelled header lines, Fortran numbers, epochs and names."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

from ifms_range import timescale
from ifms_range.excerpts import quoted
from ifms_range.formats.text import Text

# A sign or white space starts a number, since wide ones touch their neighbours.
_NUMBER = re.compile(
    r"\s*([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[DE][-+]?[0-9]{1,3})?)(?=[-+\s]|$)", re.I
)
_SHORT_NAME = re.compile(r"\w{4}(\d{3})[0-9a-x](?:\d\d)?\.(\d\d)([a-z]|_tec)", re.I)
_LONG_NAME = re.compile(r"_(\d{4})(\d{3})\d{4}_\d\d[a-z]_(?:\w+_)?(\w\w)\w?\.(?:rnx|inx)", re.I)
_LETTERS = {"I": "ionex", "GI": "ionex", "_TEC": "gtex", "M": "weather", "MM": "weather"}
_LETTERS |= dict.fromkeys(("N", "P", "MN", "GN"), "klobuchar")


@dataclass(frozen=True)
class Record:
    """The content of a line, with its index in the file."""

    index: int
    content: str


class RinexHeader:
    """The header's records. A label is found at a line's end, wherever padding has put it."""

    def __init__(self, text: Text) -> None:
        self.text = text
        ends = (i for i, line in enumerate(text.lines) if ends_with(line, "END OF HEADER"))
        self.end = next(ends, -1)
        if self.end < 0:
            raise text.truncated("it has no END OF HEADER")

    def all(self, label: str) -> list[Record]:
        return records(self.text.lines[: self.end], label)

    def first(self, label: str) -> Record | None:
        return next(iter(self.all(label)), None)

    def required(self, label: str) -> Record:
        if record := self.first(label):
            return record
        raise self.text.error(self.end, f"the header has no {label} line")


def line(content: str, label: str) -> str:
    """Return a header line: 60 columns of content, then the label."""
    return f"{content[:60]:60}{label:20}\n"


def ends_with(line: str, label: str) -> bool:
    return line.rstrip()[-len(label) :].upper() == label


def records(lines: list[str], label: str) -> list[Record]:
    """Return the lines that end in this label, without it."""
    return [
        Record(i, line.rstrip()[: -len(label)])
        for i, line in enumerate(lines)
        if ends_with(line, label)
    ]


def numbers(text: Text, record: Record, count: int) -> list[float]:
    """Return the first `count` numbers of a record."""
    found: list[float] = []
    position = 0
    while len(found) < count and (match := _NUMBER.match(record.content, position)):
        found.append(float(match[1].upper().replace("D", "E")))
        position = match.end()
    if len(found) < count or not all(abs(number) < 1e15 for number in found):
        raise text.error(record.index, f"expected {count} numbers, found {quoted(record.content)}")
    return found


def full_year(year: float) -> float:
    """Expand a two-digit year into the range 1980 to 2079."""
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


def epoch(text: Text, record: Record) -> tuple[int, float]:
    """Return the day and the second of day from six numbers. Hour 24 and second 60 carry over."""
    year, month, day, hour, minute, second = numbers(text, record, 6)
    try:
        when = date(int(full_year(year)), int(month), int(day))
        if (
            1972 <= when.year <= 2099
            and 0 <= hour <= 24
            and 0 <= minute <= 60
            and 0 <= second <= 61
        ):
            days, second = divmod(hour * 3600 + minute * 60 + second, timescale.DAY_S)
            return timescale.day_of(when) + int(days), second
    except (ValueError, OverflowError):
        pass
    raise text.error(record.index, f"{quoted(record.content)} is not a date and time")


def from_gps_s(day: int, second: float) -> float:
    """Convert a day and a second of GPS time to `time_s`."""
    return day * timescale.DAY_S + second - timescale.GPS_MINUS_TIME_S


def from_utc_s(day: int, second: float) -> float:
    """Convert a day and a second of UTC to `time_s`."""
    return float(timescale.midnight_s(day)) + second


def day_number(year: float, day_of_year: int) -> int | None:
    """Return the days since 2000-01-01, or None for an impossible date."""
    if not (1972 <= full_year(year) <= 2099 and 1 <= day_of_year <= 366):
        return None
    return timescale.day_of(date(int(full_year(year)), 1, 1)) + day_of_year - 1


def named(path: str) -> tuple[int | None, str | None]:
    """Return the day and the kind of file that a short or a long RINEX name indicates."""
    name = os.path.basename(path)
    if match := _SHORT_NAME.match(name):
        day, letters = day_number(int(match[2]), int(match[1])), match[3]
    elif match := _LONG_NAME.search(name):
        day, letters = day_number(int(match[1]), int(match[2])), match[3]
    else:
        return None, None
    if letters.upper() in ("S", "X"):  # SCINTEX's letter is also a summary's; SIDEX has none
        return None, None
    is_data = re.fullmatch(r"(_r|_p\d?)?(\.(gz|z))*", name[match.end() :], re.I)  # not a checksum
    return day, _LETTERS.get(letters.upper()) if is_data else None


def file_type(head: Text) -> str | None:
    """Return the type letter in a RINEX file's first line, such as N for navigation."""
    match = re.match(r"\s*[0-9.]+\s+([A-Z]).*RINEX VERSION", head.first_line().upper())
    return match[1] if match else None


def first_observation(header: RinexHeader) -> tuple[int, float, Callable[[int, float], float]]:
    """Return the first day and second, and the function that converts epochs to `time_s`."""
    record = header.required("TIME OF FIRST OBS")
    in_utc = re.search("UTC|GLO", record.content, re.I)
    return *epoch(header.text, record), from_utc_s if in_utc else from_gps_s


def types_by_system(header: RinexHeader) -> dict[str, list[str]]:
    """Return RINEX 3's observation types for each satellite system."""
    types: dict[str, list[str]] = {}
    system = ""
    for record in header.all("SYS / # / OBS TYPES"):
        words = record.content.upper().split()
        if match := re.match(r"\s*([A-Z])\s+\d+\s", record.content, re.I):
            system, words = match[1].upper(), words[2:]
        types.setdefault(system, []).extend(words)
    return types


def position_m(text: Text, record: Record | None) -> Sequence[float] | None:
    """Return an ITRF position, or None if it is absent or not near the Earth's surface."""
    position = numbers(text, record, 3) if record and record.content.strip() else [0.0]
    return position if 6.3e6 < math.hypot(*position) < 6.4e6 else None


def remarks(text: Text) -> list[str]:
    """Return the comments and descriptions at the start of a file."""
    found = [*records(text.lines[:200], "COMMENT"), *records(text.lines[:200], "DESCRIPTION")]
    return [record.content.strip() for record in sorted(found, key=lambda record: record.index)]
