"""Where products lie in an output folder or a volume. Nothing heavy is imported."""

import os
import posixpath
import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from ifms_range import storage
from ifms_range.files import Signature, absolute, signature, unreadable

RANGING, CALIBRATION = "DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG", "CALIB/CLOSED_LOOP/IFMS/RCL"
UNLABELLED = "EXTRAS/RANGING"  # only in a volume: PDS3 wants a label for all that is in DATA
ANCILLARY = "EXTRAS/ANCILLARY"
FAILURES, WAITING = "failures", f"{storage.HIDDEN}/waiting"
DECISIONS = "decided"  # the name under which `decisions` keeps its state
SUMMARY, PAGE, REPLACED = "summary", "index.html", "replaced"

# The folders that some layout uses, as patterns for each level.
_DAY, _LOGS = r"\d{4}/\d{3}", rf"{ANCILLARY}/[^/]+/LOGFILES"
_PRODUCT = re.compile(r"[A-Z]\d\dICL\dL02_RG[XS]_\d{9}_\d\d")


class Folders(NamedTuple):
    ranging: str  # for the ranging table and its extras
    calibration: str
    log: str


def folders(layout: str, day: date, instrument_id: str | None) -> Folders:
    if layout == "archive":
        return Folders(RANGING, CALIBRATION, logs_folder(instrument_id))
    folder = f"{day:%Y/%j}" if layout == "daily" else ""
    return Folders(folder, folder, folder)


def logs_folder(instrument_id: str | None) -> str:
    return f"{ANCILLARY}/{instrument_id or 'IFMS'}/LOGFILES"


def name_in_a_volume(name: str) -> str:
    """Return a file's name with its extension cut to the three characters that PDS3 allows."""
    stem, extension = posixpath.splitext(name)
    return stem + extension[:4]


def places_in_a_volume(name: str, of_a_calibration: bool) -> list[str]:
    """Return where a volume may have a product: up to 0.3.0, extensions were not cut."""
    place = in_a_volume(name, of_a_calibration)
    return [place, posixpath.join(posixpath.dirname(place), name)]


def in_a_volume(name: str, of_a_calibration: bool) -> str:
    """The place of any product but a log."""
    if not name.endswith((".TAB", ".LBL", ".xml")):
        return f"{UNLABELLED}/{name_in_a_volume(name)}"
    return f"{CALIBRATION if of_a_calibration else RANGING}/{name}"


def is_ranging(path: str, suffix: str) -> bool:
    """Whether a file is named as a pass's file with that ending is."""
    name = os.path.basename(path)
    return name.endswith(suffix) and bool(_PRODUCT.fullmatch(name.removesuffix(suffix)))


def is_place_of_log(log: str, table: str) -> bool:
    """Whether the layout that put a ranging table in one place puts its log in the other."""
    folder, name = posixpath.split(table.removesuffix(".TAB"))
    wanted = _LOGS if folder == RANGING else re.escape(folder)
    in_folder = re.fullmatch(wanted, posixpath.dirname(log))
    return bool(in_folder) and posixpath.basename(log) == f"{name}.LOG"


def root_of(log: str, layout: str) -> str:
    """The output folder that a log lies in, or the log's own if it has been moved."""
    below = {"archive": f"/{_LOGS}$", "daily": f"/{_DAY}$"}
    return re.sub(below.get(layout, "$"), "", posixpath.dirname(log)) or "/"


def archive_root(path: str) -> str | None:
    """The folder above the archive's own, if a file lies in one of those."""
    below = "|".join((RANGING, CALIBRATION, UNLABELLED, _LOGS))
    match = re.fullmatch(f"(.*)/({below})", os.path.dirname(absolute(path)), re.S)
    return (match[1] or "/") if match else None


def scan(directory: str) -> dict[str, Signature]:
    """The files in the places where some layout puts them, by their paths within the folder.

    A backup or a trial in another subfolder is not ours to count, and is never entered.
    """
    places = ["", RANGING, CALIBRATION, FAILURES, WAITING]
    for year in _subfolders(directory, "", r"\d{4}"):
        places += _subfolders(directory, year, r"\d{3}")
    places += [f"{team}/LOGFILES" for team in _subfolders(directory, ANCILLARY, ".+")]
    return {
        posixpath.join(place, entry.name): signature(entry.path)
        for place in places
        for entry in _entries(directory, place)
        if os.path.isfile(entry)
    }


def _subfolders(directory: str, place: str, pattern: str) -> list[str]:
    named = (each for each in _entries(directory, place) if re.fullmatch(pattern, each.name))
    return [posixpath.join(place, each.name) for each in named if os.path.isdir(each)]


def _entries(directory: str, place: str) -> Iterator[os.DirEntry[str]]:
    path = os.path.join(directory, place)
    try:
        with os.scandir(path) as entries:
            yield from sorted(entries, key=lambda entry: entry.name)
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:  # its products must not seem to be absent
        raise unreadable(path, error) from error
