"""Define the paths of products in an output folder and in an archive volume."""

import os
import posixpath
import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from ifms_range import storage
from ifms_range.files import Signature, absolute, signature, unreadable
from ifms_range.formats import names

RANGING, CALIBRATION = names.RANGING, "CALIB/CLOSED_LOOP/IFMS/RCL"
UNLABELLED = "EXTRAS/RANGING"  # only in a volume: PDS3 wants a label for all that is in DATA
ANCILLARY = "EXTRAS/ANCILLARY"
FAILURES, WAITING = "failures", f"{storage.HIDDEN}/waiting"
DECISIONS = "decided"  # the name under which `decisions` keeps its state
SUMMARY, PAGE, REPLACED = names.SUMMARY, names.PAGE, "replaced"

# The folders that some layout uses, as patterns for each level.
_DAY, _LOGS = r"\d{4}/\d{3}", rf"{ANCILLARY}/[^/]+/LOGFILES"
_PRODUCT = re.compile(r"[A-Z]\d\dICL\dL02_RG[XS]_\d{9}_\d\d")


class Folders(NamedTuple):
    """The folders of a pass's files, relative to the output folder."""

    ranging: str  # for the ranging table and its extras
    calibration: str
    log: str


def folders(layout: str, day: date, instrument_id: str | None) -> Folders:
    """Return the folders that a layout gives to a pass of this day."""
    folder = names.ranging_folder(layout, day)
    if layout == "archive":
        return Folders(folder, CALIBRATION, logs_folder(instrument_id))
    return Folders(folder, folder, folder)


def logs_folder(instrument_id: str | None) -> str:
    return f"{ANCILLARY}/{instrument_id or 'IFMS'}/LOGFILES"


def name_in_a_volume(name: str) -> str:
    """Return a file's name with its extension cut to the three characters that PDS3 allows."""
    stem, extension = posixpath.splitext(name)
    return stem + extension[:4]


def places_in_a_volume(name: str, of_a_calibration: bool) -> list[str]:
    """Return the paths that a product may have in a volume. Up to 0.3.0, suffixes were not cut."""
    relative = in_a_volume(name, of_a_calibration)
    return [relative, posixpath.join(posixpath.dirname(relative), name)]


def in_a_volume(name: str, of_a_calibration: bool) -> str:
    """Return the path in a volume of any product file but a log."""
    if not name.endswith((".TAB", ".LBL", ".xml")):
        return f"{UNLABELLED}/{name_in_a_volume(name)}"
    return f"{CALIBRATION if of_a_calibration else RANGING}/{name}"


def is_ranging(path: str, suffix: str) -> bool:
    """Return whether a file has the name of a Level 2 ranging product, with this suffix."""
    name = os.path.basename(path)
    return name.endswith(suffix) and bool(_PRODUCT.fullmatch(name.removesuffix(suffix)))


def is_log_of_table(log: str, table: str) -> bool:
    """Return whether some layout puts a ranging table and its log at these two paths."""
    folder, name = posixpath.split(table.removesuffix(".TAB"))
    wanted = _LOGS if folder == RANGING else re.escape(folder)
    in_folder = re.fullmatch(wanted, posixpath.dirname(log))
    return bool(in_folder) and posixpath.basename(log) == f"{name}.LOG"


def root_of(log: str, layout: str) -> str:
    """Return the output folder that holds a log, or the log's own folder if it has been moved."""
    below = {"archive": f"/{_LOGS}$", "daily": f"/{_DAY}$"}
    return re.sub(below.get(layout, "$"), "", posixpath.dirname(log)) or "/"


def archive_root(path: str) -> str | None:
    """Return the root of the archive layout that a file lies in, or None."""
    below = "|".join((RANGING, CALIBRATION, UNLABELLED, _LOGS))
    match = re.fullmatch(f"(.*)/({below})", os.path.dirname(absolute(path)), re.S)
    return (match[1] or "/") if match else None


def scan(directory: str) -> dict[str, Signature]:
    """Return the files in the folders that any layout uses, by their relative paths.

    Other subfolders, such as a user's backup, are never entered.
    """
    searched = ["", RANGING, CALIBRATION, FAILURES, WAITING]
    for year in _subfolders(directory, "", r"\d{4}"):
        searched += _subfolders(directory, year, r"\d{3}")
    searched += [f"{team}/LOGFILES" for team in _subfolders(directory, ANCILLARY, ".+")]
    return {
        posixpath.join(relative, entry.name): signature(entry.path)
        for relative in searched
        for entry in _entries(directory, relative)
        if os.path.isfile(entry)
    }


def _subfolders(directory: str, relative: str, pattern: str) -> list[str]:
    named = (each for each in _entries(directory, relative) if re.fullmatch(pattern, each.name))
    return [posixpath.join(relative, each.name) for each in named if os.path.isdir(each)]


def _entries(directory: str, relative: str) -> Iterator[os.DirEntry[str]]:
    path = os.path.join(directory, relative)
    try:
        with os.scandir(path) as entries:
            yield from sorted(entries, key=lambda entry: entry.name)
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:  # its products must not seem to be absent
        raise unreadable(path, error) from error
