"""SCINTEX: scintillation indices from one GNSS receiver.

No real file has been seen. The published example has lost its widths, its rows are cut at the
edge of a window, and some of its values touch, so values are taken in order as far as they go,
unless they stand in columns.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ifms_range import limits, timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import quoted
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text

_ROW = re.compile(r"\s*([A-Z])[ \d]\d((?:[-+\s]++\d++\.\d++)*+)[-+\s]*+\d*+\.?\s*", re.I | re.A)
_LARGEST_S4 = 3.0  # the index saturates near 1
_VALUE = re.compile(r"[-+]?(?<!\d)\d+\.\d+")


@dataclass(frozen=True)
class Scintex:
    """The arrays have a value for each row, and NaN where the row was cut before it."""

    marker: str
    position_m: Sequence[float] | None
    time_s: Floats
    s4: Floats  # on the first frequency that the header lists
    azimuth_deg: Floats
    elevation_deg: Floats


def read(text: Text) -> Scintex:
    """Read the S4 index and the direction of each ray."""
    header = rinex.RinexHeader(text)
    types, to_time_s = rinex.types_by_system(header), rinex.first_observation(header)[2]
    indices = {
        system: [name for name in names if name.startswith("SS4")]
        for system, names in types.items()
    }
    if not any(indices.values()):
        raise text.error(header.end, "no SYS / # / OBS TYPES line lists an S4, such as SS41")

    rows, time_s, is_event = [], None, False
    for index, line in enumerate(text.lines[header.end + 1 :], header.end + 1):
        if line.lstrip().startswith(">"):
            time_s = to_time_s(*rinex.epoch(text, Record(index, line.lstrip()[1:])))
            is_event = line.replace(">", "").split()[6:7] not in ([], ["0"], ["1"])
        elif line.strip() and not is_event:
            match = _ROW.fullmatch(line)
            if not match or time_s is None or (system := match[1].upper()) not in types:
                raise text.error(index, f"expected an epoch or a satellite, found {quoted(line)}")
            values = _values(match[2], types[system])
            names = (next(iter(indices[system]), ""), "AZIM", "ELEV")
            rows.append([time_s, *(values.get(name, np.nan) for name in names)])
        if len(rows) > limits.RAYS:
            raise text.error(index, f"has over {limits.RAYS} rays", "Split the file.")
    table = np.reshape(rows, (-1, 4)).T
    table[1, table[1] > _LARGEST_S4] = np.nan
    marker = header.first("MARKER NAME")
    return Scintex(
        marker.content.strip().upper()[:4] if marker else "",
        rinex.position_m(text, header.first("APPROX POSITION XYZ")),
        *table,
    )


def _values(fields: str, names: list[str]) -> dict[str, float]:
    """Return a row's values by name. If some are blank, the columns show which."""
    found = list(_VALUE.finditer(fields))
    ends, positions = [each.end() for each in found], list(range(len(found)))
    width = math.gcd(*(after - before for before, after in pairwise(ends)))
    if len(found) < len(names) and width > 5:  # some are blank
        positions = [(end - 1) // width for end in ends]
    return {
        names[i]: float(each[0]) for i, each in zip(positions, found, strict=True) if i < len(names)
    }


def recognises(head: Text) -> bool:
    return bool(rinex.records(head.lines[:10], "SCINT VERSION / TYPE"))


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    seen = read(text)
    directed = np.isfinite(seen.azimuth_deg + seen.elevation_deg).sum()
    return {
        "time span": timescale.iso_span(seen.time_s),
        "receiver": seen.marker,
        "rays": f"{len(seen.s4)}, {directed} with a direction",
        "largest S4": f"{np.fmax.reduce(seen.s4, initial=0):.2f}",
    }
