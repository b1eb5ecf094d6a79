"""RINEX meteorological files, versions 2 to 4."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import rinex
from ifms_range.formats.rinex import Record
from ifms_range.formats.text import Text

_NAMES = {"PR": "Pressure", "TD": "Temperature", "HR": "Humidity"}
_EPOCH = re.compile(r"\s*\d{1,4}(?:\s+\d{1,2}){5}(?![\d.])")
_FIELD = 7
_ON_FIRST_LINE, _ON_LATER_LINES = 8, 10


@dataclass(frozen=True)
class RinexWeather:
    columns: dict[str, Floats]  # under their Level 1a names; NaN where blank or not observed
    problems: tuple[str, ...]
    barometer_m: Sequence[float] | None  # its position in ITRF, if the file gives it
    barometer_height_m: float | None  # above the ellipsoid, likewise


def days(text: Text) -> range:
    """Return the days from the first row to the last. `read` reports a damaged row."""
    ends = rinex.records(text.lines[:2000], "END OF HEADER")
    epochs = {
        tuple(epoch[0].split()[:3]): Record(index, epoch[0])
        for index in range(ends[0].index + 1 if ends else len(text.lines), len(text.lines))
        if (epoch := _EPOCH.match(text.lines[index]))
    }
    found = []
    for record in epochs.values():
        with suppress(InputError):
            found.append(rinex.epoch(text, record)[0])
    return range(min(found), max(found) + 1) if found else range(0)


def position_m(text: Text) -> Sequence[float] | None:
    """Return the ITRF position of the first sensor that has one."""
    sensors = rinex.records(text.lines[:200], "SENSOR POS XYZ/H")
    return next(filter(None, (rinex.position_m(text, record) for record in sensors)), None)


def read(text: Text) -> RinexWeather:
    """Read pressure, temperature and humidity, and the position of the barometer."""
    header = rinex.RinexHeader(text)
    first = header.required("# / TYPES OF OBSERV")
    count, *types = " ".join(
        r.content for r in header.all("# / TYPES OF OBSERV")
    ).upper().split() or [""]
    if not types or not count.isdecimal():
        raise text.error(first.index, "expected a count and the types of observation")
    problems = []
    if miscounted := count.lstrip("0") != str(len(types)):
        problems.append(
            f"line {first.index + 1} counts {count} types of observation and lists {len(types)};"
            " the columns are taken in the order listed"
        )
        # Then nothing says how long a record is, so it is read only as far as it is needed.
        types = types[: max((i + 1 for i, name in enumerate(types) if name in _NAMES), default=1)]

    lines = ((i, line) for i, line in enumerate(text.lines) if i > header.end and line.strip())
    times_s, table = [], []
    for index, line in lines:
        epoch = _EPOCH.match(line)
        if not epoch and miscounted and line.startswith("    "):
            continue  # the rest of the record before
        if not epoch and index == len(text.lines) - 1:
            raise text.truncated("it ends in an epoch")
        if not epoch:
            raise text.error(index, f"expected an epoch, found {quoted(line)}")
        times_s.append(rinex.from_gps_s(*rinex.epoch(text, Record(index, epoch[0]))))
        row = _values(text, index, line[epoch.end() :], min(len(types), _ON_FIRST_LINE), miscounted)
        while len(row) < len(types):
            index, line = next(lines, (-1, ""))
            if index < 0:
                raise text.truncated("its last record is incomplete")
            row += _values(
                text, index, line[4:], min(len(types) - len(row), _ON_LATER_LINES), miscounted
            )
        table.append(row)

    values = np.array(table).reshape(-1, len(types))
    columns = {"SampleTime": np.array(times_s)}
    for code, name in _NAMES.items():
        columns[name] = (
            values[:, types.index(code)] if code in types else np.full(len(table), np.nan)
        )
    return RinexWeather(columns, tuple(problems), *_barometer(header))


def _barometer(header: rinex.RinexHeader) -> tuple[Sequence[float] | None, float | None]:
    """Return the barometer's position and height. Zeros in the file mean unknown."""
    for record in header.all("SENSOR POS XYZ/H"):
        if rinex.ends_with(record.content, "PR"):
            with suppress(InputError):  # a record may be left blank
                *_, height_m = rinex.numbers(header.text, record, 4)
                return rinex.position_m(header.text, record), height_m or None
    return None, None


def _values(text: Text, index: int, content: str, count: int, more: bool) -> list[float]:
    """Read values separated by blanks, or else in fields of seven, where a blank one is NaN.

    With `more`, further values may follow.
    """
    if more:
        in_columns = len(content.rstrip()) % _FIELD == 0 and not content[::_FIELD].strip()
        content = content[: count * _FIELD] if in_columns else " ".join(content.split()[:count])
    fields = content.split()
    ends_file = index == len(text.lines) - 1
    if ends_file and (len(fields) < count or not re.search(r"\.\d", fields[-1])):
        raise text.truncated("its last record is incomplete")
    if len(fields) != count:
        if len(content.rstrip()) % _FIELD or len(content.rstrip()) > count * _FIELD:
            raise text.error(index, f"expected {count} values, found {quoted(content)}")
        fields = [content[i * _FIELD : (i + 1) * _FIELD].strip() for i in range(count)]
    try:
        return [float(field) if field else np.nan for field in fields]
    except ValueError:
        raise text.error(index, f"expected {count} numbers, found {quoted(content)}") from None


def recognises(head: Text) -> bool:
    return rinex.file_type(head) == "M"


def facts(text: Text) -> dict[str, str]:
    """Return what `inspect` prints about a file."""
    time_s = read(text).columns["SampleTime"]
    return {"time span": timescale.iso_span(time_s), "samples": str(len(time_s))}
