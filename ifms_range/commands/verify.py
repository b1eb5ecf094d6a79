"""Check Level 2 tables against their labels, their logs and themselves, and give a remedy."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Mask
from ifms_range.commands import volume
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.files import absolute, sha256, unreadable, walk
from ifms_range.formats import level2, names, pds3, text
from ifms_range.formats.level2 import Level2
from ifms_range.formats.table import md5
from ifms_range.options.models import EXTRAS, SUFFIXES
from ifms_range.store import layout, logs, ownership
from ifms_range.store.manifest import PassRecord

_PRODUCT_SUFFIXES = (".LBL", ".LOG", *(extra.suffix for extra in EXTRAS.values()))
_IN_A_VOLUME = tuple(layout.name_in_a_volume(f"_{each}")[1:] for each in _PRODUCT_SUFFIXES)
_SUFFIX = re.compile(
    "|".join(f"{re.escape(each)}$" for each in _PRODUCT_SUFFIXES + _IN_A_VOLUME), re.I
)


@dataclass(frozen=True)
class Checked:
    path: str  # of a table
    faults: list[str]  # the last ends with the remedy


class Verification:
    """The tables to verify. Iterating over it checks them one at a time."""

    def __init__(self, paths: Iterable[str]) -> None:
        """Find the tables that the paths refer to.

        A product's file refers to its table, a log to the tables that it lists, and a folder to all
        its ranging products.
        """
        self._tables: dict[str, str] = {}  # as they were given, by their absolute paths
        self._listed_in: dict[str, str] = {}  # a log that lists each, likewise
        self._searched: set[str] = set()  # the folders whose logs have been read for that
        for path in paths:
            members = [path]
            if os.path.isdir(path):
                members = sorted(filter(_is_product, walk(path)))
            tables_here = [table for member in members for table in self._tables_of(member, path)]
            if not tables_here:
                raise InputError("holds no Level 2 ranging product", "Check the folder.", path)
            for table in tables_here:
                self._tables.setdefault(absolute(table), table)

    def __iter__(self) -> Iterator[Checked]:
        for path in sorted(self._tables.values()):
            faults = table_faults(path)
            faults += _check_log(path, has_other_faults=bool(faults))
            if faults:
                faults[-1] = f"{faults[-1].rstrip('.')}. {self._remedy(path)}"
            yield Checked(path, faults)

    def _tables_of(self, member: str, given: str) -> list[str]:
        if not member.upper().endswith(".LOG"):
            return [_table_of(member)]
        try:
            record = logs.read_if_ours(member)
        except InputError:  # the check of its table says so
            return [_table_of(member)]
        if record is None:  # the old program's logs are no reason to expect a table
            return [_table_of(member)] if member == given else []
        return self._listed_by(record, member)

    def _listed_by(self, record: PassRecord, log_path: str) -> list[str]:
        listed = [logs.path_of(f, log_path) for f in record.products if f.path.endswith(".TAB")]
        for table in listed:
            self._listed_in.setdefault(absolute(table), log_path)
        return listed

    def _remedy(self, table: str) -> str:
        root = layout.archive_root(table)
        if root and volume.is_volume(root):
            return volume.remedy(root)
        if not (log_path := self._log_that_lists(table)):
            return (
                "If ifms-range wrote it, `ifms-range process OPTIONS.yaml --force` writes it again."
            )
        command = f"ifms-range reprocess {shlex.quote(log_path)} --force"
        if all(os.path.exists(each.path) for each in logs.read(log_path).inputs):
            return f"Run `{command}` to write the product again."
        return (
            "Its inputs are no longer at the paths in its log. Restore the product from a copy; or,"
            f" with the inputs under DIR, run `{command} --search DIR`."
        )

    def _log_that_lists(self, table: str) -> str | None:
        """Return the path of a log that lists this table, or None.

        A calibration table's name does not identify a log, so the nearby logs are read, once each.
        """
        table, root = absolute(table), layout.archive_root(table)
        folders = {os.path.dirname(table)}
        if root:
            folders.update(logs.log_folders(root))
        if table not in self._listed_in:
            for folder in sorted(filter(os.path.isdir, folders - self._searched)):
                for path in sorted(entry.path for entry in os.scandir(folder)):
                    with suppress(InputError):
                        if layout.is_ranging(path, ".LOG"):
                            self._listed_by(logs.read(path), path)
            self._searched |= folders
        return self._listed_in.get(table)


def table_faults(path: str) -> list[str]:
    """Return the faults found in a table and its labels; empty if there are none."""
    try:
        product = level2.read(path)
        if product.label_error:
            raise product.label_error
        content = Path(path).read_bytes()
    except InputError as error:
        return [f"{error.place}{error.cause}"]
    except OSError as error:
        return [f"{path}: {unreadable(path, error).cause}"]
    found = ["it has no label beside it"]
    if product.label:
        found = list(_check_label(path, content, product, product.label))
    if (pds4_label := Path(path).with_suffix(".xml")).is_file():
        found += _check_pds4_label(pds4_label, content)
    return [f"{path}: {fault}" for fault in (*found, *_check_consistency(product))]


def _check_label(path: str, content: bytes, product: Level2, label: pds3.Block) -> Iterator[str]:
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
        yield (
            f"line {uneven[0]} and {len(uneven) - 1} more do not have the record's width, ending in"
            " CRLF"
        )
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


def _check_pds4_label(label: Path, content: bytes) -> Iterator[str]:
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
    """Yield a fault for each column of the label that does not span exactly one field per row."""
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
        own_bytes = (within == number).sum()
        holds_another, lacks_a_part = (
            np.count_nonzero(within) > own_bytes,
            (field == number).sum() > own_bytes,
        )
        if holds_another or lacks_a_part:
            yield f"START_BYTE and BYTES of {column.get('NAME')} do not hold column {number}"


def _check_consistency(product: Level2) -> Iterator[str]:
    """Yield a fault for each relation between the table's columns or rows that does not hold."""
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


