"""Read the products in an output folder, and match each with the recording it was made from.

Names do not identify a recording: a corrected file may have another ref_time_tag, and the count
that ends a name changes when another recording of that minute comes or goes. But one IFMS unit
records a spacecraft in one band only once at any time.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from ifms_range import storage
from ifms_range.errors import InputError, OutputError
from ifms_range.files import ABSENT, Checksums, Signature, sha256, signature
from ifms_range.formats import names
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.recordings import Pass, Timeline
from ifms_range.store import layout, logs, manifest, migrate, ownership
from ifms_range.store.manifest import InputFile, PassRecord, ProductFile


class RecordingIdentity(NamedTuple):
    """What identifies a product's recording: its signal, its time span and its files."""

    name: str
    signal: tuple[str, str, str]  # the station with its unit, the spacecraft and the band
    first_s: float
    last_s: float
    files: list[InputFile]  # the ranging files

    @classmethod
    def of(cls, record: PassRecord) -> "RecordingIdentity":
        signal = (record.station_id, record.spacecraft, record.band)
        return cls(record.product, signal, *record.span_s, record.inputs_of("ranging"))

    def is_of_one_recording_with(self, other: "RecordingIdentity") -> bool:
        """Return whether the two share a ranging file, or else their signal and time."""
        if {each.sha256 for each in self.files} & {each.sha256 for each in other.files}:
            return True
        return self.signal == other.signal and coincide(self, other)


def coincide(one: RecordingIdentity | Pass, other: RecordingIdentity | Pass) -> bool:
    """Return whether either time span contains the other's midpoint.

    This still holds when one of them lacks some sequence files.
    """
    return holds_the_middle_of(one, other) or holds_the_middle_of(other, one)


def holds_the_middle_of(outer: RecordingIdentity | Pass, inner: RecordingIdentity | Pass) -> bool:
    return outer.first_s <= (inner.first_s + inner.last_s) / 2 <= outer.last_s


def signal_of(ranging_pass: Pass) -> tuple[str, str, str]:
    """Return a pass's station with its unit, its spacecraft and its downlink band."""
    ranging = ranging_pass.ranging
    return ranging.files[0].station_id, ranging_pass.spacecraft.short_name, ranging.bands[-1]


class Recordings:
    """The passes in today's inputs, including the skipped ones."""

    def __init__(self, inventory: Inventory) -> None:
        self._checksums = inventory.checksums
        self.by_name = {each.name: each for each in (*inventory.passes, *inventory.skipped)}
        self._timeline = Timeline(self.by_name.values())

    def pass_of(self, identity: RecordingIdentity) -> Pass | None:
        """Return today's pass for a recording. Checksums are used only if times do not decide."""
        overlapping = self._timeline.overlapping(identity.first_s, identity.last_s)
        same_signal = [each for each in overlapping if signal_of(each) == identity.signal]
        if len(same_signal) == 1 and same_signal[0].name == identity.name:
            return same_signal[0]
        # The catalogue may have given the spacecraft another name, so any pass may have its files.
        logged = {each.sha256 for each in identity.files}
        found = [
            p
            for p in overlapping
            if not logged.isdisjoint(map(self._checksums.of, p.ranging.paths))
        ]
        found = found or [each for each in same_signal if coincide(identity, each)]
        best = max(found, key=lambda each: each.name == identity.name, default=None)
        return best or self._another_part_of(identity)

    def _another_part_of(self, identity: RecordingIdentity) -> Pass | None:
        """Return the pass that has other sequence files of this recording, or None.

        A late sequence file may arrive after the others have been moved to tape.
        """
        named = self.by_name.get(identity.name)
        logged = _sequences(each.path for each in identity.files)
        today = _sequences(named.ranging.paths if named else ())
        is_one_series = {stem for stem, _ in logged} & {stem for stem, _ in today}
        return named if is_one_series and logged.isdisjoint(today) else None

    def parts_of(self, identity: RecordingIdentity) -> list[Pass]:
        """Return the passes with this signal and time: several, if the recording was split."""
        overlapping = self._timeline.overlapping(identity.first_s, identity.last_s)
        same_signal = (each for each in overlapping if signal_of(each) == identity.signal)
        return [each for each in same_signal if coincide(identity, each)]


def _sequences(paths: Iterable[str]) -> set[tuple[str, int]]:
    return set(filter(None, map(names.sequence, paths)))


