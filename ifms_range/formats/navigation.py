"""GPS Klobuchar coefficients in CGIM files and in RINEX 2, 3 and 4 navigation files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text, plain
from ifms_range.version import SOFTWARE, VERSION

_DAY_COMMENT = re.compile(r"FOR DAY\s+(\d{1,3}),?\s+(\d{4})", re.I)
_ORBIT_EPOCH = re.compile(
    r"(?:[A-Z][ \d]\d|[ \d]\d|   (?= \d{4} )) ((?:\d\d)?[ \d]\d(?: [ \d]\d){4}) "
)
# CODE's coefficients reach 1e-6 and 1e7. A value far beyond has lost its exponent.
_LARGEST = np.repeat([1e-4, 1e9], 4)


@dataclass(frozen=True)
class Coefficients:
    """Sets of four alphas and four betas, each valid from its time. There may be none."""

    from_s: Floats
    sets: Floats

    def at(self, time_s: Floats) -> Floats:
        """The latest set sent by each time; the first stands in before that."""
        if len(self.sets) == 1:
            only: Floats = self.sets[0]
            return only
        return self.sets[np.maximum(self.from_s.searchsorted(time_s, "right") - 1, 0)]


def day(text: Text) -> int | None:
    """The day that the start of a file speaks of: CODE's comment, or that of most records."""
    comments = " ".join(record.content for record in rinex.records(text.lines[:200], "COMMENT"))
    if match := _DAY_COMMENT.search(comments):
        return rinex.day_number(int(match[2]), int(match[1]))
    ends = rinex.records(text.lines, "END OF HEADER")
    body = text.lines[ends[0].index + 1 : -1] if ends else []
    days = sorted(
        rinex.epoch(text, Record(ends[0].index + 1 + i, match[1] + " 0"))[0]
        for i, line in enumerate(body)
        if (match := _ORBIT_EPOCH.match(line))
    )
    return days[len(days) // 2] if days else None


def is_code_model(text: Text) -> bool:
    return any(_DAY_COMMENT.search(line) for line in text.lines[:200])


def read(text: Text) -> Coefficients:
    header = rinex.Header(text)
    found = _from_header(header) + _from_body(text, header.end)
    by_time: dict[float, list[float]] = {}
    for index, time_s, values in found:
        if (np.abs(values) > _LARGEST).any():
            raise text.error(index, "these Klobuchar coefficients are impossibly large")
        if any(values[:4]) or any(values[4:]):  # all zeros mean that none were received
            by_time.setdefault(time_s, values)  # of two sets at one epoch, the first
    times = sorted(by_time)
    return Coefficients(np.array(times), np.array([by_time[t] for t in times]).reshape(-1, 8))


def _from_header(header: rinex.Header) -> list[tuple[int, float, list[float]]]:
    halves = [header.first("ION ALPHA"), header.first("ION BETA")]
    for record in reversed(header.all("IONOSPHERIC CORR")):
        system, _, rest = record.content.strip().partition(" ")
        if system.upper() in ("GPSA", "GPSB"):
            halves[system.upper() == "GPSB"] = Record(record.index, rest)
    present = [record for record in halves if record]
    if len(present) == 1:
        raise header.text.error(present[0].index, "only one of the alpha and beta lines is there")
    values = [value for record in present for value in rinex.numbers(header.text, record, 4)]
    return [(present[0].index, -np.inf, values)] if present else []


def _from_body(text: Text, end: int) -> list[tuple[int, float, list[float]]]:
    found: dict[str, list[tuple[int, float, list[float]]]] = {"LNAV": [], "CNVX": []}
    lines = [(i, line) for i, line in enumerate(text.lines) if i > end and line.strip()]
    for place, (index, line) in enumerate(lines):
        if line[0] != ">" or not (match := re.match(r">\s*ION\s+G\d*\s+(LNAV|CNVX)", line, re.I)):
            continue
        following = lines[place + 1 : place + 4]
        if len(following) < 3 or not re.search(r"[DE][-+]\d\d\s*$", following[-1][1], re.I):
            if place + 4 >= len(lines):
                raise text.truncated("it ends in an ION record")
            raise text.error(index, "this ION record is not whole")
        record = Record(following[0][0], " ".join(words for _, words in following))
        time_s = rinex.from_gps_s(*rinex.epoch(text, record))
        found[match[1].upper()].append((index, time_s, rinex.numbers(text, record, 14)[6:]))
    return found["LNAV"] or found["CNVX"]


def as_written(values: Floats) -> Floats:
    return np.array([float(f"{value:.4e}") for value in values])


def cgim_name(day: int) -> str:
    return "CGIM{0:%j}0.{0:%y}N".format(timescale.date_of(day))


def render_cgim(values: Floats, day: int, created: datetime, comments: Sequence[str]) -> bytes:
    """A RINEX 2 header in the layout of CODE's CGIM files."""
    alphas, betas = (
        "  " + "".join(f"{value:12.4E}" for value in half).replace("E", "D")
        for half in (values[:4], values[4:])
    )
    stamp = f"{created:%d-%b-%y %H:%M}".upper()
    about = f"KLOBUCHAR-STYLE IONOSPHERE MODEL FOR DAY {timescale.date_of(day):%j, %Y}"
    lines = [
        (f"{2:6d}{'':14}{'NAVIGATION DATA':20}GPS", "RINEX VERSION / TYPE"),
        (f"{SOFTWARE + ' ' + VERSION:40}{stamp}", "PGM / RUN BY / DATE"),
        *((plain(comment)[:60], "COMMENT") for comment in (about, *comments)),
        (alphas, "ION ALPHA"),
        (betas, "ION BETA"),
        ("", "END OF HEADER"),
    ]
    return "".join(f"{content:60}{label:20}\n" for content, label in lines).encode("ascii")
