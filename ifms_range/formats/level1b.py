"""Read Level 1b weather and AGC tables. They have no header; a label may name the columns."""

import re
from typing import Any

from numpy.typing import NDArray

from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import pds3, text
from ifms_range.formats.text import Kind, Text

_ROW = re.compile(r"\s*\d+\s+(\d{4}-\d[\d-]+T\d\d:\d\d:\d\d\S*)\s", re.I)

# Each column under its Level 1a name: its usual position, and patterns for a label's name of
# it, the most specific first.
_COLUMNS = {
    "weather": {"Humidity": (4, "HUMID"), "Pressure": (5, "PRESS"), "Temperature": (6, "TEMP")},
    "gain": {"CarrierLevel": (4, "CARRIER.?LEVEL|LEVEL|AGC|GAIN")},
}


def stamps(lines: list[str]) -> list[str]:
    """Return the time stamps in some lines, without parsing the rows."""
    return [match[1] for line in lines if (match := _ROW.match(line))]


def looks_like_weather(table: Text) -> bool:
    """Return whether the first row has seven fields, with an ISO time and a pressure in hPa."""
    line = table.first_line()
    fields = line.split()
    if not _ROW.match(line) or len(fields) != 7:
        return False
    return bool(re.fullmatch(r"(10|[5-9])\d\d(\.\d*)?", fields[5]))


def read(
    table: Text, content: str, strict: bool = True
) -> tuple[dict[str, NDArray[Any]], tuple[str, ...]]:
    """Return the columns under their Level 1a names, and a message for each problem in the file.

    Unless `strict`, a malformed row is left out and reported, and raises no error.
    """
    indices = [i for i, line in enumerate(table.lines) if line.strip()[:1] not in ("", "#")]
    positions = {"SampleTime": 1} | {
        name: position for name, (position, _) in _COLUMNS[content].items()
    }
    width = max(positions.values()) + 1
    if indices:
        if not _ROW.match(first := table.lines[indices[0]]) and indices[1:]:
            cause = f"expected a row with a number and an ISO time, found {quoted(first)}"
            raise table.error(indices[0], cause, "A Level 1b table has no heading: remove it.")
        counts = sorted(len(table.lines[i].split()) for i in indices[:3])
        width = max(width, counts[len(counts) // 2])
    if label_path := pds3.label_beside(table.path):
        described = pds3.read(text.read(label_path)).columns()
        if described:
            positions, width = _positions_from_label(label_path, described, content), len(described)

    problems = []
    if text.is_cut(table, indices, width):
        problems.append(f"line {indices.pop() + 1} is cut short and is left out")
    wanted: dict[str, tuple[int, Kind]] = {
        name: (position, "time" if name == "SampleTime" else "reading")
        for name, position in positions.items()
    }
    columns, malformed = text.read_valid_rows(table, indices, width, wanted)
    if malformed and strict:
        raise malformed.first
    return columns, (*problems, str(malformed)) if malformed else tuple(problems)


def _positions_from_label(path: str, columns: list[pds3.Block], content: str) -> dict[str, int]:
    names = [column.get("NAME").upper() for column in columns]
    times = [i for i, column in enumerate(columns) if column.get("DATA_TYPE").upper() == "TIME"]
    positions = {"SampleTime": times[0] if times else 1}
    for name, (_, patterns) in _COLUMNS[content].items():
        found = [
            i
            for pattern in patterns.split("|")
            for i, label_name in enumerate(names)
            if re.search(pattern, label_name) and not re.search(r"(\b|_)LOCK|STATUS", label_name)
        ]
        if not found or found[0] in positions.values() or len(columns) < 2:
            remedy = "Correct the label, or remove it to take the columns in their usual order."
            raise InputError(f"the label has no {name} column", remedy, path, 1)
        positions[name] = found[0]
    return positions
