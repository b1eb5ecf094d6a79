"""Read Klobuchar coefficients and GPS orbits from RINEX 2 to 4 navigation files; write CGIM.

The Klobuchar model of the ionosphere has eight coefficients, four alphas and four betas. CODE, the
analysis centre in Bern, publishes its own for each day as CGIM files, which are RINEX 2 headers.
LNAV is the legacy GPS navigation message, and CNVX stands for the newer ones.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.excerpts import plain
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text
from ifms_range.version import SOFTWARE, VERSION

_DAY_COMMENT = re.compile(r"FOR DAY\s+(\d{1,3}),?\s+(\d{4})", re.I)
# The first line of any system's ephemeris: the satellite, and (captured) the year to the minute.
_ORBIT_EPOCH = re.compile(
    r"(?:[A-Z][ \d]\d|[ \d]\d|   (?= \d{4} )) ((?:\d\d)?[ \d]\d(?: [ \d]\d){4}) "
)
# The letter after a header's coefficients is the hour of transmission: A is 0 h, and X is 23 h.
_TIME_MARK = re.compile(r"\d\s+([A-X])[ \d]*$")
_OTHER_SYSTEM = re.compile(r"QZS|GALILEO|BEIDOU|COMPASS|IRNSS|\b[JECI](:|\s*$)", re.I)
# CODE's coefficients reach 1e-6 and 1e7. A value far beyond has lost its exponent.
_LARGEST_COEFFICIENTS = np.repeat([1e-4, 1e9], 4)

# In the order of a record's lines after the first, under the names of IS-GPS-200.
ELEMENTS = (
    "iode", "crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a", "toe", "cic", "omega0", "cis",
    "i0", "crc", "omega", "omega_dot", "idot",
)  # fmt: skip

# The first line of a GPS ephemeris: G if present, the PRN, the year to the minute, and the second.
_ORBIT_START = re.compile(
    r"\s?(G?)([ \d]?\d) +((?:\d\d)?\d?\d(?: +\d\d?){4}) +(\d\d?(?:\.\d)?)", re.I
)
_WEEK_S, _FIRST_SUNDAY = 604_800, 1  # a GPS week begins on a Sunday, as day 1 (2000-01-02) was


@dataclass(frozen=True)
class Coefficients:
    """Sets of four alphas and four betas, each valid from its time. There may be none."""

    from_s: Floats
    sets: Floats
    warnings: tuple[str, ...] = ()  # the producer's own, such as CODE's about the poles

    def at(self, time_s: Floats) -> Floats:
        """Return the latest set broadcast by each time, or the first set for earlier times."""
        if len(self.sets) == 1:
            only: Floats = self.sets[0]
            return only
        return self.sets[np.maximum(self.from_s.searchsorted(time_s, "right") - 1, 0)]


def days(text: Text) -> range | None:
    """Return the day in CODE's comment, or else the days of the records; None if unknown."""
    if match := _DAY_COMMENT.search(" ".join(rinex.remarks(text))):
        day = rinex.day_number(int(match[2]), int(match[1]))
        return None if day is None else range(day, day + 1)
    ends = rinex.records(text.lines[:2000], "END OF HEADER")
    start = ends[0].index + 1 if ends else len(text.lines)
    stamps = {
        match[1]: index
        for index, line in enumerate(text.lines[start:-1], start)
        if (match := _ORBIT_EPOCH.match(line))
    }
    epochs = sorted(rinex.epoch(text, Record(i, f"{stamp} 0")) for stamp, i in stamps.items())
    if not epochs:
        return None
    # A day's file also has orbits from near its midnights, and stale ones of unhealthy satellites.
    # So start from the median day, and add adjacent days while they have at least a quarter as
    # many epochs between 4 h and 20 h as the fullest day.
    daytime = Counter(day for day, second in epochs if 4 * 3600 < second < 20 * 3600)
    first = last = epochs[len(epochs) // 2][0]
    enough = max(daytime.values(), default=1) / 4
    while daytime[first - 1] >= enough:
        first -= 1
    while daytime[last + 1] >= enough:
        last += 1
    return range(first, last + 1)


def is_code_model(text: Text) -> bool:
    """Return whether the file has the comment that marks CODE's Klobuchar-style model."""
    return any(_DAY_COMMENT.search(line) for line in text.lines[:200])


def read(text: Text, day: int = 0) -> Coefficients:
    """Read the Klobuchar coefficients. The header's time marks are hours of `day`."""
    header = rinex.RinexHeader(text)
    found = _from_header(header, day) + _from_body(text, header.end)
    by_time: dict[float, list[float]] = {}
    for index, time_s, values in found:
        if (np.abs(values) > _LARGEST_COEFFICIENTS).any():
            raise text.error(index, "these Klobuchar coefficients are impossibly large")
        if any(values[:4]) or any(values[4:]):  # all zeros mean that none were received
            by_time.setdefault(time_s, values)  # of two sets at one epoch, the first
    times = sorted(by_time)
    sets = np.array([by_time[t] for t in times]).reshape(-1, 8)
    warnings = (remark for remark in rinex.remarks(text) if remark.upper().startswith("WARNING"))
    return Coefficients(np.array(times), sets, tuple(warnings))


def _from_header(header: rinex.RinexHeader, day: int) -> list[tuple[int, float, list[float]]]:
    """Return the line, time and values of each set in the header.

    RINEX 3.04 may mark each set with a letter for the hour in which it was sent.
    """
    text = header.text
    by_mark: dict[str, dict[str, Record]] = defaultdict(dict)
    for record in header.all("IONOSPHERIC CORR"):
        system, _, rest = record.content.strip().upper().partition(" ")
        if system in ("GPSA", "GPSB"):
            mark = "".join(_TIME_MARK.findall(rest))
            by_mark[mark].setdefault(system[3], Record(record.index, rest))
    # RINEX 2 has the same two labels in the files of other systems.
    for half, label in (("A", "ION ALPHA"), ("B", "ION BETA")):
        if (line := header.first(label)) and not _OTHER_SYSTEM.search(text.first_line()[20:60]):
            by_mark[""].setdefault(half, line)
    found = []
    for mark, halves in by_mark.items():
        index = min(record.index for record in halves.values())
        if len(halves) == 2:
            values = [value for half in "AB" for value in rinex.numbers(text, halves[half], 4)]
            time_s = rinex.from_gps_s(day, 3600 * (ord(mark) - ord("A"))) if mark else -np.inf
            found.append((index, time_s, values))
    if by_mark and not found:
        raise text.error(index, "only one of the alpha and beta lines is there")
    return found


def _from_body(text: Text, end: int) -> list[tuple[int, float, list[float]]]:
    """Return the line, time and values of each GPS ION record of RINEX 4."""
    found: dict[str, list[tuple[int, float, list[float]]]] = {"LNAV": [], "CNVX": []}
    lines = [(i, line) for i, line in enumerate(text.lines) if i > end and line.strip()]
    for position, (index, line) in enumerate(lines):
        if line[0] != ">" or not (match := re.match(r">\s*ION\s+G\d*\s+(LNAV|CNVX)", line, re.I)):
            continue
        following = lines[position + 1 : position + 4]
        if len(following) < 3 or not re.search(r"[DE][-+]\d\d\s*$", following[-1][1], re.I):
            if position + 4 >= len(lines):
                raise text.truncated("it ends in an ION record")
            raise text.error(index, "this ION record is incomplete")
        record = Record(following[0][0], " ".join(content for _, content in following))
        time_s = rinex.from_gps_s(*rinex.epoch(text, record))
        # The first six numbers are the epoch.
        found[match[1].upper()].append((index, time_s, rinex.numbers(text, record, 14)[6:]))
    return found["LNAV"] or found["CNVX"]


def as_written(values: Floats) -> Floats:
    """Round coefficients to the digits that a CGIM file holds."""
    return np.array([float(f"{value:.4e}") for value in values])


def cgim_name(day: int) -> str:
    """Return CODE's name for a day's file, such as CGIM3000.04N."""
    return "CGIM{0:%j}0.{0:%y}N".format(timescale.date_of(day))


def render_cgim(values: Floats, day: int, created: datetime, comments: Sequence[str]) -> bytes:
    """Return a RINEX 2 header in the layout of CODE's CGIM files."""
    alphas, betas = (
        "  " + "".join(f"{value:12.4E}" for value in half).replace("E", "D")
        for half in (values[:4], values[4:])
    )
    stamp = f"{created:%d-%b-%y %H:%M}".upper()
    about = f"KLOBUCHAR-STYLE IONOSPHERE MODEL FOR DAY {timescale.date_of(day):%j, %Y}"
    lines = [
        (f"{2:6d}{'':14}{'NAVIGATION DATA':20}GPS", "RINEX VERSION / TYPE"),
        (f"{SOFTWARE + ' ' + VERSION:40}{stamp}", "PGM / RUN BY / DATE"),
        *((plain(comment), "COMMENT") for comment in (about, *comments)),
        (alphas, "ION ALPHA"),
        (betas, "ION BETA"),
        ("", "END OF HEADER"),
    ]
    return "".join(rinex.line(*record) for record in lines).encode("ascii")


def recognises(head: Text) -> bool:
    """Return whether a file that begins like this is a navigation file."""
    return rinex.file_type(head) in ("N", "J")  # J is QZSS's navigation


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    sets = read(text).sets
    found = {"GPS Klobuchar sets": str(len(sets))}
    for name, values in zip(("alpha", "beta"), sets[:1].reshape(-1, 4), strict=False):
        found[name] = " ".join(f"{value:.4E}" for value in values)
    return found


@dataclass(frozen=True)
class GpsOrbits:
    """Holds broadcast GPS ephemerides, one in each row."""

    satellite: Ints  # the PRN
    toe_s: Floats  # the time of each ephemeris
    elements: Floats  # a row each, with the columns of ELEMENTS


def read_orbits(text: Text) -> GpsOrbits:
    """Read the GPS LNAV ephemerides. Other systems and newer messages are skipped."""
    end = rinex.RinexHeader(text).end
    lines = [Record(i, line) for i, line in enumerate(text.lines) if i > end and line.strip()]
    is_gps_alone = re.match(
        r"\s*2[.\d]*\s+N", text.first_line(), re.I
    ) and not _OTHER_SYSTEM.search(text.first_line()[20:60])
    # RINEX 4 names each record's message on a line that starts with ">". Before it, all is LNAV.
    rows, message_type = [], "LNAV"
    for position, record in enumerate(lines):
        if record.content.startswith(">"):
            message_type = record.content.upper()
        match = _ORBIT_START.match(record.content)
        if not (match and (match[1] or is_gps_alone) and "LNAV" in message_type):
            continue
        if len(lines) < position + 7:
            raise text.truncated("it ends in an orbit")
        day, second = rinex.epoch(text, Record(record.index, f"{match[3]} {match[4]}"))
        values = [
            v
            for i in range(1, 6)
            for v in rinex.numbers(text, lines[position + i], 4 if i < 5 else 1)
        ]
        named = dict(zip(ELEMENTS, values, strict=True))
        if 4000 < named["sqrt_a"] < 6000 and 0 <= named["e"] < 0.1:  # a receiver may log rubbish
            # toe is in seconds of the GPS week. Take the week that puts it nearest to the epoch.
            toe_offset_s = named["toe"] - ((day - _FIRST_SUNDAY) % 7 * 86400 + second)
            toe_offset_s -= _WEEK_S * round(toe_offset_s / _WEEK_S)
            rows.append([int(match[2]), rinex.from_gps_s(day, second) + toe_offset_s, *values])
    table = np.reshape(rows, (-1, 2 + len(ELEMENTS)))
    return GpsOrbits(table[:, 0].astype(np.int64), table[:, 1], table[:, 2:])
