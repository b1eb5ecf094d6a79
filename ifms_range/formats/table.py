"""Write fixed-width tables as the archive has them: two spaces between fields, and CRLF.

For speed, numbers are not formatted one by one. Each column is scaled to integers, whose digits
are looked up four at a time, and becomes an array of ASCII codes with a row for each value.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import Characters, Floats, Ints
from ifms_range.errors import OutputError

INVALID = "-999999.999999999"  # SPEC-2720

_GAP = 2  # spaces between fields
_ROWS_AT_ONCE = 8192  # few enough to stay in the processor's cache
_LINE_END = b"\r\n"
_POWERS = 10 ** np.arange(19)  # every power of ten that fits in 64 bits


@dataclass(frozen=True)
class Column:
    """The one definition from which a table, its PDS3 label and its PDS4 label all come."""

    name: str
    kind: Literal["count", "time", "real"]
    width: int
    description: str
    decimals: int = 0
    unit: str = ""  # as PDS4 spells it
    may_be_invalid: bool = False


def placed(columns: Sequence[Column]) -> Iterator[tuple[int, Column]]:
    """Yield each column with the offset of its first byte."""
    offset = 0
    for column in columns:
        yield offset, column
        offset += column.width + _GAP


def record_bytes(columns: Sequence[Column]) -> int:
    """Return the length of a row, with its line end."""
    return sum(column.width + _GAP for column in columns) - _GAP + len(_LINE_END)


def md5(content: bytes) -> str:
    """Return the checksum of a table, as its labels state it."""
    return hashlib.md5(content, usedforsecurity=False).hexdigest()


def as_printed(values: Floats, decimals: int) -> Floats:
    """Round values as the table prints them."""
    scale: float = 10.0**decimals
    return np.rint(values * scale) / scale


@dataclass(frozen=True)
class Rendered:
    """The bytes of a table, with their checksum."""

    content: bytes

    @cached_property
    def md5(self) -> str:
        return md5(self.content)


def render(columns: Sequence[Column], values: Mapping[str, Floats], count: int) -> Rendered:
    """Format `count` rows from the values of each column, which are given by its name.

    NaN becomes `INVALID`. A column with a single value has that value in every row.
    """
    return Rendered(b"".join(_chunks(columns, values, count)))


def _chunks(
    columns: Sequence[Column], values: Mapping[str, Floats], count: int
) -> Iterator[bytearray]:
    """Yield the bytes of the table, some thousands of rows at a time."""
    # Each field is moved as one item, which is several times faster than byte by byte.
    record = np.dtype(
        {
            "names": [column.name for column in columns],
            "formats": [f"V{column.width}" for column in columns],
            "offsets": [offset for offset, _ in placed(columns)],
            "itemsize": record_bytes(columns),
        }
    )
    blank = bytearray(_LINE_END.rjust(record.itemsize))
    for start in range(0, count, _ROWS_AT_ONCE):
        chunk = blank * min(count - start, _ROWS_AT_ONCE)
        records = np.frombuffer(chunk, dtype=record)
        for column in columns:
            given = values[column.name]
            given = given[start : start + _ROWS_AT_ONCE] if len(given) > 1 else given
            # A column that is invalid throughout is formatted once, and repeated.
            field = _field(column, given[:1] if np.isnan(given).all() else given)
            records[column.name] = field.view(record[column.name])[:, 0]
        yield chunk


def _field(column: Column, values: Floats) -> Characters:
    """Return the characters of one column, a row for each value.

    A count has leading zeros. A real is right-aligned, with a fixed number of decimals.
    """
    if column.kind == "time":
        return timescale.iso_characters(values)
    if column.kind == "count":
        return _digits(values.astype(np.int64), column.width)

    invalid = np.isnan(values)
    scaled = np.rint(np.where(invalid, 0.0, values) * 10.0**column.decimals)
    # The point and a sign take two characters, and the digits must fit in 64 bits.
    most_digits = min(column.width - 2, len(_POWERS) - 2)
    if np.abs(scaled).max() >= 10.0**most_digits or (invalid.any() and not column.may_be_invalid):
        cause = f"a value of {column.name} does not fit its column"
        raise OutputError(cause, "Check the orbit and the delays: no real pass gives this.")
    magnitude = np.abs(scaled).astype(np.int64)
    whole = magnitude // _POWERS[column.decimals]
    # The whole part moves left by one digit, leaving a zero where the point goes:
    # 12.345 is scaled to 12345, and becomes 120345.
    field = _digits(magnitude + whole * (9 * _POWERS[column.decimals]), column.width)
    point = column.width - column.decimals - 1
    field[:, point] = ord(".")
    shortest, longest = len(str(whole.min())), len(str(whole.max()))
    for length in range(shortest, point):  # blank the leading zeros
        rows = whole < _POWERS[length] if length < longest else slice(None)
        field[rows, point - 1 - length] = ord(" ")
    negative = np.flatnonzero(scaled < 0)
    # The sign goes just before the first digit. The search counts the digits beyond the units.
    field[negative, point - 2 - _POWERS[1:].searchsorted(whole[negative], "right")] = ord("-")
    if invalid.any():
        field[invalid] = np.frombuffer(INVALID.rjust(column.width).encode(), dtype=np.uint8)
    return field


@cache
def _quartets() -> NDArray[np.uint32]:
    """Return the four ASCII digits of each number below 10000, packed into 32 bits."""
    digits = np.arange(10_000)[:, None] // _POWERS[3::-1] % 10 + ord("0")
    quartets: NDArray[np.uint32] = digits.astype(np.uint8).view(np.uint32).ravel()
    return quartets


def _digits(numbers: Ints, count: int) -> Characters:
    """Return the last `count` digits of each number, with leading zeros."""
    quartets = np.full((len(numbers), -(-count // 4)), _quartets()[0])
    needed = -(-len(str(numbers.max())) // 4)  # -(-a // b) divides and rounds up
    for position in range(quartets.shape[1])[::-1][:needed]:  # from the right
        rest = numbers // 10_000
        quartets[:, position] = _quartets().take(numbers - rest * 10_000)
        numbers = rest
    return quartets.view(np.uint8)[:, -count:]
