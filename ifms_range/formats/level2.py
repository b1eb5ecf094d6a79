"""The Level 2 tables' columns (SPEC-2720, SPEC-2740, SPEC-2741)."""

import re
from dataclasses import replace

from ifms_range.formats.table import Column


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
        " Z-correction and the plasma. It still holds the troposphere and the Shapiro delay. It"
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


def columns(calibration: bool, time_column: str, count: int) -> tuple[Column, ...]:
    """The columns of an RCX or RCS table, or else of an RGX or RGS table, of `count` rows."""
    number = replace(_NUMBER, width=max(_NUMBER.width, len(str(count))))
    rest = _CALIBRATION if calibration else _RANGING
    return (number, _TIME, _DAY_OF_YEAR, _FOURTH[time_column], *rest)


RANGING_COLUMNS = dict(enumerate(columns(False, "mjd2000", 1), 1))  # by number


def withheld_note(rows: str) -> str:
    """Return the sentence of a label's NOTE. `rows` begins with their count, as in "5 of 60"."""
    return f"Withheld, with columns 7 and 12 invalid: {rows}."


def withheld_count(note: str) -> int:
    """Return the number of withheld rows that a label's NOTE states."""
    stated = re.search(r"Withheld, with columns 7 and 12 invalid: (\d{1,9}) of", note)
    return int(stated[1]) if stated else 0
