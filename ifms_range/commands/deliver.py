"""What an archive's engineer must still supply for a volume. Nothing of this is made up.

What becomes of the passes that an earlier delivery has put into a volume.

The volume may hold the only copy of one. So a pass leaves it only by the user's decision, or when
its recording arrives under another name.

Put a volume in place. Its index leaves first and arrives last, so only a whole one has it.

Nothing in the volume is touched until every new file has been copied aside and checked. So a
refusal, such as for a product that another run has just replaced, leaves the volume as it was.
"""

import os
from collections.abc import Collection, Iterator, Set
from dataclasses import dataclass, replace
from pathlib import Path

from ifms_range import storage
from ifms_range.commands import volume_contents
from ifms_range.commands.volume import (
    CHECKSUM_TABLE,
    PLACE,
    TABLES,
    UNFINISHED,
    Sums,
    files_of,
    md5_of_checksum_table,
    read_ledger,
    render_ledger,
    unchanged,
)
from ifms_range.commands.volume_contents import Contents, DeliveryRequest
from ifms_range.errors import InputError, OutputError
from ifms_range.excerpts import some_of
from ifms_range.files import absolute, md5, sha256
from ifms_range.formats import pds3, pds4, table
from ifms_range.inputs.recordings import Timeline
from ifms_range.options import remedies, rules
from ifms_range.options.models import Options
from ifms_range.stages.output import descriptions
from ifms_range.storage import make_folders, writing
from ifms_range.store import layout, publishing, status
from ifms_range.store.logs import read
from ifms_range.store.manifest import PassRecord
from ifms_range.store.products import RecordingIdentity
from ifms_range.store.states import Index
from ifms_range.store.status import Status
from ifms_range.version import SIGNATURE, SOFTWARE, VERSION

_ABOUT_A_FOLDER = "what that folder holds"
_FILES = {
    "AAREADME.TXT": "what the volume holds",
    "VOLDESC.CAT": "its catalogue entry",
    "CATALOG": "the mission, host, instrument, data set, personnel and reference files",
    "CATALOG/CATINFO.TXT": _ABOUT_A_FOLDER,
    "INDEX/INDXINFO.TXT": _ABOUT_A_FOLDER,
}
_IF_THE_FOLDER_EXISTS = ("CALIB/CALINFO.TXT", "EXTRAS/EXTRINFO.TXT")


def still_to_supply(found: Contents, folder: str) -> Iterator[str]:
    needed = dict(_FILES)
    for name in _IF_THE_FOLDER_EXISTS:
        if Path(folder, name).parent.is_dir():
            needed[name] = _ABOUT_A_FOLDER
    for name, what in needed.items():
        if not Path(folder, name).exists():
            yield f"{name}: {what}"
    for key in ("DATA_SET_ID", "VOLUME_ID"):
        if any(row[key] == "UNK" for row in found.rows.values()):
            line = remedies.line(f"output.label.{key}", remedies.SUPPLY)
            yield f"a real {key}: add {line}, and run batch"
    if any(each.collection == pds4.UNREGISTERED for each in found.members.values()):
        collection = remedies.line("output.pds4_collection", remedies.SUPPLY)
        yield f"a registered PDS4 collection: add {collection}, and run batch"
    if found.members:
        yield "the PDS4 bundle"
    if found.members and (lacking := len(found.rows) - len(found.members)):
        extra = remedies.line("output.extras", "[pds4]")
        yield f"PDS4 labels for {lacking} tables: add {extra}, and run batch"
    if found.not_judged:
        yield (
            f"new labels for {found.not_judged} passes of release 0.1.0, which have no"
            " verdict and fail NASA's validator: run batch --upgrade"
        )
    if found.simulated:
        yield "real data: some or all of these passes are SIMULATED"


