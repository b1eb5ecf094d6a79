"""Write an archive volume from the products in an output folder.

The volume is not touched until every new file has been staged and checked, so a refusal leaves it
as it was. The index is removed first and written last, so only a complete volume has one.
"""

import os
from collections.abc import Collection, Iterator, Set
from dataclasses import dataclass, replace
from pathlib import Path

from ifms_range import storage
from ifms_range.commands import volume_contents
from ifms_range.commands.volume import (
    CHECKSUM_TABLE,
    LEDGER,
    TABLES,
    UNFINISHED,
    Checksums,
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
from ifms_range.store import layout, logs, publishing, status
from ifms_range.store.manifest import PassRecord
from ifms_range.store.products import RecordingIdentity
from ifms_range.store.states import Index
from ifms_range.store.status import Status
from ifms_range.version import SIGNATURE, SOFTWARE, VERSION

_ABOUT_A_FOLDER = "what that folder holds"
_REQUIRED_FILES = {
    "AAREADME.TXT": "what the volume holds",
    "VOLDESC.CAT": "its catalogue entry",
    "CATALOG": "the mission, host, instrument, data set, personnel and reference files",
    "CATALOG/CATINFO.TXT": _ABOUT_A_FOLDER,
    "INDEX/INDXINFO.TXT": _ABOUT_A_FOLDER,
}
_IF_THE_FOLDER_EXISTS = ("CALIB/CALINFO.TXT", "EXTRAS/EXTRINFO.TXT")

_LOCK, _COPIES = "volume", "copies"  # each name has its own staging folder
_VOLUME_FILES = (*TABLES, LEDGER, UNFINISHED)  # the files of the volume itself


class EarlierPasses:
    """Decides what happens to the passes that an earlier delivery put into the volume.

    The volume may hold the only copy of a pass. So a pass is removed only by the user's decision,
    or when its recording is delivered under another name.
    """

    def __init__(self, store_status: Status, index: Index, request: DeliveryRequest) -> None:
        self._status, self._index, self._request = store_status, index, request
        self._folder = Path(request.folder)
        self._orphans = Timeline(store_status.orphans)

    def keep_or_remove(
        self, log_paths: Collection[str], intact: Set[str], contents: Contents
    ) -> set[str]:
        """Note in `found` which of these passes stay and which go, and return the files that stay.

        `intact` are the files of the volume that are still as they were delivered.
        """
        delivered, staying, unknown = set(contents.passes), set(), []
        for volume_path in sorted(log_paths):
            name = Path(volume_path).stem
            try:
                record = logs.read(str(self._folder / volume_path))
            except InputError:
                if name not in delivered:
                    unknown.append(name)
                continue
            current_name = self._current_name(record)
            is_left_out = name not in delivered and current_name not in delivered
            parts = {
                each.name for each in self._status.recordings.parts_of(RecordingIdentity.of(record))
            }
            is_held_back = not contents.held_back.isdisjoint({current_name or name, *parts})
            if is_held_back or (self._request.repair and is_left_out):
                if current_name != name:
                    self._require_its_name(name, current_name, delivered)
                if part := self._delivered_part(record, parts & delivered):
                    contents.removed[name] = f"a part of its recording is delivered as {part}"
                elif name not in delivered:
                    staying |= self._keep(record, volume_path, intact, contents)
                    contents.kept[name] = contents.left_out.get(
                        current_name or name, "the output folder lacks it"
                    )
            elif why := self._removal_reason(record, current_name, contents):
                contents.removed[name] = why
            elif current_name is None:
                unknown.append(name)
        if unknown and not self._request.force:
            cause = f"holds passes that the output folder lacks: {some_of(unknown, 3)}"
            remedy = "Choose another DIR, or use --force to remove them."
            raise OutputError(cause, remedy, self._request.folder)
        contents.removed |= dict.fromkeys(unknown, "the output folder lacks it")
        return staying

    def _current_name(self, record: PassRecord) -> str | None:
        """Return this recording's current name in the inputs, or else in the output folder."""
        identity = RecordingIdentity.of(record)
        if ranging_pass := self._status.recordings.pass_of(identity):
            return ranging_pass.name
        for stored in self._orphans.overlapping(identity.first_s, identity.last_s):
            product = self._index.names[stored.identity.name]
            is_in_effect = product.log == stored.log and not product.successor
            if is_in_effect and stored.identity.is_of_one_recording_with(identity):
                return product.name
        return None

    def _removal_reason(
        self, record: PassRecord, current_name: str | None, contents: Contents
    ) -> str | None:
        """Return why a pass leaves the volume; None if it is only updated, or is unknown."""
        name = record.product
        if why := contents.left_out.get(current_name or name):
            return why
        if current_name:
            return None if current_name == name else f"its recording is delivered as {current_name}"
        if reason := rules.skip_of(name, self._status.options):
            return f"skipped ({reason})"
        if (saved := Path(self._status.store.path(publishing.place_of(record)))).exists():
            return f"another recording has its name now, and {saved} has its files"
        return None

    def _require_its_name(self, name: str, current_name: str | None, delivered: set[str]) -> None:
        """Raise if another recording would overwrite a renamed pass that is not ready."""
        if name in delivered and not self._request.force:
            cause = (
                f"its {name} is named {current_name} now, and cannot be delivered yet, while"
                " another recording would take its place"
            )
            remedy = (
                f"Make {current_name} ready for delivery first, or use --force to deliver without"
                " it."
            )
            raise OutputError(cause, remedy, self._request.folder)

    def _delivered_part(self, record: PassRecord, parts: set[str]) -> str | None:
        """Return a delivered part of a split recording, or None. Without --force, a part is
        refused.

        A recording is split if only some of its files get another ref_time_tag. To keep the whole
        beside a part would deliver samples twice, and to drop it would lose the rest.
        """
        part = min(parts, default=None)
        if part and not self._request.force:
            cause = (
                f"its {record.product} has been split in the inputs: {part} is ready, and the rest"
                " cannot be delivered yet"
            )
            remedy = "Make the rest ready for delivery first, or use --force to deliver without it."
            raise OutputError(cause, remedy, self._request.folder)
        return part

    def _keep(self, record: PassRecord, log: str, intact: Set[str], contents: Contents) -> set[str]:
        """Return a pass's files in the volume, but for a calibration that is delivered anew."""
        paths, is_complete = {}, True
        for file in record.products:
            volume_paths = layout.places_in_a_volume(file.name, file.is_shared)
            volume_path = next(
                (p for p in volume_paths if (self._folder / p).is_file()), volume_paths[0]
            )
            path = self._folder / volume_path
            if volume_path in contents.copies:
                continue
            if path.is_file():
                paths[volume_path] = str(path)
            if not (volume_path in paths and (file.is_shared or sha256(path) == file.sha256)):
                is_complete = False
                contents.warnings.append(
                    f"{path} is missing or altered, and {record.product} cannot be delivered again"
                    " now. Restore the file from a copy."
                )
        contents.describe(record, paths)
        paths[log] = str(self._folder / log)
        # Up to release 0.3.0, a pass was delivered with its local paths.
        has_paths = any(Path(each.path).is_absolute() for each in record.inputs)
        if has_paths and is_complete and intact >= paths.keys():
            contents.add_copies(record, paths, self._status.options)
        return set(paths)


@dataclass(frozen=True)
class Delivered:
    contents: Contents
    to_supply: list[str]


def deliver(options: Options, request: DeliveryRequest) -> Delivered:
    """Create or update a volume. Files that the engineer added stay, and get checksums."""
    request = replace(request, folder=absolute(request.folder))
    folder, directory = request.folder, options.output.directory
    volume, output = (Path(os.path.realpath(each)) for each in (folder, directory))
    if volume.is_relative_to(output) or output.is_relative_to(volume):
        raise OutputError("overlaps the output folder", "Choose another DIR.", folder)
    store_status, index = status.load(options)
    listed = read_ledger(folder)
    repaired = {Path(volume_path).stem for volume_path, _ in listed} if request.repair else set()
    contents = volume_contents.gather(store_status, index, request, also_suspect=repaired)
    if not os.path.isdir(folder):
        volume_contents.require_a_volume(contents, directory)

    storage.sweep(folder)
    with storage.lock(folder, _LOCK):
        present = {volume_path: md5(Path(folder, volume_path)) for volume_path in files_of(folder)}
        listed = read_ledger(folder)  # again, now that no other delivery is at work
        ours = unchanged(folder, present, listed)
        earlier = _earlier_logs(dict(listed), present, contents)
        staying = EarlierPasses(store_status, index, request).keep_or_remove(
            earlier, ours.keys(), contents
        )
        volume_contents.require_a_volume(contents, directory)
        contents.warnings += [
            *volume_contents.shared_identifiers(contents),
            *volume_contents.unnamed_producers(contents),
        ]

        note = " ".join([SIGNATURE, *descriptions.simulation_notes(contents.simulated)])
        members = [contents.members[volume_path] for volume_path in sorted(contents.members)]
        collection = pds4.render_collection(members, note) if members else {}
        wanted = {volume_path: copy.md5 for volume_path, copy in contents.copies.items()} | _sums(
            collection
        )
        others = {volume_path: present[volume_path] for volume_path in present.keys() - ours}
        renewable = {*dict(listed), *_VOLUME_FILES} if request.repair and listed else set()
        # An altered file that was delivered with a longer extension is replaced like any other.
        renamed = {p for p in others.keys() & dict(listed) if layout.name_in_a_volume(p) in wanted}
        renamed -= wanted.keys()
        _refuse_losses(
            folder, ours, others, {*wanted, *renamed, *_VOLUME_FILES} - renewable, request.force
        )
        ours |= {volume_path: others.pop(volume_path) for volume_path in renamed}
        # What stays keeps the checksum that it was delivered with, so that damage still shows.
        as_delivered = dict(listed) | ours
        wanted |= {
            volume_path: as_delivered[volume_path]
            for volume_path in (staying - wanted.keys()) & as_delivered.keys()
        }

        with storage.lock(folder, _COPIES):
            staged = _stage_copies(folder, contents, present)
            _begin(folder, ours, wanted, note)
            for path, copy in staged.items():
                with writing(str(path)):
                    make_folders(folder, str(path.parent))
                    copy.replace(path)
        _write(folder, collection)
        _finish(folder, contents, wanted, others, note)
    return Delivered(contents, list(still_to_supply(contents, folder)))


def still_to_supply(contents: Contents, folder: str) -> Iterator[str]:
    """Yield what the archive engineer must still supply, since the program cannot know it."""
    needed = dict(_REQUIRED_FILES)
    for name in _IF_THE_FOLDER_EXISTS:
        if Path(folder, name).parent.is_dir():
            needed[name] = _ABOUT_A_FOLDER
    for name, what in needed.items():
        if not Path(folder, name).exists():
            yield f"{name}: {what}"
    for key in ("DATA_SET_ID", "VOLUME_ID"):
        if any(row[key] == "UNK" for row in contents.rows.values()):
            line = remedies.line(f"output.label.{key}", remedies.SUPPLY)
            yield f"a real {key}: add {line}, and run batch, which redoes every pass"
    if any(each.collection == pds4.UNREGISTERED for each in contents.members.values()):
        collection = remedies.line("output.pds4_collection", remedies.SUPPLY)
        yield (
            f"a registered PDS4 collection: add {collection}, and run batch, which redoes every"
            " pass"
        )
    if contents.members:
        yield "the PDS4 bundle"
    if contents.members and (lacking := len(contents.rows) - len(contents.members)):
        extra = remedies.line("output.extras", "[pds4]")
        yield (
            f"PDS4 labels for {lacking} tables: add {extra}, and run batch, which redoes those"
            " passes"
        )
    if contents.not_judged:
        yield (
            f"new labels for {contents.not_judged} passes of release 0.1.0, which have no"
            " verdict and fail NASA's validator: run batch --upgrade"
        )
    if contents.simulated:
        yield "real data: some or all of these passes are SIMULATED"


def _earlier_logs(listed: Checksums, present: Checksums, contents: Contents) -> list[str]:
    """Return the log's path for each pass delivered before, unless it is delivered unchanged.

    A pass that has lost its log is included, so that its table is not removed silently.
    """
    log_of = {
        Path(volume_path).stem: volume_path
        for volume_path in present
        if layout.is_ranging(volume_path, ".LOG")
    }
    delivered = listed.keys() & present.keys()
    names = {Path(p).stem for p in delivered if layout.is_ranging(p, Path(p).suffix)}
    volume_paths = (log_of.get(name, f"{name}.LOG") for name in sorted(names))
    return [
        volume_path
        for volume_path in volume_paths
        if volume_path not in contents.copies
        or contents.copies[volume_path].md5 != present[volume_path]
    ]


def _refuse_losses(
    folder: str, ours: Checksums, others: Checksums, to_write: set[str], force: bool
) -> None:
    """Raise if a name cannot be listed, or if a file that we did not write would be overwritten."""
    if unlistable := sorted(
        volume_path
        for volume_path in others
        if not (volume_path.isascii() and volume_path.isprintable())
    ):
        raise OutputError(
            "has a name that a PDS3 volume cannot list", "Rename it.", Path(folder, unlistable[0])
        )
    if force:
        return
    if others and not ours:
        cause = "is not empty, and is not a volume that ifms-range wrote"
        raise OutputError(cause, "Choose a new folder, or use --force to deliver into it.", folder)
    if taken := sorted(others.keys() & to_write):
        cause = "exists, and ifms-range did not write it, or it has been altered since"
        raise OutputError(cause, "Move it away, or use --force.", Path(folder, taken[0]))


def _begin(folder: str, ours: Checksums, wanted: Checksums, note: str) -> None:
    """Mark the volume as unfinished, and remove its index and what is no longer wanted."""
    message = f"This volume is incomplete. Run deliver again.\n{note}\n"
    _write(folder, {UNFINISHED: message.encode()})
    _write(folder, render_ledger({*ours.items(), *wanted.items()}, note))
    for volume_path in (*TABLES, *sorted(ours.keys() - wanted - {UNFINISHED, LEDGER})):
        storage.remove(folder, volume_path)


def _finish(
    folder: str, contents: Contents, wanted: Checksums, others: Checksums, note: str
) -> None:
    """Write the ledger, the index and the checksums, and take the mark away."""
    keywords, rows = (
        _keywords(contents),
        [contents.rows[volume_path] for volume_path in sorted(contents.rows)],
    )
    index = pds3.index(rows, keywords, note)
    theirs = {p: checksum for p, checksum in others.items() if p not in (UNFINISHED, *TABLES)}

    def checksums(of_ledger: str) -> dict[str, bytes]:
        sums = theirs | wanted | _sums(index) | {LEDGER: of_ledger}
        return pds3.checksums(sums, keywords, note)

    draft = checksums(table.md5(b""))  # only one row of it depends on the ledger
    written = wanted | _sums(index | draft)
    written[CHECKSUM_TABLE] = md5_of_checksum_table(draft[CHECKSUM_TABLE])
    listing = render_ledger(written.items(), note)
    _write(folder, listing)
    _write(folder, index | checksums(table.md5(listing[LEDGER])))
    storage.remove(folder, UNFINISHED)


def _sums(files: dict[str, bytes]) -> Checksums:
    return {volume_path: table.md5(content) for volume_path, content in files.items()}


def _keywords(contents: Contents) -> pds3.Keywords:
    """Return the index labels' keywords. They have no time, so that a volume is reproducible."""
    distinct = {
        key: sorted({each for row in contents.rows.values() for each in row[key].split(", ")})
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


def _stage_copies(folder: str, contents: Contents, present: Checksums) -> dict[Path, Path]:
    """Write the new files to the staging folder, and return their paths there by final path."""
    staging, staged = Path(storage.stage(folder, _COPIES)), {}
    for number, (volume_path, copy) in enumerate(sorted(contents.copies.items())):
        content = copy.content()  # even if the volume has it, since the index was read from it
        if present.get(volume_path) != copy.md5:
            path = Path(folder, volume_path)
            staged[path] = staging / str(number)
            with writing(str(path)):
                storage.write_synced(staged[path], content)
    return staged
