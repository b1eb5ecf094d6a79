"""A table of two-way light times, of any layout: the user names its two columns (SPEC-2640)."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats.text import Text, without_lookalikes

_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_DATE_AND_CLOCK = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3})) +(\d\d:\d\d)")
# A number or a time with one comma, which stands alone between blanks, semicolons or quotes.
_DECIMAL_COMMA = re.compile(
    r"""(?<![^\s;"])([-+]?\d+|[\d-]+T\d\d:\d\d:\d\d),(\d+(?:[DE][-+]?\d+|Z)?)(?![^\s;"])""", re.I
)
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([DE][-+]?[0-9]{1,2})?", re.I)
_DAY_FIRST = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d?)\.(\d{4})(?![\d.])")  # 26.10.2004
# Digits in groups of three, as in 2 591,270 125. A no-break or thin space binds them anywhere; a
# plain one only where the number fills a cell between semicolons, tabs or quotes.
_GROUPED = r"[-+]?(?:\d{1,3}(?:_\d{3})++|\d++)(?:[.,](?:(?:\d{3}_)++\d{1,3}|\d++))?"
_BINDING = "\xa0\u2007\u2008\u2009\u200a\u202f"
_BOUND = re.compile(r'(?<![^ \t;,"])' + _GROUPED.replace("_", f"[{_BINDING}]") + r'(?![^ \t;,"])')
_CELL = re.compile(_GROUPED.replace("_", f"[ {_BINDING}]"))
_REMEDY = "Check predict.table: columns count from 1, and time_format says what the time is."
_LONGEST_S = 86_400


@dataclass(frozen=True)
class PredictRows:
    time_s: Floats
    twlt_s: Floats
    rounding_s: float  # what the last digits printed can do to a light time


def read(text: Text, time_column: int, twlt_column: int, time_format: str) -> PredictRows:
    """Read the times and the two-way light times. Columns count from 1.

    Lines before the first row are a heading; after it only comments may stand between rows.
    """
    indices, stamps, numbers = [], [], []
    first_unread = None  # of the lines in the heading that look like rows
    for index, typed in enumerate(text.lines):
        line = without_lookalikes(_ungrouped(typed))
        if not line.strip(' ,;"') or line.lstrip().startswith(("#", "//", "%", "!")):
            continue
        fields = _fields(line, time_column, twlt_column)
        if len(fields) >= max(time_column, twlt_column):
            stamp, number = fields[time_column - 1], fields[twlt_column - 1]
            if _NUMBER.fullmatch(number) and re.match(r"[-+]?[0-9]", stamp):
                _require_a_whole_number(text, index, fields[twlt_column - 1 :])
                indices.append(index)
                stamps.append(stamp)
                numbers.append(number.upper().replace("D", "E"))
                continue
        if indices:
            raise _not_a_row(text, index, time_column, twlt_column)
        if first_unread is None and re.match(r'[\s"]*[0-9]', line):
            first_unread = index
    if len(indices) < 3:
        cause = "has fewer than three rows with a time and a light time"
        if first_unread is None:
            raise text.error(0, cause, _REMEDY)
        error = _not_a_row(text, first_unread, time_column, twlt_column)
        raise text.error(first_unread, f"{cause}: {error.cause}", error.remedy)
    if indices[-1] == len(text.lines) - 1 and len(numbers[-1]) < len(numbers[-2]):
        raise text.truncated("its last row may be incomplete")

    time_s, twlt_s = _times(stamps, time_format), np.array(numbers, dtype=np.float64)
    for wrong, cause in (
        (np.isnan(time_s), f"column {time_column} is not a time in the form {time_format}"),
        (np.diff(time_s, prepend=-np.inf) <= 0, "the time is not later than the one before"),
        (
            (twlt_s <= 0) | (twlt_s > _LONGEST_S),
            f"column {twlt_column} is not a light time in seconds",
        ),
    ):
        if wrong.any():
            raise text.error(indices[int(wrong.argmax())], cause, _REMEDY)
    rounding_s = _half_last_digit(numbers)
    if time_format != "utc" and (np.array(stamps, dtype=np.float64) % 1).any():
        off_s = _half_last_digit(stamps) * (timescale.DAY_S if time_format == "mjd2000" else 1)
        rounding_s += off_s * np.abs(np.diff(twlt_s) / np.diff(time_s)).max()
    return PredictRows(time_s, twlt_s, rounding_s)


def _not_a_row(text: Text, index: int, time_column: int, twlt_column: int) -> InputError:
    line = text.lines[index]
    cause = f"expected a time in column {time_column} and a number in column {twlt_column}"
    remedy = _REMEDY
    if re.search(r"\d[/-]\w{1,3}[/-]\d{4}|\d/\d\d?/\d|\d\.\d\d\.\d\d\s", line):
        remedy = "Write the dates as 2004-10-26 or as 26.10.2004."
    return text.error(index, f"{cause}, found {quoted(line)}", remedy)


def _ungrouped(line: str) -> str:
    """Return a line without the spaces that group the digits of one number."""
    cells = re.split(r'([;\t"])', line.strip())
    if len(cells) > 1:
        line = "".join("".join(c.split()) if _CELL.fullmatch(c.strip()) else c for c in cells)
    return line if line.isascii() else _BOUND.sub(lambda number: "".join(number[0].split()), line)


def _require_a_whole_number(text: Text, index: int, fields: list[str]) -> None:
    """Refuse a light time, the first of `fields`, that may be only the thousands of one."""
    number, following = [*fields, ""][:2]
    if len(number) <= 3 and number.isdigit() and re.fullmatch(r"\d{3}(\.\d*)?", following):
        cause = f"{number} and {following} may be two columns, or one number with a thousands mark"
        raise text.error(
            index, cause, "Write light times with decimals, and no mark for thousands."
        )


def _fields(line: str, time_column: int, twlt_column: int) -> list[str]:
    """Split a row. In the time column, a date and a time of day count as one field."""
    line = _DAY_FIRST.sub(lambda date: f"{date[3]}-{date[2]:0>2}-{date[1]:0>2}", line)
    apart, joined = _split(line), _split(_DATE_AND_CLOCK.sub(r"\1T\2", line))
    if len(joined) < time_column or joined[time_column - 1] in apart:
        return apart
    if len(joined) < twlt_column:  # the user has counted them as two
        joined.insert(time_column, "")
    return joined


def _split(line: str) -> list[str]:
    """Split a line at blanks, commas or semicolons, allowing for decimal commas."""
    line = _DECIMAL_COMMA.sub(r"\1.\2", line.strip())
    # Any other comma in quotes or between semicolons marks thousands, and spoils its number.
    line = re.sub(r'"[^"]*"', lambda field: field[0].replace(",", "'"), line)
    if ";" in line:
        line = re.sub(r"(?<=\d),(?=\d)", "'", line)
    return [field.strip('"') for field in _SEPARATOR.split(line)]


def _half_last_digit(numbers: list[str]) -> float:
    """Return the rounding error of the number that is printed with most decimals."""
    return 0.5 * 10.0 ** min(int(Decimal(number).as_tuple().exponent) for number in numbers)


def _times(stamps: list[str], time_format: str) -> Floats:
    """Convert UTC stamps, MJD2000 or ephemeris seconds to `time_s`; NaN if invalid."""
    if time_format == "utc":
        return timescale.parse(stamps)
    values = np.array(
        [s if _NUMBER.fullmatch(s) and "D" not in s.upper() else "nan" for s in stamps], float
    )
    days = values if time_format == "mjd2000" else values / timescale.DAY_S
    known = (days > -10_000) & (days < 36_000)
    values = np.where(known, values, 0.0)
    if time_format == "mjd2000":
        time_s = timescale.midnight_s(np.floor(values)) + values % 1 * timescale.DAY_S
    else:
        time_s = values - timescale.TT_MINUS_TIME_S
        time_s -= timescale.ephemeris_seconds(time_s) - values
    return np.where(known, time_s, np.nan)
