"""Rows of fields separated by white space, read as arrays. An error names its line."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ifms_range import digits, timescale
from ifms_range.arrays import Characters, Floats, runs
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats.text import Text

# A "reading" is a number that a sensor may give as NaN; a "number" must be finite.
Kind = Literal["time", "number", "reading", "flag"]

_MEND = "Fetch the file again, or use a copy without that line."
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.I | re.A)
_PLAIN = re.compile(r" *([-+]?)0{1,20}(?:\.(0{0,22}))?(?:[eE]([-+]?)0{1,3})? *")  # as a shape
_EXACT_POWERS = np.array([*(float(10**n) for n in range(23)), np.nan])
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
    if indices and indices[-1] - indices[0] == len(indices) - 1:
        lines = text.lines[indices[0] : indices[-1] + 1]
    else:
        lines = [text.lines[i] for i in indices]
    if aligned := _read_aligned(lines, width, wanted):
        return aligned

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


def _read_aligned(
    lines: list[str], width: int, wanted: Mapping[str, tuple[int, Kind]]
) -> dict[str, NDArray[Any]] | None:
    """Faster, for rows whose fields stand in columns as the station writes them.

    None at the first doubt, so that every error comes from the general way.
    """
    joined = "\n".join([*lines, ""])
    if not lines or len(joined) % len(lines) or not joined.isascii():
        return None
    grid = np.frombuffer(joined.encode(), dtype=np.uint8).reshape(len(lines), -1)
    spans = runs(grid.max(axis=0) > ord(" "))
    if len(spans) != width or (grid[:, -1] != ord("\n")).any() or "_" in joined or "\0" in joined:
        return None
    columns = {}
    for name, (place, kind) in wanted.items():
        start, end = spans[place]
        try:
            columns[name], malformed = _convert(_cast(grid[:, start:end], kind), kind)
        except ValueError:
            return None
        if malformed.any() or (kind == "flag" and end - start > 8):
            return None
    return columns


def _cast(characters: Characters, kind: Kind) -> NDArray[Any]:
    fields = characters.view(f"S{characters.shape[1]}")[:, 0]
    if _STORAGE[kind] != "f8":
        return fields if kind == "time" else fields.astype(_STORAGE[kind])
    numbers = _plain_numbers(characters)
    if (left := np.isnan(numbers)).any():
        with np.errstate(over="ignore"):
            numbers[left] = fields[left].astype(np.float64)
    return numbers


def _plain_numbers(characters: Characters) -> Floats:
    """Those that are a whole number and a power of ten which floats hold exactly, and else NaN.

    One product or quotient of the two is then correctly rounded (Clinger, 1990).
    """
    numbers = np.full(len(characters), np.nan)
    for shape, rows, found in digits.by_shape(characters):
        if plain := _PLAIN.fullmatch(shape):
            sign, decimals, power_sign = plain.groups("")
            before, e, after = shape.lower().partition("e")
            marks = before.replace("0", "w") + e + after.replace("0", "p")
            whole, power = digits.place_values(marks, "wp").T @ found.T
            power = (-power if power_sign == "-" else power) - len(decimals)
            scale = _EXACT_POWERS.take(np.abs(power).astype(np.int64), mode="clip")
            size = np.where(power < 0, whole / scale, whole * scale)
            numbers[rows] = np.where(whole < 2**53, -size if sign == "-" else size, np.nan)
    return numbers


def _convert(raw: NDArray[Any], kind: Kind) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    if kind == "time":
        time_s = timescale.parse(raw)
        return time_s, np.isnan(time_s)
    if kind == "flag":
        lower = (raw.view(np.uint8) | np.uint8(0x20)).view(np.uint64)
        yes, true, no, false = np.frombuffer(b"yes     true    no      false   ", np.uint64)
        on = (lower == yes) | (lower == true)
        return on, ~(on | (lower == no) | (lower == false))
    finite = np.isfinite(raw)
    return np.where(finite, raw, np.nan), ~finite & (kind == "number")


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
