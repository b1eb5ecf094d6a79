"""The product store: the products in an output folder, and whether their files are whole."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, replace

from ifms_range import locks, storage
from ifms_range.checksums import Checksums, sha256
from ifms_range.errors import InputError, OutputError
from ifms_range.paths import ABSENT, Signature, signature
from ifms_range.products import layout, logs, manifest, migrate, ownership
from ifms_range.products.footprint import Footprint
from ifms_range.products.record import PassRecord, ProductFile


@dataclass(frozen=True, slots=True)
class Stored:
    """The part of a product's manifest that is kept in memory for a whole mission."""

    log: str  # within the output folder
    written_ns: int  # when the log was
    footprint: Footprint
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
    def of(cls, log: str, written_ns: int, record: PassRecord) -> "Stored":
        has_two_bands = "differential" in record.points["source"]
        checksums = "".join(sorted(each.sha256 for each in record.inputs))
        return cls(
            log=log,
            written_ns=written_ns,
            footprint=Footprint.of(record),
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
        return self.footprint.name

    @property
    def first_s(self) -> float:
        return self.footprint.first_s

    @property
    def last_s(self) -> float:
        return self.footprint.last_s


class Store:
    """A product is read when it is first asked for, and again only if it has changed."""

    def __init__(self, directory: str, files: dict[str, Signature], checksums: Checksums) -> None:
        self.directory, self.files, self._checksums = directory, files, checksums
        self._read: dict[str, tuple[list[Signature], Stored | InputError | None]] = {}
        self._latest: tuple[Stored, PassRecord] | None = None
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

    def stored(self, log: str) -> Stored | None:
        """Return the product of a log, if that is whole and lies where its own layout put it."""
        found = self._cached(log)
        return found if isinstance(found, Stored) else None

    def error(self, log: str) -> InputError | None:
        """Return the reason why a log cannot be read, if there is one."""
        found = self._cached(log)
        return found if isinstance(found, InputError) else None

    def record(self, stored: Stored) -> PassRecord:
        if self._latest and self._latest[0] is stored:
            return self._latest[1]
        return logs.read(self.path(stored.log))

    def mark(self, stored: Stored, is_superseded: bool) -> None:
        """Write into a product's manifest whether it is superseded. Its log is not touched.

        If the folder is read-only or another run has the pass, that is left to a later run.
        """
        if stored.is_superseded == is_superseded or not stored.is_complete:
            return
        with (
            suppress(locks.Busy, InputError, OutputError),
            locks.lock(self.directory, stored.name, wait=False),
        ):
            if self.stored(stored.log) is stored:
                record, checksum = self.record(stored), sha256(self.path(stored.log))
                record = replace(record, is_superseded=is_superseded, log_sha256=checksum)
                files = {manifest.path_of(stored.log): manifest.render(record)}
                storage.publish(self.directory, stored.name, files, ownership.is_signed)

    def damage(self, stored: Stored, thorough: bool = False) -> list[str]:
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

    def is_as_written(self, file: ProductFile, stored: Stored) -> bool:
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

    def _cached(self, log: str) -> Stored | InputError | None:
        seen = [signature(self.path(each)) for each in (log, manifest.path_of(log))]
        if log not in self._read or self._read[log][0] != seen:
            self._read[log] = seen, None if seen[0] == ABSENT else self._open(log, seen[0][1])
        return self._read[log][1]

    def _open(self, log: str, written_ns: int) -> Stored | InputError | None:
        try:
            record = logs.read(self.path(log))
        except InputError as error:
            return error.with_traceback(None)
        if not layout.is_place_of_log(log, record.table.path):
            return None
        if self._superseded_earlier.has(log, record):
            record = replace(record, is_superseded=True)
        stored = Stored.of(log, written_ns, record)
        self._latest = stored, record
        return stored
