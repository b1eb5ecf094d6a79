"""Check a table against its labels and against itself."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import level2, level2_reader, pds3, text
from ifms_range.formats.level2_reader import Level2
from ifms_range.formats.table import md5
from ifms_range.paths import unreadable


def faults(path: str) -> list[str]:
    """What is wrong with a table; empty if nothing is."""
    try:
        product = level2_reader.read(path)
        if product.label_error:
            raise product.label_error
        content = Path(path).read_bytes()
    except InputError as error:
        return [f"{error.place}{error.cause}"]
    except OSError as error:
        return [f"{path}: {unreadable(path, error).cause}"]
    found = ["it has no label beside it"]
    if product.label:
        found = list(_against_label(path, content, product, product.label))
    if (pds4_label := Path(path).with_suffix(".xml")).is_file():
        found += _against_pds4(pds4_label, content)
    return [f"{path}: {fault}" for fault in (*found, *_against_itself(product))]


def _against_label(path: str, content: bytes, product: Level2, label: pds3.Block) -> Iterator[str]:
    table = label.table()
    if table is None:
        yield "its label describes no table"
        return
    records = content.splitlines(keepends=True)
    time_s = product.values["UTC_TIME"]
    pointer = label.get(f"^{table.name}")
    if pointer.upper() != Path(path).name.upper():
        yield f"its label points to {quoted(pointer)}"
    for block, key, actual in (
        (label, "FILE_RECORDS", len(records)),
        (table, "ROWS", len(records)),
        (table, "COLUMNS", len(product.columns)),
        (label, "RECORD_BYTES", len(records[0])),
        (table, "ROW_BYTES", len(records[0])),
    ):
        if block.integer(key) != actual:
            yield f"{key} is {block.get(key) or 'missing'} in the label, but {actual} in the table"
    uneven = [
        i
        for i, record in enumerate(records, 1)
        if len(record) != len(records[0]) or record[-2:] != b"\r\n"
    ]
    if uneven:
        yield f"line {uneven[0]} and {len(uneven) - 1} more are not of the record's width with CRLF"
    else:
        yield from _misplaced_columns(content, len(records), label.columns(), len(product.columns))
    for key, actual_s in (("START_TIME", time_s[0]), ("STOP_TIME", time_s[-1])):
        if not abs(timescale.parse([label.get(key)])[0] - actual_s) < 5e-4:
            yield (
                f"{key} is {label.get(key) or 'missing'} in the label, but"
                f" {timescale.iso(actual_s)} in the table"
            )
    if product.is_ranging and (withheld := level2.withheld_count(label.get("NOTE"))):
        invalid = int(np.isnan(product.values["CALIBRATED_TWLT"]).sum())
        if invalid not in (withheld, len(time_s)):  # an unknown delay makes every row invalid
            yield f"its label says that {withheld} rows are withheld, but column 7 lacks {invalid}"
    stated = label.get("MD5_CHECKSUM").lower()
    if stated != (checksum := md5(content)):
        yield (
            f"the MD5_CHECKSUM is {stated or 'missing'} in the label, but the table's checksum"
            f" is {checksum}"
        )


def _against_pds4(label: Path, content: bytes) -> Iterator[str]:
    source = " ".join(text.read(label).lines)
    for tag, actual in (
        ("md5_checksum", md5(content)),
        ("file_size", len(content)),
        ("records", content.count(b"\n")),
        ("record_length", content.find(b"\n") + 1),
    ):
        if set(re.findall(rf"<{tag}\b[^<>]*>\s*(\w*)", source)) != {str(actual)}:
            yield f"{tag} in {label.name} is not the table's, {actual}"


def _misplaced_columns(
    content: bytes, count: int, columns: list[pds3.Block], expected: int
) -> Iterator[str]:
    """Each column must hold one whole field of every row."""
    if len(columns) != expected:
        yield f"the label describes {len(columns)} columns, and the table has {expected}"
        return
    filled = np.frombuffer(content, dtype=np.uint8).reshape(count, -1) > ord(" ")
    starts = filled & ~np.roll(filled, 1, axis=1)
    # For each byte, the number of the field that it belongs to; zero for a blank.
    field = np.cumsum(starts, axis=1, dtype=np.uint8) * filled
    for number, column in enumerate(columns, 1):
        start = (column.integer("START_BYTE") or 1) - 1
        within = field[:, start : start + (column.integer("BYTES") or 0)]
        held = (within == number).sum()
        holds_another, lacks_a_part = (
            np.count_nonzero(within) > held,
            (field == number).sum() > held,
        )
        if holds_another or lacks_a_part:
            yield f"START_BYTE and BYTES of {column.get('NAME')} do not hold column {number}"


def _against_itself(product: Level2) -> Iterator[str]:
    values = product.values
    time_s = values["UTC_TIME"]
    fourth = product.columns[3]
    is_days = fourth.unit == "day"
    in_fourth = (
        timescale.fractional_days(time_s) if is_days else timescale.ephemeris_seconds(time_s)
    )
    checks: list[tuple[Mask, str]] = [
        (
            values["SAMPLE_NUMBER"] != np.arange(1, len(time_s) + 1),
            "the sample number is out of sequence",
        ),
        (np.diff(time_s, prepend=-np.inf) <= 0, "the times are not in order"),
        # The ISO time is rounded to a millisecond, which is 1.2e-8 days.
        (
            np.abs(values["DAY_OF_YEAR"] - timescale.day_of_year(time_s)) > 1e-7,
            "column 3 is not the time of column 2",
        ),
        (
            np.abs(values[fourth.name] - in_fourth) > (1e-7 if is_days else 1e-3),
            "column 4 is not the time of column 2",
        ),
    ]
    if "RESIDUAL" in values:
        difference_s = values["CALIBRATED_TWLT"] - values["PREDICTED_TWLT"]
        agrees = np.isclose(difference_s, values["RESIDUAL"], rtol=0, atol=0.5e-9, equal_nan=True)
        checks.append((~agrees, "column 12 is not column 7 minus column 11"))
    else:  # both columns are rounded to a nanosecond
        off_s = np.abs(values["MEAN_EQUIPMENT_DELAY"] - values["EQUIPMENT_DELAY"].mean())
        checks.append((off_s > 1.001e-9, "column 5 is not the mean of column 6"))
    for wrong, fault in checks:
        if wrong.any():
            yield f"line {wrong.argmax() + 1}: {fault} ({wrong.sum()} of {len(wrong)} rows)"
