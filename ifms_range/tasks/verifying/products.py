"""The tables that `verify` is asked for, each held to its log too, and how to mend a fault."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from ifms_range.checksums import sha256
from ifms_range.errors import InputError
from ifms_range.formats import names
from ifms_range.options.extras import ENDINGS as EXTRA_ENDINGS
from ifms_range.options.extras import EXTRAS
from ifms_range.paths import absolute
from ifms_range.products import layout, locating, logs, ownership
from ifms_range.products.record import PassRecord
from ifms_range.tasks.verifying import tables
from ifms_range.tasks.volume import check
from ifms_range.walking import walk

_ENDINGS = (".LBL", ".LOG", *(extra.ending for extra in EXTRAS.values()))
_IN_A_VOLUME = tuple(layout.name_in_a_volume(f"_{each}")[1:] for each in _ENDINGS)
_ENDING = re.compile("|".join(f"{re.escape(each)}$" for each in _ENDINGS + _IN_A_VOLUME), re.I)


@dataclass(frozen=True)
class Checked:
    path: str  # of a table
    faults: list[str]  # the last ends with the remedy


class Verification:
    def __init__(self, paths: Iterable[str]) -> None:
        """Any file of a product stands for its table, a log for the tables that it lists, and
        a folder for all its ranging products."""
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
            faults = tables.faults(path)
            faults += _against_log(path, has_other_faults=bool(faults))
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
        listed = [locating.path_of(f, log_path) for f in record.products if f.path.endswith(".TAB")]
        for table in listed:
            self._listed_in.setdefault(absolute(table), log_path)
        return listed

    def _remedy(self, table: str) -> str:
        root = layout.archive_root(table)
        if root and check.is_volume(root):
            return check.remedy(root)
        if not (log_path := self._log_that_lists(table)):
            return "If it is ours, `ifms-range process OPTIONS.yaml --force` writes it again."
        command = f"ifms-range reprocess {shlex.quote(log_path)} --force"
        if all(os.path.exists(each.path) for each in logs.read(log_path).inputs):
            return f"Run `{command}` to write the product again."
        return (
            "Its inputs are no longer where its log has them. Restore the product from a copy;"
            f" or, with the inputs under DIR, run `{command} --search DIR`."
        )

    def _log_that_lists(self, table: str) -> str | None:
        """A calibration's name does not lead to a log, so the logs near it are read, once."""
        table, root = absolute(table), layout.archive_root(table)
        folders = {os.path.dirname(table)}
        if root:
            folders.update(locating.log_folders(root))
        if table not in self._listed_in:
            for folder in sorted(filter(os.path.isdir, folders - self._searched)):
                for path in sorted(entry.path for entry in os.scandir(folder)):
                    with suppress(InputError):
                        if layout.is_ranging(path, ".LOG"):
                            self._listed_by(logs.read(path), path)
            self._searched |= folders
        return self._listed_in.get(table)


def _is_product(path: str) -> bool:
    name = names.archive_name(path)
    is_ranging = name is not None and name.level == "L02" and name.content[:2] in ("RG", "RC")
    return is_ranging and path.upper().endswith((".TAB", ".LBL", ".LOG"))


def _table_of(member: str) -> str:
    """A mirror may serve the names in lower case."""
    if not _ENDING.search(member):
        return member
    folder, name = os.path.split(_ENDING.sub("", member))
    folder = folder.replace(layout.UNLABELLED, layout.RANGING)
    if member.upper().endswith(".LOG") and (root := layout.archive_root(member)):
        folder = os.path.join(root, layout.RANGING)
    spellings = (f"{name}.TAB", f"{name}.tab", f"{name.upper()}.TAB", f"{name.lower()}.tab")
    paths = [os.path.join(folder, each) for each in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def _against_log(table: str, has_other_faults: bool) -> list[str]:
    """Extras have no label, so the log's checksums vouch for them.

    A table and its label are held to the log only if they have shown no fault of their own.
    """
    stem = os.path.splitext(table)[0]
    if not (log_path := locating.log_of(stem)):
        extras = (stem + ending for ending in EXTRA_ENDINGS if os.path.exists(stem + ending))
        return [f"{extra} cannot be checked, since its log is missing" for extra in extras]
    faults = []
    try:
        # Beside a label of ours, a log without our mark has lost it: it is not the old program's.
        is_ours = ownership.is_signed(f"{stem}.LBL")
        record = logs.read(log_path) if is_ours else logs.read_if_ours(log_path)
        for file in record.products if record else []:
            if file.is_shared or (has_other_faults and file.path.endswith((".TAB", ".LBL"))):
                continue
            if not os.path.isfile(path := locating.path_of(file, log_path)):
                faults.append(f"{table}: {file.name}, which its log lists, is missing")
            elif sha256(path) != file.sha256:
                faults.append(f"{table}: {file.name} does not have the checksum that its log lists")
    except InputError as error:
        faults.append(f"{error.place}{error.cause}")
    return faults
