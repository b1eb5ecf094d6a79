"""The Level 2 tables: their columns (SPEC-2720, SPEC-2740, SPEC-2741), and reading them back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.formats import pds3, rows, text
from ifms_range.formats.rows import Kind
from ifms_range.formats.table import INVALID, Column
from ifms_range.formats.text import Text


def _seconds(name: str, description: str, may_be_invalid: bool = True) -> Column:
    return Column(name, "real", 17, description, 9, "s", may_be_invalid)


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
        " Z-correction and the plasma. It still holds the troposphere and the Shapiro delay.",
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


def columns(calibration: bool, time_column: str, count: int) -> tuple[Column, ...]:
    """The columns of an RCX or RCS table, or else of an RGX or RGS table, of `count` rows."""
    number = replace(_NUMBER, width=max(_NUMBER.width, len(str(count))))
    rest = _CALIBRATION if calibration else _RANGING
    return (number, _TIME, _DAY_OF_YEAR, _FOURTH[time_column], *rest)


@dataclass(frozen=True)
class Level2:
    columns: tuple[Column, ...]
    values: dict[str, NDArray[Any]]  # NaN where the table has the invalid constant
    label: pds3.Block | None


def read(table: Text) -> Level2:
    """A ranging or calibration table, told apart by the number of its columns."""
    label_path = pds3.label_beside(table.path)
    label = pds3.read(text.read(label_path)) if label_path else None
    indices = [i for i, line in enumerate(table.lines) if line.strip()]
    fields = table.first_line().split()
    if len(fields) not in (4 + len(_RANGING), 4 + len(_CALIBRATION)):
        cause = f"a Level 2 ranging table has 13 columns, or 7, and this has {len(fields)}"
        raise table.error(
            indices[0] if indices else 0, cause, "Give an RGX, RGS, RCX or RCS table."
        )
    # Days are printed with ten decimals and ephemeris seconds with six.
    in_seconds = len(fields[3].partition(".")[2]) == _FOURTH["ephemeris_seconds"].decimals
    layout = columns(len(fields) == 7, "ephemeris_seconds" if in_seconds else "mjd2000", 1)
    wanted: dict[str, tuple[int, Kind]] = {
        column.name: (place, "time" if column.kind == "time" else "number")
        for place, column in enumerate(layout)
    }
    if rows.is_cut(table, indices, len(layout)):
        raise table.truncated("its last row is not whole")
    values = rows.read_columns(table, indices, len(layout), wanted)
    for column in layout:
        if column.may_be_invalid:
            values[column.name][values[column.name] == float(INVALID)] = np.nan
    return Level2(layout, values, label)
