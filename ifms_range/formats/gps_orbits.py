"""The GPS broadcast orbits in RINEX 2, 3 and 4 navigation files."""

import re
from dataclasses import dataclass

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.formats import rinex
from ifms_range.formats.navigation import OTHER_SYSTEM
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text

# In the order of a record's lines after the first, under the names of IS-GPS-200.
ELEMENTS = (
    "iode", "crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a", "toe", "cic", "omega0", "cis",
    "i0", "crc", "omega", "omega_dot", "idot",
)  # fmt: skip

_START = re.compile(r"\s?(G?)([ \d]?\d) +((?:\d\d)?\d?\d(?: +\d\d?){4}) +(\d\d?(?:\.\d)?)", re.I)
_WEEK_S, _FIRST_SUNDAY = 604_800, 1  # 2000-01-02


@dataclass(frozen=True)
class GpsOrbits:
    satellite: Ints
    toe_s: Floats  # the time of each ephemeris
    elements: Floats  # a row each, with the columns of ELEMENTS


def read(text: Text) -> GpsOrbits:
    """Records of other systems, and of GPS's newer messages, are passed over."""
    end = rinex.RinexHeader(text).end
    lines = [Record(i, line) for i, line in enumerate(text.lines) if i > end and line.strip()]
    is_gps_alone = re.match(r"\s*2[.\d]*\s+N", text.first_line(), re.I) and not OTHER_SYSTEM.search(
        text.first_line()[20:60]
    )
    rows, announced = [], "LNAV"
    for place, record in enumerate(lines):
        if record.content.startswith(">"):
            announced = record.content.upper()
        match = _START.match(record.content)
        if not (match and (match[1] or is_gps_alone) and "LNAV" in announced):
            continue
        if len(lines) < place + 7:
            raise text.truncated("it ends in an orbit")
        day, second = rinex.epoch(text, Record(record.index, f"{match[3]} {match[4]}"))
        values = [
            v for i in range(1, 6) for v in rinex.numbers(text, lines[place + i], 4 if i < 5 else 1)
        ]
        named = dict(zip(ELEMENTS, values, strict=True))
        if 4000 < named["sqrt_a"] < 6000 and 0 <= named["e"] < 0.1:  # a receiver may log rubbish
            later_s = named["toe"] - ((day - _FIRST_SUNDAY) % 7 * 86400 + second)
            later_s -= _WEEK_S * round(later_s / _WEEK_S)
            rows.append([int(match[2]), rinex.from_gps_s(day, second) + later_s, *values])
    table = np.reshape(rows, (-1, 2 + len(ELEMENTS)))
    return GpsOrbits(table[:, 0].astype(np.int64), table[:, 1], table[:, 2:])