class EarlierPasses:
    def __init__(self, survey: Status, index: Index, request: DeliveryRequest) -> None:
        self._survey, self._index, self._request = survey, index, request
        self._folder = Path(request.folder)
        self._orphans = Timeline(survey.orphans)

    def settle(self, log_places: Collection[str], intact: Set[str], found: Contents) -> set[str]:
        """Note in `found` which of these passes stay and which go, and return the files that stay.

        `intact` are the files of the volume that are still as they were delivered.
        """
        delivered, staying, unknown = set(found.passes), set(), []
        for place in sorted(log_places):
            name = Path(place).stem
            try:
                record = read(str(self._folder / place))
            except InputError:
                if name not in delivered:
                    unknown.append(name)
                continue
            now = self._name_now(record)
            is_left_out = name not in delivered and now not in delivered
            parts = {
                each.name for each in self._survey.recordings.parts_of(RecordingIdentity.of(record))
            }
            is_held_back = not found.held_back.isdisjoint({now or name, *parts})
            if is_held_back or (self._request.repair and is_left_out):
                if now != name:
                    self._require_its_name(name, now, delivered)
                if part := self._delivered_part(record, parts & delivered):
                    found.removed[name] = f"a part of its recording is delivered as {part}"
                elif name not in delivered:
                    staying |= self._keep(record, place, intact, found)
                    found.kept[name] = found.left_out.get(now or name, "the output folder lacks it")
            elif why := self._why_it_goes(record, now, found):
                found.removed[name] = why
            elif now is None:
                unknown.append(name)
        if unknown and not self._request.force:
            cause = f"holds passes that the output folder lacks: {some_of(unknown, 3)}"
            remedy = "Choose another DIR, or use --force to remove them."
            raise OutputError(cause, remedy, self._request.folder)
        found.removed |= dict.fromkeys(unknown, "the output folder lacks it")
        return staying

    def _name_now(self, record: PassRecord) -> str | None:
        """Of its recording, in the inputs or else in the output folder."""
        identity = RecordingIdentity.of(record)
        if ranging_pass := self._survey.recordings.pass_of(identity):
            return ranging_pass.name
        for stored in self._orphans.overlapping(identity.first_s, identity.last_s):
            product = self._index.names[stored.identity.name]
            stands = product.log == stored.log and not product.successor
            if stands and stored.identity.is_of_one_recording_with(identity):
                return product.name
        return None

    def _why_it_goes(self, record: PassRecord, now: str | None, found: Contents) -> str | None:
        """None if it is only renewed, or if nothing is known of it."""
        name = record.product
        if why := found.left_out.get(now or name):
            return why
        if now:
            return None if now == name else f"its recording is delivered as {now}"
        if reason := rules.skip_of(name, self._survey.options):
            return f"skipped ({reason})"
        if (saved := Path(self._survey.store.path(publishing.place_of(record)))).exists():
            return f"another recording has its name now, and {saved} has its files"
        return None

    def _require_its_name(self, name: str, now: str | None, delivered: set[str]) -> None:
        if name in delivered and not self._request.force:
            cause = (
                f"its {name} is named {now} now, and cannot be delivered yet, while another"
                " recording would take its place"
            )
            remedy = f"Settle {now} first, or use --force to do without it."
            raise OutputError(cause, remedy, self._request.folder)

    def _delivered_part(self, record: PassRecord, parts: set[str]) -> str | None:
        """A recording is split if only some of its files get another ref_time_tag. To keep the
        whole beside a part would deliver samples twice, and to drop it would lose the rest."""
        part = min(parts, default=None)
        if part and not self._request.force:
            cause = (
                f"its {record.product} has been split in the inputs: {part} is ready, and the rest"
                " cannot be delivered yet"
            )
            remedy = "Settle the rest first, or use --force to do without it."
            raise OutputError(cause, remedy, self._request.folder)
        return part

    def _keep(self, record: PassRecord, log: str, intact: Set[str], found: Contents) -> set[str]:
        """Return a pass's files in the volume, but for a calibration that is delivered anew."""
        paths, is_whole = {}, True
        for file in record.products:
            places = layout.places_in_a_volume(file.name, file.is_shared)
            place = next((p for p in places if (self._folder / p).is_file()), places[0])
            path = self._folder / place
            if place in found.copies:
                continue
            if path.is_file():
                paths[place] = str(path)
            if not (place in paths and (file.is_shared or sha256(path) == file.sha256)):
                is_whole = False
                found.warnings.append(
                    f"{path} is missing or altered, and {record.product} cannot be delivered again"
                    " now. Restore the file from a copy."
                )
        found.describe(record, paths)
        paths[log] = str(self._folder / log)
        # Up to release 0.3.0, a pass was delivered with its local paths.
        has_paths = any(Path(each.path).is_absolute() for each in record.inputs)
        if has_paths and is_whole and intact >= paths.keys():
            found.add_copies(record, paths, self._survey.options)
        return set(paths)


