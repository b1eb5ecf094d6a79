"""Put a volume in place. Its index leaves first and arrives last, so only a whole one has it.

A list in the volume has each file that a delivery wrote, with its checksum. No other file is ever
removed, and none is replaced without --force.
"""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ifms_range import locks, storage
from ifms_range.checksums import md5
from ifms_range.errors import OutputError
from ifms_range.excerpts import some_of
from ifms_range.formats import pds3, pds3_volume, pds4_collection, table, text
from ifms_range.formats.pds3_volume import CHECKSUMS, INDEX
from ifms_range.options.models import Options
from ifms_range.products import ownership
from ifms_range.stages.output import descriptions
from ifms_range.tasks.volume import contents
from ifms_range.tasks.volume.check import UNFINISHED, files_of
from ifms_range.tasks.volume.contents import Contents
from ifms_range.version import SOFTWARE, VERSION

_LOCK, _LIST = "volume", "EXTRAS/DELIVERED.TXT"
_TABLES = [f"{stem}{ending}" for stem in (CHECKSUMS, INDEX) for ending in (".TAB", ".LBL")]

Sums = dict[str, str]  # by place in the volume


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
    wanted = {place: md5(path) for place, path in found.sources.items()} | _sums(collection)

    locks.sweep(folder)
    with locks.lock(folder, _LOCK):
        present = {place: md5(os.path.join(folder, place)) for place in files_of(folder)}
        ours = _ours(folder, present)
        others = {place: present[place] for place in present.keys() - ours}
        _refuse_losses(folder, ours, others, wanted, found, force)
        _write(
            folder, {UNFINISHED: f"This volume is not whole. Run deliver again.\n{note}\n".encode()}
        )
        _write(folder, _listing({*ours.items(), *wanted.items()}, note))
        for place in (*_TABLES, *sorted(ours.keys() - wanted - {UNFINISHED, _LIST})):
            _remove(folder, place)
        staged = os.path.join(locks.stage(folder, _LOCK), "copy")
        for place, path in sorted(found.sources.items()):
            if present.get(place) != wanted[place]:
                _copy(path, staged, os.path.join(folder, place))

        keywords, rows = _keywords(found), [found.rows[place] for place in sorted(found.rows)]
        listing, index = _listing(wanted.items(), note), pds3_volume.index(rows, keywords, note)
        sums = others | wanted | _sums(listing | index)
        sums = {place: sums[place] for place in sums.keys() - {UNFINISHED, *_TABLES[:2]}}
        for files in (collection, listing, index | pds3_volume.checksums(sums, keywords, note)):
            _write(folder, files)
        _remove(folder, UNFINISHED)
    return Delivered(found, list(contents.still_to_supply(found, folder)))


def _sums(files: dict[str, bytes]) -> Sums:
    return {place: table.md5(content) for place, content in files.items()}


def _listing(sums: Iterable[tuple[str, str]], note: str) -> dict[str, bytes]:
    lines = [f"The files that deliver wrote, and may replace. {note}"]
    lines += [f"{checksum}  {place}" for place, checksum in sorted(sums)]
    return {_LIST: "".join(f"{line}\r\n" for line in lines).encode()}


def _ours(folder: str, present: Sums) -> Sums:
    """Those that a delivery wrote and nobody has changed, and those that each one writes anew."""
    marks = [
        place for place in (UNFINISHED, _LIST) if ownership.is_signed(os.path.join(folder, place))
    ]
    listed = set(text.read(os.path.join(folder, _LIST)).lines) if _LIST in marks else set()
    renewed = {*marks, *(_TABLES if _LIST in marks else ())}
    return {
        p: checksum
        for p, checksum in present.items()
        if p in renewed or f"{checksum}  {p}" in listed
    }


def _refuse_losses(
    folder: str, ours: Sums, others: Sums, wanted: Sums, found: Contents, force: bool
) -> None:
    if odd := sorted(place for place in others if not (place.isascii() and place.isprintable())):
        raise OutputError(
            "has a name that a PDS3 volume cannot list", "Rename it.", os.path.join(folder, odd[0])
        )
    if force:
        return
    if others and not ours:
        cause = "is not empty, and is no volume that ifms-range wrote"
        raise OutputError(cause, "Choose a new folder, or use --force to deliver into it.", folder)
    if taken := sorted(others.keys() & {*wanted, *_TABLES, _LIST, UNFINISHED}):
        cause = "exists, and ifms-range did not write it, or it has been altered since"
        raise OutputError(cause, "Move it away, or use --force.", os.path.join(folder, taken[0]))
    passes = {Path(place).stem for place in ours if place.endswith(".LOG")}
    if unknown := sorted(passes - {*found.passes, *found.left_out}):
        cause = f"holds passes that the output folder lacks: {some_of(unknown, 3)}"
        raise OutputError(cause, "Choose another DIR, or use --force to remove them.", folder)


def _keywords(found: Contents) -> pds3.Keywords:
    """No time of its own, so that the same products give the same volume."""
    distinct = {
        key: sorted({each for row in found.rows.values() for each in row[key].split(", ")})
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
    with locks.writing(path := os.path.join(folder, place)), suppress(FileNotFoundError):
        os.unlink(path)
    with suppress(OSError):
        os.removedirs(os.path.dirname(path))
