"""A Level 2 ranging table from any producer: the 13 columns of SPEC-2720, however written.

`level2.read` holds a table to our own layout, which is what `verify` needs.
"""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from ifms_range import limits
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.formats import level2, pds3, rows, text
from ifms_range.formats.rows import Kind
from ifms_range.formats.table import md5
from ifms_range.formats.text import Text

COLUMNS = dict(enumerate(level2.columns(False, "mjd2000", 1), 1))

_ROW = re.compile(r"\s*\d+(\.0*)?\s+\d{4}-?\d\d")
_DATE_AND_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d) +(?=\d\d:)")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_NO_VALUE = re.compile(r"(?<!\S)(\*+|N/A|NULL|UNK)(?!\S)", re.I)
# The invalid constants of SPEC-2720 and of the archived Doppler tables are -999.9 or lower, which
# no column can truly be, and -9.999999. A level of -99.9 dBm is a real one.
_HIGHEST_LONG_CONSTANT, _SHORT_CONSTANT = -999.9, -9.999999
_FIRST_MEASURED = 5


@dataclass(frozen=True)
class RangingTable:
    """Its rows are in the order of time."""

    path: str
    time_s: Floats
    values: dict[int, Floats]  # by column number, from 3; NaN where invalid
    label: pds3.Block | None
    has_label_checksum: bool  # it is still the table that the label was written for


def is_table(head: Text) -> bool:
    """Whether a file begins as a ranging table does."""
    lines = map(_spaced, head.lines)
    return len(next((line for line in lines if _ROW.match(line)), "").split()) == len(COLUMNS)


def read(path: str) -> RangingTable:
    given = text.read(path, limits.PRODUCT_BYTES)
    table = Text(path, [_spaced(line) for line in given.lines])
    indices = _row_indices(table)
    _check_the_end(table, indices)
    wanted: dict[str, tuple[int, Kind]] = {
        f"column {number}": (number - 1, "time" if number == 2 else "reading")
        for number in COLUMNS
        if number > 1
    }
    time_s, *others = rows.read_columns(table, indices, len(COLUMNS), wanted).values()
    order = np.argsort(time_s, kind="stable")
    values = {number: column[order] for number, column in enumerate(others, 3)}
    label = _label(path)
    for number in range(_FIRST_MEASURED, len(COLUMNS) + 1):
        column = values[number]
        constants = [_SHORT_CONSTANT, *_stated_constants(label, number)]
        column[(column <= _HIGHEST_LONG_CONSTANT) | np.isin(column, constants)] = np.nan
    checksum = md5("\r\n".join(given.lines).encode())
    is_described = label is not None and label.get("MD5_CHECKSUM").lower() == checksum
    return RangingTable(path, time_s[order], values, label, is_described)


def _spaced(line: str) -> str:
    """The line with white space between its fields, and NaN for a field without a value."""
    if ";" in line:  # a spreadsheet that separates by semicolons may have decimal commas
        line = line.replace(",", ".").replace(";", ",")
    line = line.replace('"', " ")
    if "," in line:
        fields = [field.strip() or "nan" for field in line.split(",")]
        if fields[len(COLUMNS) :] == ["nan"]:  # a comma after the last field
            fields.pop()
        line = " ".join(fields) if line.strip(", ") else ""
    if len(line.split()) == len(COLUMNS) and not line.strip("0123456789 .:T-"):
        return line
    line = _FORTRAN_EXPONENT.sub("e", _DATE_AND_CLOCK.sub("T", line))
    return _NO_VALUE.sub("nan", line)


def _row_indices(table: Text) -> list[int]:
    """Headings before the first row, and comments anywhere, are passed over."""
    remedy = "Give a Level 2 ranging table, RGX or RGS."
    first = next((i for i, line in enumerate(table.lines) if _ROW.match(line)), None)
    if first is None:
        raise table.error(0, "no row begins with a sample number and a time", remedy)
    # A heading has no time in its second field: this is a first row whose number is damaged.
    while first and re.match(r"\s*[^#\s]\S*\s+\d{4}-\d\d.*(\s+[-\d.]+){5}", table.lines[first - 1]):
        first -= 1
    if (count := len(table.lines[first].split())) != len(COLUMNS):
        cause = f"a Level 2 ranging table has {len(COLUMNS)} columns, and this has {count}"
        raise table.error(first, cause, remedy)
    lines = enumerate(table.lines[first:], first)
    return [i for i, line in lines if line.strip() and not line.lstrip().startswith("#")]


def _check_the_end(table: Text, indices: list[int]) -> None:
    """Widths may vary and the last line may lack its end, so only missing fields show a cut."""
    if len(table.lines[indices[-1]].split()) < len(COLUMNS):
        raise table.truncated("its last row is not whole")


def _label(path: str) -> pds3.Block | None:
    """A label only adds to what the table says, so one that cannot be read is done without."""
    with contextlib.suppress(InputError):
        if label_path := pds3.label_beside(path):
            return pds3.read(text.read(label_path))
    return None


def _stated_constants(label: pds3.Block | None, number: int) -> list[float]:
    described = label.columns() if label else []
    constants = []
    for key in ("INVALID_CONSTANT", "MISSING_CONSTANT") if len(described) == len(COLUMNS) else ():
        with contextlib.suppress(ValueError):
            constants.append(float(described[number - 1].get(key)))
    return constants