_LOCK, _COPIES = "volume", "copies"  # each name has its own staging folder
_OWN = (*TABLES, PLACE, UNFINISHED)  # the files of the volume itself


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
    listed = read_ledger(folder)
    repaired = {Path(place).stem for place, _ in listed} if request.repair else set()
    found = volume_contents.gather(survey, index, request, also_suspect=repaired)
    if not os.path.isdir(folder):
        volume_contents.require_a_volume(found, directory)

    storage.sweep(folder)
    with storage.lock(folder, _LOCK):
        present = {place: md5(Path(folder, place)) for place in files_of(folder)}
        listed = read_ledger(folder)  # again, now that no other delivery is at work
        ours = unchanged(folder, present, listed)
        earlier = _earlier_logs(dict(listed), present, found)
        staying = EarlierPasses(survey, index, request).settle(earlier, ours.keys(), found)
        volume_contents.require_a_volume(found, directory)
        found.warnings += [
            *volume_contents.shared_identifiers(found),
            *volume_contents.unnamed_producers(found),
        ]

        note = " ".join([SIGNATURE, *descriptions.simulation_notes(found.simulated)])
        members = [found.members[place] for place in sorted(found.members)]
        collection = pds4.render_collection(members, note) if members else {}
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

        with storage.lock(folder, _COPIES):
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
    _write(folder, render_ledger({*ours.items(), *wanted.items()}, note))
    for place in (*TABLES, *sorted(ours.keys() - wanted - {UNFINISHED, PLACE})):
        storage.remove(folder, place)


def _finish(folder: str, found: Contents, wanted: Sums, others: Sums, note: str) -> None:
    """Write the ledger, the index and the checksums, and take the mark away."""
    keywords, rows = _keywords(found), [found.rows[place] for place in sorted(found.rows)]
    index = pds3.index(rows, keywords, note)
    theirs = {p: checksum for p, checksum in others.items() if p not in (UNFINISHED, *TABLES)}

    def checksums(of_ledger: str) -> dict[str, bytes]:
        sums = theirs | wanted | _sums(index) | {PLACE: of_ledger}
        return pds3.checksums(sums, keywords, note)

    draft = checksums(table.md5(b""))  # only one row of it depends on the ledger
    written = wanted | _sums(index | draft)
    written[CHECKSUM_TABLE] = md5_of_checksum_table(draft[CHECKSUM_TABLE])
    listing = render_ledger(written.items(), note)
    _write(folder, listing)
    _write(folder, index | checksums(table.md5(listing[PLACE])))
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
    staging, staged = Path(storage.stage(folder, _COPIES)), {}
    for number, (place, copy) in enumerate(sorted(found.copies.items())):
        content = copy.content()  # even if the volume has it, since the index was read from it
        if present.get(place) != copy.md5:
            path = Path(folder, place)
            staged[path] = staging / str(number)
            with writing(str(path)):
                storage.write_synced(staged[path], content)
    return staged