@dataclass(frozen=True, slots=True)
class StoredProduct:
    """The part of a product's manifest that is kept in memory for a whole mission."""

    log: str  # within the output folder
    written_ns: int  # the log's modification time
    identity: RecordingIdentity
    files: list[ProductFile]
    release: str
    results_revision: int
    is_complete: bool
    is_superseded: bool
    station: int
    settings: str  # as JSON; most products have the same, and then share it
    other_bands: list[str]  # the passes that have corrected its plasma, as far as they are named
    other_files: list[str]  # the checksums of their files
    made_from: str  # a digest of the checksums of all its inputs

    @classmethod
    def of(cls, log: str, written_ns: int, record: PassRecord) -> "StoredProduct":
        has_two_bands = "differential" in record.points["source"]
        checksums = "".join(sorted(each.sha256 for each in record.inputs))
        return cls(
            log=log,
            written_ns=written_ns,
            identity=RecordingIdentity.of(record),
            files=record.products,
            release=record.release,
            results_revision=record.results_revision,
            is_complete=record.is_complete,
            is_superseded=record.is_superseded,
            station=record.station,
            settings=sys.intern(json.dumps(record.settings)),
            other_bands=record.other_bands if has_two_bands else [],
            other_files=[each.sha256 for each in record.inputs_of("other_band") if has_two_bands],
            made_from=hashlib.sha256(checksums.encode()).hexdigest()[:16],
        )

    @property
    def name(self) -> str:
        return self.identity.name

    @property
    def first_s(self) -> float:
        return self.identity.first_s

    @property
    def last_s(self) -> float:
        return self.identity.last_s


class Store:
    """The products in an output folder. Each is read on first use, and again if it changes."""

    def __init__(self, directory: str, files: dict[str, Signature], checksums: Checksums) -> None:
        self.directory, self.files, self._checksums = directory, files, checksums
        self._read: dict[str, tuple[list[Signature], StoredProduct | InputError | None]] = {}
        self._latest: tuple[StoredProduct, PassRecord] | None = None
        self._shared = ownership.SharedFiles(directory)
        self._superseded_earlier = migrate.SupersededEarlier(directory)

    def rescan(self) -> None:
        self.files = layout.scan(self.directory)
        self._shared = ownership.SharedFiles(self.directory)

    @property
    def logs(self) -> list[str]:
        return [log for log in self.files if layout.is_ranging(log, ".LOG")]

    def path(self, relative: str) -> str:
        return os.path.join(self.directory, relative)

    def stored(self, log: str) -> StoredProduct | None:
        """Return a log's product, or None if the log is unreadable or in the wrong folder."""
        found = self._cached(log)
        return found if isinstance(found, StoredProduct) else None

    def error(self, log: str) -> InputError | None:
        """Return the reason why a log cannot be read, if there is one."""
        found = self._cached(log)
        return found if isinstance(found, InputError) else None

    def record(self, stored: StoredProduct) -> PassRecord:
        """Return a product's full manifest."""
        if self._latest and self._latest[0] is stored:
            return self._latest[1]
        return logs.read(self.path(stored.log))

    def mark(self, stored: StoredProduct, is_superseded: bool) -> None:
        """Write into a product's manifest whether it is superseded. Its log is not touched.

        If the folder is read-only or another run has the pass, that is left to a later run.
        """
        if stored.is_superseded == is_superseded or not stored.is_complete:
            return
        with (
            suppress(storage.Busy, InputError, OutputError),
            storage.lock(self.directory, stored.name, wait=False),
        ):
            if self.stored(stored.log) is stored:
                record, checksum = self.record(stored), sha256(self.path(stored.log))
                record = replace(record, is_superseded=is_superseded, log_sha256=checksum)
                files = {manifest.path_of(stored.log): manifest.render(record)}
                storage.publish(self.directory, stored.name, files, ownership.is_signed)

    def damage(self, stored: StoredProduct, thorough: bool = False) -> list[str]:
        """Return a message for each of a product's files that is missing or altered.

        Unless `thorough`, a file is read only if it has another size or is newer than its log.
        """
        found = []
        for file in stored.files:
            size, written_ns, _ = seen = signature(self.path(file.path))
            is_untouched = size == file.size and written_ns <= stored.written_ns
            if seen == ABSENT:
                found.append(f"product missing: {file.name}")
            elif (thorough or not is_untouched) and not self.is_as_written(file, stored):
                found.append(f"product altered: {file.name}")
        return found

    def is_as_written(self, file: ProductFile, stored: StoredProduct) -> bool:
        """Return whether a file is as its pass wrote it, or another pass that shares it."""
        path = self.path(file.path)
        try:
            checksum = self._checksums.afresh(path)
        except InputError:
            return False
        if checksum == file.sha256:
            return True
        return file.is_shared and (
            ownership.is_only_redated(path, self.path(stored.log), file.sha256)
            or self._shared.is_as_written(file.path, checksum)
        )

    def _cached(self, log: str) -> StoredProduct | InputError | None:
        seen = [signature(self.path(each)) for each in (log, manifest.path_of(log))]
        if log not in self._read or self._read[log][0] != seen:
            self._read[log] = seen, None if seen[0] == ABSENT else self._open(log, seen[0][1])
        return self._read[log][1]

    def _open(self, log: str, written_ns: int) -> StoredProduct | InputError | None:
        try:
            record = logs.read(self.path(log))
        except InputError as error:
            return error.with_traceback(None)
        if not layout.is_log_of_table(log, record.table.path):
            return None
        if self._superseded_earlier.has(log, record):
            record = replace(record, is_superseded=True)
        stored = StoredProduct.of(log, written_ns, record)
        self._latest = stored, record
        return stored
