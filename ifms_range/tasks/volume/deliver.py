"""Put a volume in place. Its index leaves first and arrives last, so only a whole one has it.

Nothing in the volume is touched until every new file has been copied aside and checked. So a
refusal, such as for a product that another run has just replaced, leaves the volume as it was.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from ifms_range import locks, storage
from ifms_range.checksums import md5
from ifms_range.errors import OutputError
from ifms_range.folders import make_folders, writing
from ifms_range.formats import pds3, pds3_volume, pds4_collection, table
from ifms_range.options.models import Options
from ifms_range.paths import absolute
from ifms_range.products import layout, status
from ifms_range.stages.output import descriptions
from ifms_range.tasks.volume import contents, ledger
from ifms_range.tasks.volume.check import UNFINISHED, files_of
from ifms_range.tasks.volume.contents import Contents, DeliveryRequest
from ifms_range.tasks.volume.earlier import EarlierPasses
from ifms_range.tasks.volume.ledger import CHECKSUM_TABLE, TABLES, Sums
from ifms_range.tasks.volume.to_supply import still_to_supply
from ifms_range.version import SIGNATURE, SOFTWARE, VERSION

_LOCK, _COPIES = "volume", "copies"  # each name has its own staging folder
_OWN = (*TABLES, ledger.PLACE, UNFINISHED)  # the files of the volume itself


@dataclass(frozen=True)
class Delivered:
    contents: Contents
    to_supply: list[str]


def deliver(options: Options, request: DeliveryRequest) -> Delivered:
    """Files that the engineer has added stay, and are listed in the checksums."""
    request = replace(request, folder=absolute(request.folder))
    folder, directory = request.folder, options.output.directory
    volume, output = (Path(os.path.realpath(each)) for each in (folder, directory))
    if volume.is_relative_to(output) or output.is_relative_to(volume):
        raise OutputError("is not apart from the output folder", "Choose another DIR.", folder)
    survey, index = status.load(options)
    listed = ledger.read(folder)
    repaired = {Path(place).stem for place, _ in listed} if request.repair else set()
    found = contents.gather(survey, index, request, also_suspect=repaired)
    if not os.path.isdir(folder):
        contents.require_a_volume(found, directory)

    locks.sweep(folder)
    with locks.lock(folder, _LOCK):
        present = {place: md5(Path(folder, place)) for place in files_of(folder)}
        listed = ledger.read(folder)  # again, now that no other delivery is at work
        ours = ledger.unchanged(folder, present, listed)
        earlier = _earlier_logs(dict(listed), present, found)
        staying = EarlierPasses(survey, index, request).settle(earlier, ours.keys(), found)
        contents.require_a_volume(found, directory)
        found.warnings += [*contents.shared_identifiers(found), *contents.unnamed_producers(found)]

        note = " ".join([SIGNATURE, *descriptions.origin_notes(found.simulated)])
        members = [found.members[place] for place in sorted(found.members)]
        collection = pds4_collection.render(members, note) if members else {}
        wanted = {place: copy.md5 for place, copy in found.copies.items()} | _sums(collection)
        others = {place: present[place] for place in present.keys() - ours}
        renewable = {*dict(listed), *_OWN} if request.repair and listed else set()
        # An altered file that was delivered with a longer extension is replaced like any other.
        renamed = {p for p in others.keys() & dict(listed) if layout.name_in_a_volume(p) in wanted}
        renamed -= wanted.keys()
        _refuse_losses(folder, ours, others, {*wanted, *renamed, *_OWN} - renewable, request.force)
        ours |= {place: others.pop(place) for place in renamed}
        # What stays keeps the checksum that it was delivered with, so that damage still shows.
        as_delivered = dict(listed) | ours
        wanted |= {
            place: as_delivered[place] for place in (staying - wanted.keys()) & as_delivered.keys()
        }

        with locks.lock(folder, _COPIES):
            staged = _stage_copies(folder, found, present)
            _begin(folder, ours, wanted, note)
            for path, copy in staged.items():
                with writing(str(path)):
                    make_folders(folder, str(path.parent))
                    copy.replace(path)
        _write(folder, collection)
        _finish(folder, found, wanted, others, note)
    return Delivered(found, list(still_to_supply(found, folder)))


def _earlier_logs(listed: Sums, present: Sums, found: Contents) -> list[str]:
    """Of each pass that was delivered before and is not simply delivered again, the log's place.

    A pass that has lost its log counts too, so that its table is not removed in silence.
    """
    logs = {Path(place).stem: place for place in present if layout.is_ranging(place, ".LOG")}
    delivered = listed.keys() & present.keys()
    names = {Path(p).stem for p in delivered if layout.is_ranging(p, Path(p).suffix)}
    places = (logs.get(name, f"{name}.LOG") for name in sorted(names))
    return [
        place
        for place in places
        if place not in found.copies or found.copies[place].md5 != present[place]
    ]


def _refuse_losses(folder: str, ours: Sums, others: Sums, to_write: set[str], force: bool) -> None:
    if odd := sorted(place for place in others if not (place.isascii() and place.isprintable())):
        raise OutputError(
            "has a name that a PDS3 volume cannot list", "Rename it.", Path(folder, odd[0])
        )
    if force:
        return
    if others and not ours:
        cause = "is not empty, and is no volume that ifms-range wrote"
        raise OutputError(cause, "Choose a new folder, or use --force to deliver into it.", folder)
    if taken := sorted(others.keys() & to_write):
        cause = "exists, and ifms-range did not write it, or it has been altered since"
        raise OutputError(cause, "Move it away, or use --force.", Path(folder, taken[0]))


def _begin(folder: str, ours: Sums, wanted: Sums, note: str) -> None:
    """Mark the volume as unfinished, and remove its index and what is no longer wanted."""
    words = f"This volume is not whole. Run deliver again.\n{note}\n"
    _write(folder, {UNFINISHED: words.encode()})
    _write(folder, ledger.render({*ours.items(), *wanted.items()}, note))
    for place in (*TABLES, *sorted(ours.keys() - wanted - {UNFINISHED, ledger.PLACE})):
        storage.remove(folder, place)


def _finish(folder: str, found: Contents, wanted: Sums, others: Sums, note: str) -> None:
    """Write the ledger, the index and the checksums, and take the mark away."""
    keywords, rows = _keywords(found), [found.rows[place] for place in sorted(found.rows)]
    index = pds3_volume.index(rows, keywords, note)
    theirs = {p: checksum for p, checksum in others.items() if p not in (UNFINISHED, *TABLES)}

    def checksums(of_ledger: str) -> dict[str, bytes]:
        sums = theirs | wanted | _sums(index) | {ledger.PLACE: of_ledger}
        return pds3_volume.checksums(sums, keywords, note)

    draft = checksums(table.md5(b""))  # only one row of it depends on the ledger
    written = wanted | _sums(index | draft)
    written[CHECKSUM_TABLE] = ledger.md5_of_checksum_table(draft[CHECKSUM_TABLE])
    listing = ledger.render(written.items(), note)
    _write(folder, listing)
    _write(folder, index | checksums(table.md5(listing[ledger.PLACE])))
    storage.remove(folder, UNFINISHED)


def _sums(files: dict[str, bytes]) -> Sums:
    return {place: table.md5(content) for place, content in files.items()}


def _keywords(found: Contents) -> pds3.Keywords:
    """No time of its own, so that the same products give the same volume."""
    distinct = {
        key: sorted({each for row in found.rows.values() for each in row[key].split(", ")})
        for key in ("VOLUME_ID", "DATA_SET_ID")
    }
    return {
        **{key: values if len(values) > 1 else values[0] for key, values in distinct.items()},
        "SOFTWARE_NAME": SOFTWARE,
        "SOFTWARE_VERSION_ID": VERSION,
    }


def _write(folder: str, files: dict[str, bytes]) -> None:
    if files:
        storage.publish(folder, _LOCK, files, lambda _: True)


def _stage_copies(folder: str, found: Contents, present: Sums) -> dict[Path, Path]:
    """Write the new files aside, and return where each lies, by its final path."""
    staging, staged = Path(locks.stage(folder, _COPIES)), {}
    for number, (place, copy) in enumerate(sorted(found.copies.items())):
        content = copy.content()  # even if the volume has it, since the index was read from it
        if present.get(place) != copy.md5:
            path = Path(folder, place)
            staged[path] = staging / str(number)
            with writing(str(path)):
                storage.write_synced(staged[path], content)
    return staged