def _is_product(path: str) -> bool:
    name = names.archive_name(path)
    is_ranging = name is not None and name.level == "L02" and name.content[:2] in ("RG", "RC")
    return is_ranging and path.upper().endswith((".TAB", ".LBL", ".LOG"))


def _table_of(member: str) -> str:
    """Return the path of the table to which a product's file belongs, in upper or lower case."""
    if not _SUFFIX.search(member):
        return member
    folder, name = os.path.split(_SUFFIX.sub("", member))
    folder = folder.replace(layout.UNLABELLED, layout.RANGING)
    if member.upper().endswith(".LOG") and (root := layout.archive_root(member)):
        folder = os.path.join(root, layout.RANGING)
    spellings = (f"{name}.TAB", f"{name}.tab", f"{name.upper()}.TAB", f"{name.lower()}.tab")
    paths = [os.path.join(folder, each) for each in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def _check_log(table: str, has_other_faults: bool) -> list[str]:
    """Return the faults from comparing a product's files with the checksums in its log.

    This is the only check of the extras, which have no label. A table and its label are compared
    only if they have no other fault.
    """
    stem = os.path.splitext(table)[0]
    if not (log_path := logs.log_of(stem)):
        extras = (stem + suffix for suffix in SUFFIXES if os.path.exists(stem + suffix))
        return [f"{extra} cannot be checked, since its log is missing" for extra in extras]
    faults = []
    try:
        # Beside a label of ours, a log without our mark has lost it: it is not the old program's.
        is_ours = ownership.is_signed(f"{stem}.LBL")
        record = logs.read(log_path) if is_ours else logs.read_if_ours(log_path)
        for file in record.products if record else []:
            if file.is_shared or (has_other_faults and file.path.endswith((".TAB", ".LBL"))):
                continue
            if not os.path.isfile(path := logs.path_of(file, log_path)):
                faults.append(f"{table}: {file.name}, which its log lists, is missing")
            elif sha256(path) != file.sha256:
                faults.append(f"{table}: {file.name} does not have the checksum that its log lists")
    except InputError as error:
        faults.append(f"{error.place}{error.cause}")
    return faults
