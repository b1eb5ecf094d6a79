"""Rows of fields separated by white space, read as arrays. An error names its line."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import equal_runs
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats.text import Text

# A "reading" is a number that a sensor may give as NaN; a "number" must be finite.
Kind = Literal["time", "number", "reading", "flag"]

_MEND = "Fetch the file again, or use a copy without that line."
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf)", re.I | re.A)
_STORAGE = {"time": "S32", "number": "f8", "reading": "f8", "flag": "S8"}
_EXPECTED = {
    "time": "a UTC time from 1972 to 2099",
    "number": "a number",
    "reading": "a number",
    "flag": "Yes or No",
}


def read_columns(
    text: Text, indices: Sequence[int], width: int, wanted: Mapping[str, tuple[int, Kind]]
) -> dict[str, NDArray[Any]]:
    """Read the lines at `indices`, each of `width` fields. `wanted` has each column's place."""
    lines = [text.lines[i] for i in indices]
    storage = ["S1"] * width
    for place, kind in wanted.values():
        storage[place] = _STORAGE[kind]
    dtype = np.dtype([(str(place), form) for place, form in enumerate(storage)])
    try:
        table = np.loadtxt(lines, dtype, comments=None, ndmin=1) if lines else np.empty(0, dtype)
    except ValueError:
        raise _locate(text, indices, dtype, wanted) from None

    columns = {}
    for name, (place, kind) in wanted.items():
        columns[name], malformed = _convert(np.ascontiguousarray(table[str(place)]), kind)
        if malformed.any():
            raise _wrong_field(text, indices[int(malformed.argmax())], name, place, kind)
    return columns


def _convert(raw: NDArray[Any], kind: Kind) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    if kind == "time":
        time_s = timescale.parse(raw)
        return time_s, np.isnan(time_s)
    if kind == "flag":
        return _flags(raw)
    finite = np.isfinite(raw)
    return np.where(finite, raw, np.nan), ~finite & (kind == "number")


def _flags(raw: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which are Yes, and which are neither Yes nor No. A flag seldom changes from row to row."""
    starts, lengths = equal_runs(raw)
    words = np.char.lower(raw[starts])
    is_on, is_off = ((words == a) | (words == b) for a, b in ((b"yes", b"true"), (b"no", b"false")))
    return is_on.repeat(lengths), (~is_on & ~is_off).repeat(lengths)


def _wrong_field(text: Text, index: int, name: str, place: int, kind: Kind) -> Exception:
    found = " ".join(text.lines[index].split()[place : place + 1])
    return text.error(index, f"{name} is {quoted(found)}, which is not {_EXPECTED[kind]}", _MEND)


def _locate(
    text: Text, indices: Sequence[int], dtype: np.dtype[Any], wanted: Mapping[str, tuple[int, Kind]]
) -> Exception:
    """Bisect for the first line that does not parse, and say what is wrong with it."""
    while len(indices) > 1:
        half = len(indices) // 2
        try:
            np.loadtxt([text.lines[i] for i in indices[:half]], dtype, comments=None)
            indices = indices[half:]
        except ValueError:
            indices = indices[:half]
    index = indices[0]
    fields = text.lines[index].split()
    width = len(dtype.names or ())
    if len(fields) != width:
        return text.error(index, f"the row has {len(fields)} fields, not {width}", _MEND)
    for name, (place, kind) in wanted.items():
        try:
            np.loadtxt([fields[place]], _STORAGE[kind], comments=None)
        except ValueError:
            return _wrong_field(text, index, name, place, kind)
    return text.error(index, "the row holds characters that belong in no field", _MEND)


def is_cut(text: Text, indices: Sequence[int], width: int) -> bool:
    """Whether the last row lacks fields, or ends the file in what may be the middle of one."""
    if not indices:
        return False
    last = text.lines[indices[-1]]
    if len(last.split()) < width:
        return True
    if indices[-1] < len(text.lines) - 1 or last.endswith(" "):
        return False
    return len(indices) == 1 or len(last) < len(text.lines[indices[-2]].rstrip())


@dataclass(frozen=True)
class Malformed:
    count: int
    first: InputError

    def __str__(self) -> str:
        more = f", and so are {self.count - 1} more rows" if self.count > 1 else ""
        return f"line {self.first.line} is malformed and left out{more}: {self.first.cause}"


def read_sound(
    text: Text, indices: Sequence[int], width: int, wanted: Mapping[str, tuple[int, Kind]]
) -> tuple[dict[str, NDArray[Any]], Malformed | None]:
    """As `read_columns`, without the rows that it would refuse."""
    try:
        return read_columns(text, indices, width, wanted), None
    except InputError as error:
        first = error
    table = [fields for i in indices if len(fields := text.lines[i].split()) == width]
    columns, sound = {}, np.ones(len(table), dtype=np.bool_)
    for name, (place, kind) in wanted.items():
        fields = [row[place] for row in table]
        if _STORAGE[kind] == "f8":
            sound &= np.array([bool(_NUMBER.fullmatch(field)) for field in fields], dtype=np.bool_)
            fields = [
                field if is_sound else "0" for field, is_sound in zip(fields, sound, strict=True)
            ]
        raw = np.array([field.encode("ascii", "replace") for field in fields], dtype="S")
        with np.errstate(over="ignore"):
            columns[name], malformed = _convert(raw.astype(_STORAGE[kind]), kind)
        sound &= ~malformed
    count = len(indices) - int(sound.sum())
    kept = {name: column[sound] for name, column in columns.items()}
    return kept, Malformed(count, first) if count else None
