"""Tell whether a file is as ifms-range wrote it. Only such a file is replaced without --force."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from ifms_range import files
from ifms_range.errors import InputError
from ifms_range.store import layout, logs, manifest
from ifms_range.store.manifest import PassRecord
from ifms_range.version import SOFTWARE

_NAME = re.escape(SOFTWARE).encode()
_SIGNATURE_BY_SUFFIX = {
    ".LBL": re.compile(rb'^SOFTWARE_NAME += "%s"' % _NAME, re.M),
    ".LOG": re.compile(rb"^SOFTWARE: %s " % _NAME, re.M),
}
_SIGNATURE = re.compile(rb"Written\s+by\s+%s\s+\d" % _NAME)
_TIME = rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d"
_CREATED_IN_A_LOG = re.compile(rb"^CREATED: (%s)" % _TIME, re.M)
_CREATED_IN_A_LABEL = re.compile(rb"(PRODUCT_CREATION_TIME += |<creation_date_time>)" + _TIME)
_HEAD_BYTES = 2**20


def is_signed(path: str) -> bool:
    """Return whether a file names ifms-range as its writer. It may have been edited since."""
    return bool(_SIGNATURE_BY_SUFFIX.get(os.path.splitext(path)[1], _SIGNATURE).search(_head(path)))


def is_only_redated(label: str, log: str, sha256: str) -> bool:
    """Return whether a label would have this checksum, had it the log's creation time.

    Each pass that uses a calibration writes its labels again, and may later take another.
    """
    if not (created := _CREATED_IN_A_LOG.search(_head(log))):
        return False
    redated = _CREATED_IN_A_LABEL.sub(rb"\g<1>" + created[1], _head(label))
    return hashlib.sha256(redated).hexdigest() == sha256


class PreviousFiles:
    """The existing files that a pass would replace. Paths are relative to the output folder."""

    def __init__(self, directory: str, log: str) -> None:
        self._directory, self._log = directory, os.path.join(directory, log)
        self._shared = SharedFiles(directory)
        self.checksums: dict[str, str] = {}  # as they were last written
        if record := _last_written(self._log):
            self.checksums = {each.path: each.sha256 for each in record.products}
            if record.log_sha256:
                self.checksums[log] = record.log_sha256

    def may_replace(self, relative: str, new: bytes = b"", is_shared: bool = False) -> bool:
        """Return whether this file can be replaced by `new` without losing a user's edit.

        A file that no manifest lists is judged by its signature, and a table by its label's
        checksum.
        """
        path, listed = os.path.join(self._directory, relative), self.checksums.get(relative)
        try:
            checksum = files.sha256(path)
            if checksum == listed or checksum == hashlib.sha256(new).hexdigest():
                return True
            if is_shared and (
                _undated(_head(path)) == _undated(new)
                or (listed and is_only_redated(path, self._log, listed))
                or self._shared.is_as_written(relative, checksum)
            ):
                return True
            if listed or (is_shared and self._shared.is_listed(relative)):
                return False
            if not path.endswith(".TAB"):
                return is_signed(path)
            label = path.removesuffix(".TAB") + ".LBL"
            return is_signed(label) and files.md5(path).encode() in _head(label)
        except InputError:
            return False


class SharedFiles:
    """The calibration files that any pass lists. Manifests are read only as needed."""

    def __init__(self, directory: str) -> None:
        self._directory, self._unread = directory, self._records(directory)
        self._listed: dict[str, list[tuple[str, str]]] = defaultdict(list)  # checksum and log

    def is_as_written(self, relative: str, checksum: str) -> bool:
        """Return whether some pass lists this content, apart from a label's creation time."""
        listed, path = self._listed[relative], os.path.join(self._directory, relative)
        while all(sha256 != checksum for sha256, _ in listed):
            if not self._read_next():
                return any(is_only_redated(path, log, sha256) for sha256, log in listed)
        return True

    def is_listed(self, relative: str) -> bool:
        """Return whether any pass lists this file."""
        while not self._listed[relative] and self._read_next():
            pass
        return bool(self._listed[relative])

    def _read_next(self) -> bool:
        for log, record in self._unread:
            for file in (each for each in record.products if each.is_shared):
                self._listed[file.path].append((file.sha256, log))
            return True
        return False

    @staticmethod
    def _records(directory: str) -> Iterator[tuple[str, PassRecord]]:
        suffixes, paths = (".LOG", manifest.SUFFIX), layout.scan(directory)
        stems = {f.removesuffix(s) for f in paths for s in suffixes if layout.is_ranging(f, s)}
        for log in (os.path.join(directory, f"{stem}.LOG") for stem in sorted(stems)):
            if record := _last_written(log):
                yield log, record


def _last_written(log: str) -> PassRecord | None:
    """Return what a pass last wrote. Its manifest tells even if the log is gone or edited."""
    with suppress(InputError):
        return manifest.read(log) or logs.read(log)
    return None


def _undated(label: bytes) -> bytes:
    return _CREATED_IN_A_LABEL.sub(rb"\g<1>", label)


def _head(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""
