"""SIDEX: slant delays of the ionosphere, from any number of GNSS receivers.

No real file has been seen, and the proposal's examples are lost. So only the records that its text
names are required, and the fields of a row may touch or have blanks between them.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ifms_range import limits, timescale
from ifms_range.arrays import Floats, Ints, Mask
from ifms_range.excerpts import quoted, some_of
from ifms_range.formats import rinex
from ifms_range.formats.text import Text

_VALUE = r"([-+]?\d{0,5}\.\d{1,4})"
# Fields may touch, so their digits could be shared out in many ways. Each takes its four decimals.
_ROW = re.compile(
    rf"\s*(\d{{1,6}}\.\d\d)\s*(\w{{4}})\s*([A-Z])([ \d]\d)((?:\s*+{_VALUE})*+)\s*+([01])?\s*",
    re.I | re.A,
)
_TAG = re.compile(r"\s*(\d{1,6}\.\d\d)\s*\w{4}\s*[A-Za-z][ \d]\d", re.A)
_LATEST_TAG_S = 999_999.99
_VALUES = re.compile(_VALUE)
GPS_HZ = {"I1": 1575.42e6, "I2": 1227.60e6, "I5": 1176.45e6}  # IS-GPS-200 and IS-GPS-705


@dataclass(frozen=True)
class Sidex:
    """The arrays have a value for each ray to a GPS satellite."""

    observables: str  # how the delays were found, such as PPP-RTK or MODEL
    bias_file: str  # the biases that were taken off, if any
    frequency_hz: float
    station: NDArray[np.str_]
    satellite: Ints
    time_s: Floats
    delay_m: Floats  # NaN where it is blank
    sigma_m: Floats  # likewise, and where the file has none
    is_new_datum: Mask

    @property
    def holds_biases(self) -> bool:
        """Return whether the delays are still biased. Phase alone keeps its ambiguities."""
        return self.observables == "PHASE" or not (self.bias_file or self.observables == "MODEL")


def possible_days(head: Text) -> range:
    """Return the days that a file could cover: up to twelve, with time tags of six digits."""
    day, second = rinex.first_observation(rinex.RinexHeader(head))[:2]
    return range(day, day + int((second + _LATEST_TAG_S) // 86400) + 1)


def days(text: Text) -> range:
    """Return the days that a file covers. All rows are read, since a merged file is unsorted."""
    day, second = rinex.first_observation(rinex.RinexHeader(text))[:2]
    tags_s = (float(match[1]) for match in map(_TAG.match, text.lines) if match)
    return range(day, day + int(max(second + max(tags_s, default=0) - 1, 0) // 86400) + 1)


def read(text: Text, stations: Collection[str] | None = None) -> Sidex:
    """Read the GPS delays of these stations, or of all. Without a list of types, L1 is assumed."""
    header = rinex.RinexHeader(text)
    day, second, to_time_s = rinex.first_observation(header)
    by_system = rinex.types_by_system(header)
    lists = (*header.all("TYPES OF OBSERV"), *header.all("TYPES OF DATA"), *header.all("OBS TYPES"))
    listed = [word for each in lists for word in re.findall(r"\b[ISRD]\d\b", each.content.upper())]
    types = by_system.get("G", listed) or ["I1"]
    if (name := next((each for each in types if each in GPS_HZ), None)) is None:
        raise text.error(lists[0].index, "the types have no delay for GPS: I1, I2 or I5")

    rows, sigma_name = [], f"S{name[1]}"
    for index, line in enumerate(text.lines[header.end + 1 :], header.end + 1):
        if not line.strip():
            continue
        if not (match := _ROW.fullmatch(line)) or (index == len(text.lines) - 1 and not match[7]):
            if index == len(text.lines) - 1:
                raise text.truncated("its last line is incomplete")
            raise text.error(
                index, f"expected a time, a station, a satellite and values, found {quoted(line)}"
            )
        if match[3].upper() == "G" and (stations is None or match[2].upper() in stations):
            delay_m = _field(match[5], types.index(name), len(types))
            sigma_m = np.nan
            if sigma_name in types:
                sigma_m = _field(match[5], types.index(sigma_name), len(types))
            ray = (match[2].upper(), int(match[4]), float(match[1]))
            rows.append((*ray, delay_m, sigma_m, match[7] == "1"))
        if len(rows) > limits.RAYS:
            raise text.error(index, f"has over {limits.RAYS} rays", "Split the file.")

    columns = zip(*rows, strict=True) if rows else [()] * 6
    station, satellite, tag_s, delays_m, sigmas_m, is_new = columns
    used = header.first("OBSERVABLES USED")
    applied = (
        re.sub(r"^[GM](\s+|$)", "", r.content.strip()) for r in header.all("SYS / BIA APPLIED")
    )
    return Sidex(
        observables=re.split(r"[ (,]", used.content.strip().upper())[0] if used else "",
        bias_file=next(
            (
                each
                for each in applied
                if each and not re.match(r"[A-Z](\s|$)|(?i:NONE|N/?A|UNK(NOWN)?|-+)$", each)
            ),
            "",
        ),
        frequency_hz=GPS_HZ[name],
        station=np.array(station, dtype=np.str_),
        satellite=np.array(satellite, dtype=np.int64),
        time_s=to_time_s(day, second) + np.array(tag_s, dtype=np.float64),
        delay_m=np.array(delays_m, dtype=np.float64),
        sigma_m=np.array(sigmas_m, dtype=np.float64),
        is_new_datum=np.array(is_new, dtype=np.bool_),
    )


def _field(fields: str, position: int, count: int) -> float:
    """Return a value by its order if none is blank, and else by the columns of F10.4."""
    found = list(_VALUES.finditer(fields))
    if len(found) >= count and found[0].end() < 20:
        return float(found[position][1])
    return next((float(each[1]) for each in found if each.end() // 10 == position + 1), np.nan)


def recognises(head: Text) -> bool:
    """Return whether the header has the combination of records that only SIDEX has."""

    def has(label: str) -> bool:
        return bool(rinex.records(head.lines[:200], label))

    is_marked = "SIDEX" in head.first_line().upper() or has("OBSERVABLES USED")
    return (is_marked or has("SYS / BIA APPLIED")) and has("TIME OF FIRST OBS")


def has_rays_of(text: Text, stations: Collection[str]) -> bool:
    """Return whether the file has unbiased delays from any of these stations."""
    delays = read(text, stations)
    return len(delays.time_s) > 0 and not delays.holds_biases


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    delays = read(text)
    return {
        "time span": timescale.iso_span(delays.time_s),
        "stations": some_of(np.unique(delays.station).tolist(), 12),
        "GPS rays": str(len(delays.time_s)),
        "biases": "still in it, so it would not be used" if delays.holds_biases else "removed",
    }
