"""Define the columns of Level 2 tables (SPEC-2720, SPEC-2740, SPEC-2741), and read such tables.

The reader also takes tables from other programs, and those saved by a spreadsheet. Whether a table
is laid out as its label says is for `verify` to check.
"""

import contextlib
import re
from dataclasses import dataclass, replace

import numpy as np

from ifms_range import limits
from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.formats import pds3, text
from ifms_range.formats.table import Column, md5
from ifms_range.formats.text import Kind, Text

_NUMBER = Column("SAMPLE_NUMBER", "count", 5, "The number of the row, from 1.")
_TIME = Column("UTC_TIME", "time", 23, "UTC at ground reception.")
_DAY_OF_YEAR = Column(
    "DAY_OF_YEAR", "real", 15, "Day of the year; 1 January 00:00 UTC is 1.0.", 10, "day"
)
_FOURTH = {
    "mjd2000": Column("MJD2000", "real", 17, "Days since 2000-01-01T00:00 UTC.", 10, "day"),
    "ephemeris_seconds": Column(
        "EPHEMERIS_SECONDS", "real", 18, "Seconds of TDB since 2000-01-01T12:00 TDB.", 6, "s"
    ),
}

_RANGING_WIDTH, _CALIBRATION_WIDTH = 13, 7  # columns
_ROW = re.compile(r"\s*\d+(\.0*)?\s+\d{4}-?\d\d")
_LIKE_A_ROW = re.compile(r"\s*[^#\s]\S*\s+\d{4}-\d\d.*(?<!\s)(\s++[-\d.]++){5}")
_DATE_AND_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d) +(?=\d\d:)")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_NO_VALUE = re.compile(r"(?<!\S)(\*+|N/A|NULL|UNK)(?!\S)", re.I)
# The invalid constants of SPEC-2720 and of the archived Doppler tables are -999.9 or lower, which
# no column can truly be, and -9.999999. A level of -99.9 dBm is a real one.
_HIGHEST_LONG_CONSTANT, _SHORT_CONSTANT = -999.9, -9.999999
_FIRST_MEASURED = 5
# From 2001 on, a count of seconds is above this, and until 2099 a count of days is far below it.
_LEAST_EPHEMERIS_S = 1e6


def _seconds(name: str, description: str, may_be_invalid: bool = True) -> Column:
    return Column(name, "real", 17, description, 9, "s", may_be_invalid)


_RANGING = (
    Column(
        "TARGET_DISTANCE", "real", 19,
        "Distance of the spacecraft from the centre of the target when the signal was at the"
        " spacecraft (the geometrical impact parameter of SPEC-2720).", 6, "km", True,
    ),
    _seconds("OBSERVED_TWLT", "Two-way light time: the delay plus whole ambiguities.", False),
    _seconds(
        "CALIBRATED_TWLT",
        "The observed time corrected for the equipment delay, the transponder delay, the"
        " Z-correction and the plasma. It still includes the troposphere and the Shapiro delay. It"
        " is invalid where a delay is unknown, and in rows that are withheld as wrong.",
    ),
    _seconds("MEASURED_DELAY", "The measured round-trip delay, modulo the ambiguity.", False),
    _seconds(
        "DIFFERENTIAL_TWLT",
        "S band minus X band, each after its equipment, transponder and Z calibration and"
        " before any plasma correction.",
    ),
    _seconds("EQUIPMENT_DELAY", "The mean delay of the ground station's equipment."),
    _seconds(
        "PREDICTED_TWLT",
        "The predicted two-way light time, with the Shapiro delay and the troposphere.", False,
    ),
    _seconds("RESIDUAL", "Column 7 minus column 11."),
    Column("CARRIER_LEVEL", "real", 17, "The received carrier level (AGC).", 1, "dBm", True),
)  # fmt: skip
_CALIBRATION = (
    _seconds("MEAN_EQUIPMENT_DELAY", "The mean of column 6.", False),
    _seconds("EQUIPMENT_DELAY", "The measured delay of the ground station's equipment.", False),
    _seconds("EQUIPMENT_DELAY_SIGMA", "The standard deviation of column 6, with n - 1."),
)


def columns_of(calibration: bool, time_column: str, count: int) -> tuple[Column, ...]:
    """Return the columns of a calibration or a ranging table of `count` rows."""
    number = replace(_NUMBER, width=max(_NUMBER.width, len(str(count))))
    rest = _CALIBRATION if calibration else _RANGING
    return (number, _TIME, _DAY_OF_YEAR, _FOURTH[time_column], *rest)


RANGING_COLUMNS = dict(enumerate(columns_of(False, "mjd2000", 1), 1))  # by number


def withheld_note(rows: str) -> str:
    """Return the sentence of a label's NOTE. `rows` begins with their count, as in "5 of 60"."""
    return f"Withheld, with columns 7 and 12 invalid: {rows}."


