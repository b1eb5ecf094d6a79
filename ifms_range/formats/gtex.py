"""GTEX 1.0: slant electron content from one GNSS receiver.

No real file has been seen, and the published example has lost its columns, so fields are
taken as they come between spaces.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ifms_range import limits, timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import quoted
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text

_EPOCH = re.compile(r"(\s*\d{1,4}(?:\s+\d{1,2}){4}\s+\d+\.\d*)\s+(\d)\s*(\d{1,3})(.*)")
_SATELLITE = re.compile(r"[A-Z] ?\d{1,2}|\d{1,2}", re.I)
_NO_VALUE = 999.0


@dataclass(frozen=True)
class Gtex:
    """Arrays are indexed by epoch and satellite, with NaN where there is no normal value."""

    absolute: bool  # A1 as against R1, which still holds the instruments' biases
    position_m: Sequence[float] | None
    geodetic: Sequence[float] | None  # latitude and longitude in degrees, height in km
    epochs_s: Floats
    tecu: Floats
    azimuth_deg: Floats
    zenith_deg: Floats


def first_day(text: Text) -> int | None:
    """Return the day of the first observation, or None if the text shows none."""
    for record in rinex.records(text.lines, "TIME OF FIRST OBS"):
        return rinex.epoch(text, record)[0]
    epochs = (Record(i, m[1]) for i, line in enumerate(text.lines) if (m := _EPOCH.match(line)))
    return next((rinex.epoch(text, record)[0] for record in epochs), None)


def read(text: Text) -> Gtex:
    """Read the slant TEC and the direction of each ray."""
    header = rinex.RinexHeader(text)
    declared = header.required("# / TYPES OF DATA")
    count, *types = declared.content.upper().split() or [""]
    content = "A1" if "A1" in types else "R1"
    if count != str(len(types)) or not {content, "ZN", "AZ"} <= set(types):
        raise text.error(
            declared.index,
            "the header must give the number of data types, and list A1 or R1, ZN and AZ",
        )
    exponent = header.first("EXPONENT OF TECU")
    power = rinex.numbers(text, exponent, 1)[0] if exponent else 0
    if exponent and power not in range(-9, 10):
        raise text.error(exponent.index, f"the exponent {power:g} is impossible")
    start = header.first("TIME OF FIRST OBS")
    in_utc = start and re.search("UTC|GLO", start.content, re.I)

    epochs: dict[float, list[tuple[float, float, float]]] = {}
    lines = (
        Record(i, line) for i, line in enumerate(text.lines) if i > header.end and line.strip()
    )
    for record in lines:
        match = _EPOCH.match(record.content)
        if not match:
            raise _unexpected(text, record, "an epoch")
        when = rinex.epoch(text, Record(record.index, match[1]))
        satellites, is_event = int(match[3]), match[2] not in "01"
        listed = satellites if is_event else len(_SATELLITE.findall(match[4]))
        while listed < satellites:  # twelve to a line
            listed += len(_SATELLITE.findall(_next_record(text, lines).content)) or satellites
        rows = [_next_record(text, lines) for _ in range(satellites)]
        if not is_event:
            rays = [ray for row in rows if (ray := _ray(text, row, types, content))]
            epochs[(rinex.from_utc_s if in_utc else rinex.from_gps_s)(*when)] = rays

    times_s = sorted(epochs)
    widest = max(map(len, epochs.values()), default=0)
    if len(times_s) * widest > limits.MAP_VALUES:
        raise text.error(header.end, f"has over {limits.MAP_VALUES} values", "Split the file.")
    table = np.full((3, len(times_s), widest), np.nan)
    for row, time_s in enumerate(times_s):
        table[:, row, : len(epochs[time_s])] = np.reshape(epochs[time_s], (-1, 3)).T
    geodetic = header.first("POSITION LAT LON ALT")
    return Gtex(
        content == "A1",
        rinex.position_m(text, header.first("APPROX POSITION XYZ")),
        rinex.numbers(text, geodetic, 3) if geodetic else None,
        np.array(times_s), table[0] * 10.0**power, table[1], table[2],
    )  # fmt: skip


def _next_record(text: Text, lines: Iterator[Record]) -> Record:
    if record := next(lines, None):
        return record
    raise text.truncated("its last epoch is incomplete")


def _unexpected(text: Text, record: Record, expected: str) -> Exception:
    if record.index == len(text.lines) - 1:
        return text.truncated("its last line is incomplete")
    return text.error(record.index, f"expected {expected}, found {quoted(record.content)}")


def _ray(
    text: Text, row: Record, types: list[str], content: str
) -> tuple[float, float, float] | None:
    """Return TEC, azimuth and zenith angle; None if the value is missing, flagged or impossible."""
    fields = row.content.split()
    if len(fields) == len(types) - 1:  # the list of observables is blank where they are lacking
        types = [name for name in types if name not in ("1O", "10")]
    by_type = dict(zip(types, fields, strict=False))
    is_cut = row.index == len(text.lines) - 1 and not re.search(r"\.\d\d", fields[-1])
    try:
        if len(fields) != len(types) or is_cut:
            raise ValueError
        status = int(by_type.get("1F", "0"))
        tecu, azimuth_deg, zenith_deg = (float(by_type[name]) for name in (content, "AZ", "ZN"))
    except ValueError:
        raise _unexpected(text, row, "the values " + " ".join(types)) from None
    possible = abs(tecu) < 1e9 and abs(azimuth_deg) <= 360 and 0 <= zenith_deg <= 90
    return (
        (tecu, azimuth_deg, zenith_deg) if possible and not status and tecu != _NO_VALUE else None
    )


def recognises(head: Text) -> bool:
    return "GTEX VERSION" in head.first_line().upper()


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    rays = read(text)
    content = "absolute (A1)" if rays.absolute else "raw, with biases (R1), so it would not be used"
    return {"time span": timescale.iso_span(rays.epochs_s), "TEC": content}
