"""Put a volume in place. Its index leaves first and arrives last, so only a whole one has it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ifms_range import locks, storage
from ifms_range.errors import OutputError
from ifms_range.formats import pds3, pds3_volume, pds4_collection, table
from ifms_range.formats.pds3_volume import CHECKSUMS, INDEX
from ifms_range.options.models import Options
from ifms_range.paths import md5
from ifms_range.stages.output import descriptions, layout, ownership
from ifms_range.tasks.volume import contents
from ifms_range.tasks.volume.check import UNFINISHED, files_of
from ifms_range.tasks.volume.contents import Contents
from ifms_range.version import SOFTWARE, VERSION

_LOCK = "volume"
_TABLES = [f"{stem}{ending}" for stem in (CHECKSUMS, INDEX) for ending in (".TAB", ".LBL")]


@dataclass(frozen=True)
class Delivered:
    contents: Contents
    to_supply: list[str]


def deliver(options: Options, folder: str, with_suspect: bool, force: bool) -> Delivered:
    """Files that the engineer has added stay, and are listed in the checksums."""
    folder = os.path.abspath(folder)
    ends = [os.path.realpath(each) for each in (folder, options.output.directory)]
    if os.path.commonpath(ends) in ends:
        raise OutputError("is not apart from the output folder", "Choose another DIR.", folder)
    found = contents.gather(options, with_suspect)
    note = " ".join([descriptions.SIGNATURE, *descriptions.origin_notes(found.simulated)])
    collection = pds4_collection.render([*found.members.values()], note) if found.members else {}

    locks.sweep(folder)
    with locks.lock(folder, _LOCK):
        present = files_of(folder)
        ours = set(_ours(folder, present))
        _refuse_others(
            folder,
            set(present) - ours,
            {*found.sources, *collection, *_TABLES},
            bool(ours) or not present,
            force,
        )
        _write(
            folder, {UNFINISHED: f"This volume is not whole. Run deliver again.\n{note}\n".encode()}
        )
        # A table leaves before its label and arrives after it, so none is ever left unsigned.
        for place in sorted(
            ours - {UNFINISHED}, key=lambda p: (p not in _TABLES, not _is_table(p))
        ):
            _remove(folder, place)
        staged = os.path.join(locks.stage(folder, _LOCK), "copy")
        for place in sorted(found.sources, key=lambda place: (_is_table(place), place)):
            _copy(found.sources[place], staged, os.path.join(folder, place))

        keywords = _keywords(found)
        rows = [found.rows[place] for place in sorted(found.rows)]
        _write(folder, dict(reversed(collection.items())))
        made = pds3_volume.index(rows, keywords, note)
        sums = {
            p: md5(os.path.join(folder, p))
            for p in files_of(folder)
            if p not in (UNFINISHED, *_TABLES)
        }
        sums |= {place: table.md5(content) for place, content in made.items()}
        _write(folder, made | pds3_volume.checksums(sums, keywords, note))
        _remove(folder, UNFINISHED)
    return Delivered(found, list(contents.still_to_supply(found, folder)))


def _is_table(place: str) -> bool:
    return place.endswith((".TAB", ".csv"))


def _ours(folder: str, places: list[str]) -> Iterator[str]:
    """Those that a delivery wrote. An output folder's or an archive's files are never these."""
    if not any(ownership.is_signed(os.path.join(folder, p)) for p in (UNFINISHED, f"{INDEX}.LBL")):
        return
    folders = (layout.RANGING, layout.CALIBRATION, layout.UNLABELLED)
    for place in places:
        stem, above = os.path.splitext(place)[0], os.path.dirname(place)
        is_made = place in (UNFINISHED, *_TABLES) or place.startswith("collection_")
        label = (
            f"{stem}.{'xml' if place.endswith('.csv') else 'LBL'}" if _is_table(place) else place
        )
        if (is_made or above in folders or above.endswith("/LOGFILES")) and ownership.is_signed(
            os.path.join(folder, label)
        ):
            yield place


def _refuse_others(
    folder: str, others: set[str], wanted: set[str], is_a_volume: bool, force: bool
) -> None:
    if odd := sorted(place for place in others if not (place.isascii() and place.isprintable())):
        raise OutputError(
            "has a name that a PDS3 volume cannot list", "Rename it.", os.path.join(folder, odd[0])
        )
    if not (force or is_a_volume):
        cause = "is not empty, and is no volume that ifms-range wrote"
        raise OutputError(cause, "Choose a new folder, or use --force to deliver into it.", folder)
    if not force and (taken := sorted(others & wanted)):
        cause = "exists, and ifms-range did not write it"
        raise OutputError(cause, "Move it away, or use --force.", os.path.join(folder, taken[0]))


def _keywords(found: Contents) -> pds3.Keywords:
    """No time of its own, so that the same products give the same volume."""
    distinct = {
        key: sorted({row[key] for row in found.rows.values()})
        for key in ("VOLUME_ID", "DATA_SET_ID")
    }
    return {
        **{key: values if values[1:] else values[0] for key, values in distinct.items()},
        "SOFTWARE_NAME": SOFTWARE,
        "SOFTWARE_VERSION_ID": VERSION,
    }


def _write(folder: str, files: dict[str, bytes]) -> None:
    if files:
        storage.publish(folder, _LOCK, files, lambda _: True)


def _copy(source: str, staged: str, path: str) -> None:
    with locks.writing(path):
        shutil.copyfile(source, staged)
        with open(staged, "rb") as file:
            os.fsync(file.fileno())
        os.makedirs(os.path.dirname(path), exist_ok=True)
        os.replace(staged, path)


def _remove(folder: str, place: str) -> None:
    """And the folders that it leaves empty; the lock keeps the volume's own."""
    with locks.writing(path := os.path.join(folder, place)):
        os.unlink(path)
    with suppress(OSError):
        os.removedirs(os.path.dirname(path))