def withheld_count(note: str) -> int:
    """Return the number of withheld rows that a label's NOTE states."""
    stated = re.search(r"Withheld, with columns 7 and 12 invalid: (\d{1,9}) of", note)
    return int(stated[1]) if stated else 0


@dataclass(frozen=True)
class Level2:
    """A table that has been read, with its label if it has one."""

    path: str
    columns: tuple[Column, ...]
    values: dict[str, Floats]  # by name, in the order of the file; NaN where invalid
    label: pds3.Block | None
    label_error: InputError | None  # a label only adds to what the table says
    has_label_checksum: bool  # it is still the table that the label was written for

    @property
    def is_ranging(self) -> bool:
        return len(self.columns) == _RANGING_WIDTH


def is_ranging(head: Text) -> bool:
    """Return whether a file begins like a ranging table."""
    lines = map(_normalised, head.lines)
    return len(next((line for line in lines if _ROW.match(line)), "").split()) == _RANGING_WIDTH


def read(path: str) -> Level2:
    """Read a ranging or a calibration table; the number of columns shows which it is."""
    given = text.read(path, limits.PRODUCT_BYTES)
    table = Text(path, [_normalised(line) for line in given.lines])
    indices = _row_indices(table)
    width = len(table.lines[indices[0]].split())
    if _is_cut(table, indices, width):
        raise table.truncated("its last row is not whole")
    wanted: dict[str, tuple[int, Kind]] = {
        f"column {position + 1}": (position, "time" if position == 1 else "reading")
        for position in range(width)
    }
    series = list(text.read_columns(table, indices, width, wanted).values())
    fourth = "ephemeris_seconds" if (series[3] > _LEAST_EPHEMERIS_S).any() else "mjd2000"
    columns = columns_of(width == _CALIBRATION_WIDTH, fourth, 1)

    label, label_error = None, None
    try:
        if label_path := pds3.label_beside(path):
            label = pds3.read(text.read(label_path))
    except InputError as error:
        label_error = error
    for number, values in enumerate(series[_FIRST_MEASURED - 1 :], _FIRST_MEASURED):
        constants = [_SHORT_CONSTANT, *_stated_constants(label, number, width)]
        values[(values <= _HIGHEST_LONG_CONSTANT) | np.isin(values, constants)] = np.nan
    checksum = md5("\r\n".join(given.lines).encode())
    is_described = label is not None and label.get("MD5_CHECKSUM").lower() == checksum
    by_name = {column.name: values for column, values in zip(columns, series, strict=True)}
    return Level2(path, columns, by_name, label, label_error, is_described)


def _normalised(line: str) -> str:
    """Return the line with white space between its fields, and NaN for an empty field."""
    if "T" in line and not line.strip("0123456789 .:T-"):  # as we write it
        return line
    if ";" in line:  # a spreadsheet that separates by semicolons may have decimal commas
        line = line.replace(",", ".").replace(";", ",")
    line = line.replace('"', " ")
    if "," in line:
        fields = [field.strip() or "nan" for field in line.split(",")]
        if fields[_RANGING_WIDTH:] == ["nan"]:  # a comma after the last field
            fields.pop()
        line = " ".join(fields) if line.strip(", ") else ""
    line = _FORTRAN_EXPONENT.sub("e", _DATE_AND_CLOCK.sub("T", line))
    return _NO_VALUE.sub("nan", line)


def _row_indices(table: Text) -> list[int]:
    """Return the indices of the data rows, without headings and comments."""
    remedy = "Give a Level 2 table: RGX, RGS, RCX or RCS."
    first = next((i for i, line in enumerate(table.lines) if _ROW.match(line)), None)
    if first is None:
        raise table.error(0, "no row begins with a sample number and a time", remedy)
    # A heading has no time in its second field: this is a first row whose number is damaged.
    while first and _LIKE_A_ROW.match(table.lines[first - 1]):
        first -= 1
    if (count := len(table.lines[first].split())) not in (_RANGING_WIDTH, _CALIBRATION_WIDTH):
        cause = f"a Level 2 ranging table has 13 columns, or 7, and this has {count}"
        raise table.error(first, cause, remedy)
    lines = enumerate(table.lines[first:], first)
    return [i for i, line in lines if line.strip() and not line.lstrip().startswith("#")]


def _is_cut(table: Text, indices: list[int], width: int) -> bool:
    """Return whether the last row is truncated.

    Where the rows differ in length, only missing fields show that the last is cut short.
    """
    if len(indices) > 2 and len({len(table.lines[index]) for index in indices[:-1]}) == 1:
        return text.is_cut(table, indices, width)
    return len(table.lines[indices[-1]].split()) < width


def _stated_constants(label: pds3.Block | None, number: int, width: int) -> list[float]:
    """Return the invalid and missing constants that the label gives for a column."""
    if not label or len(label.columns()) != width:
        return []
    constants = []
    for key in ("INVALID_CONSTANT", "MISSING_CONSTANT"):
        with contextlib.suppress(ValueError):
            constants.append(float(label.columns()[number - 1].get(key)))
    return constants
