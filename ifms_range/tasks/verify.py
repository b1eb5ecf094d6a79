"""Check a product against its labels, its log and itself."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ifms_range import limits, timescale
from ifms_range.arrays import Mask
from ifms_range.checksums import sha256
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.formats import level2, log, names, pds3, text
from ifms_range.formats.level2 import Level2
from ifms_range.formats.table import md5
from ifms_range.paths import match_case, unreadable, walk
from ifms_range.products import layout
from ifms_range.tasks.volume import check

_ENDING = re.compile(r"(_NP)?(_TDM)?\.(TAB|LBL|LOG|XML|ECSV|TDM|HTML)$", re.I)


def tables_in(paths: Iterable[str]) -> list[str]:
    """Any file of a product stands for its table. A folder stands for all its ranging products."""
    tables: dict[str, None] = {}
    for path in paths:
        members = [path]
        if os.path.isdir(path):
            members = [each for each in sorted(walk(path)) if _is_product(each)]
            if not members:
                raise InputError("holds no Level 2 ranging product", "Check the folder.", path)
        elif path.upper().endswith(".LOG"):
            members = _products_of(path) or members
        for member in members:
            table = _ENDING.sub(".TAB", member).replace(layout.UNLABELLED, layout.RANGING)
            tables[
                table if os.path.exists(table) else match_case(os.path.abspath(table)) or table
            ] = None
    return list(tables)


def _products_of(log_path: str) -> list[str]:
    """In the archive layout, a log's tables lie in other folders."""
    content = log.read(text.read(log_path))
    root = layout.root_of(
        os.path.abspath(log_path), str(content.values(log.OPTIONS).get("output.layout"))
    )
    listed = content.listed(log.PRODUCT_SUMS)
    if volume := _volume_of(log_path):
        return [
            os.path.join(volume, layout.in_a_volume(os.path.basename(each.path))) for each in listed
        ]
    return [os.path.join(root, each.path) for each in listed]


def _root_of(path: str) -> str:
    """The folder above the archive's own, or else the file's."""
    below = "|".join((layout.RANGING, layout.UNLABELLED, layout.logs_folder(r"\w+")))
    return re.sub(f"/({below})$", "", os.path.dirname(os.path.abspath(path)))


def _volume_of(path: str) -> str | None:
    return root if check.is_volume(root := _root_of(path)) else None


def _against_log(path: str) -> Iterator[str]:
    """Extras have no label, so the log's checksums vouch for them."""
    stem, root = Path(path).stem, Path(_root_of(path))
    logs = [Path(path).with_suffix(".LOG"), *root.glob(f"{layout.logs_folder('*')}/{stem}.LOG")]
    if not (log_path := next(filter(Path.is_file, logs), None)):
        extras = (each.name for each in Path(path).parent.glob(f"{stem}*"))
        for name in sorted(
            each for each in extras if each.endswith((".ECSV", ".TDM", ".XML", ".HTML"))
        ):
            yield f"{name} cannot be checked, since its log is missing"
        return
    for each in log.read(text.read(log_path)).listed(log.PRODUCT_SUMS):
        name = os.path.basename(each.path)
        if name.startswith(stem) and not name.endswith((".TAB", ".LBL")):
            places = (Path(path).with_name(name), root / layout.in_a_volume(name))
            if not (extra := next(filter(Path.is_file, places), None)):
                yield f"{name}, which its log lists, is missing"
            elif sha256(extra) != each.sha256:
                yield f"{name} does not have the checksum that its log lists"


def _is_product(path: str) -> bool:
    name = names.archive_name(path)
    is_ranging = name is not None and name.level == "L02" and name.content[:2] in ("RG", "RC")
    return is_ranging and path.upper().endswith((".TAB", ".LBL"))


def faults(path: str) -> list[str]:
    """What is wrong with a table; empty if nothing is."""
    try:
        product = level2.read(text.read(path, limits.PRODUCT_BYTES))
        content = Path(path).read_bytes()
        of_extras = list(_against_log(path))
    except InputError as error:
        return [str(error)]
    except OSError as error:
        return [str(unreadable(path, error))]
    found = ["it has no label beside it"]
    if product.label:
        found = list(_against_label(path, content, product, product.label))
    if (pds4_label := Path(path).with_suffix(".xml")).is_file():
        found += _against_pds4(pds4_label, content)
    return [f"{path}: {fault}" for fault in (*found, *of_extras, *_against_itself(product))]


def _against_label(path: str, content: bytes, product: Level2, label: pds3.Block) -> Iterator[str]:
    table = label.table()
    if table is None:
        yield "its label describes no table"
        return
    records = content.splitlines(keepends=True)
    time_s = product.values["UTC_TIME"]
    pointer = label.get(f"^{table.name}")
    if pointer.upper() != os.path.basename(path).upper():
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
    field = np.cumsum(starts, axis=1, dtype=np.uint8) * filled
    for number, column in enumerate(columns, 1):
        start = (column.integer("START_BYTE") or 1) - 1
        within = field[:, start : start + (column.integer("BYTES") or 0)]
        if (
            np.count_nonzero(within) != (within == number).sum()
            or (within == number).sum() != (field == number).sum()
        ):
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
