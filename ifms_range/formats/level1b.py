"""Level 1b weather and gain tables. They have no header; a label beside one names its columns."""

import re
from typing import Any

from numpy.typing import NDArray

from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import pds3, text
from ifms_range.formats.text import Kind, Text

_ROW = re.compile(r"\s*\d+\s+(\d{4}-\d[\d-]+T\d\d:\d\d:\d\d\S*)\s", re.I)

# Each column under its Level 1a name: its usual place, and the words that a label has for
# it, the most specific first.
_COLUMNS = {
    "weather": {"Humidity": (4, "HUMID"), "Pressure": (5, "PRESS"), "Temperature": (6, "TEMP")},
    "gain": {"CarrierLevel": (4, "CARRIER.?LEVEL|LEVEL|AGC|GAIN")},
}


def stamps(lines: list[str]) -> list[str]:
    return [match[1] for line in lines if (match := _ROW.match(line))]


def looks_like_weather(table: Text) -> bool:
    """Seven fields, with an ISO time second and what can be a pressure in hPa sixth."""
    line = table.first_line()
    fields = line.split()
    if not _ROW.match(line) or len(fields) != 7:
        return False
    return bool(re.fullmatch(r"(10|[5-9])\d\d(\.\d*)?", fields[5]))


def read(
    table: Text, content: str, strict: bool = True
) -> tuple[dict[str, NDArray[Any]], tuple[str, ...]]:
    """The columns under their Level 1a names, and the flaws of the file.

    Unless `strict`, a malformed row is left out and is a flaw.
    """
    indices = [i for i, line in enumerate(table.lines) if line.strip()[:1] not in ("", "#")]
    places = {"SampleTime": 1} | {name: place for name, (place, _) in _COLUMNS[content].items()}
    width = max(places.values()) + 1
    if indices:
        if not _ROW.match(first := table.lines[indices[0]]) and indices[1:]:
            cause = f"expected a row with a number and an ISO time, found {quoted(first)}"
            raise table.error(indices[0], cause, "A Level 1b table has no heading: remove it.")
        counts = sorted(len(table.lines[i].split()) for i in indices[:3])
        width = max(width, counts[len(counts) // 2])
    if label_path := pds3.label_beside(table.path):
        described = pds3.read(text.read(label_path)).columns()
        if described:
            places, width = _places_from(label_path, described, content), len(described)

    problems = []
    if text.is_cut(table, indices, width):
        problems.append(f"line {indices.pop() + 1} is cut short and is left out")
    wanted: dict[str, tuple[int, Kind]] = {
        name: (place, "time" if name == "SampleTime" else "reading")
        for name, place in places.items()
    }
    columns, malformed = text.read_sound(table, indices, width, wanted)
    if malformed and strict:
        raise malformed.first
    return columns, (*problems, str(malformed)) if malformed else tuple(problems)


def _places_from(path: str, columns: list[pds3.Block], content: str) -> dict[str, int]:
    names = [column.get("NAME").upper() for column in columns]
    times = [i for i, column in enumerate(columns) if column.get("DATA_TYPE").upper() == "TIME"]
    places = {"SampleTime": times[0] if times else 1}
    for name, (_, words) in _COLUMNS[content].items():
        found = [
            i
            for word in words.split("|")
            for i, label_name in enumerate(names)
            if re.search(word, label_name) and not re.search(r"(\b|_)LOCK|STATUS", label_name)
        ]
        if not found or found[0] in places.values() or len(columns) < 2:
            remedy = "Correct the label, or remove it to take the columns in their usual order."
            raise InputError(f"the label has no {name} column", remedy, path, 1)
        places[name] = found[0]
    return places
