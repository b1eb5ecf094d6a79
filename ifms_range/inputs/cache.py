"""Keep file headers and checksums between runs, in the output folder's hidden folder.

`load` and `save` handle two JSON files, neither of which a product needs. `files` is the cache. It
is rebuilt if it is missing, damaged or from another release. `decided` has the recording that each
entry of `passes` was written for. That cannot be rebuilt, so it is read whichever release wrote it.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ifms_range import storage, workers
from ifms_range.errors import InputError, OutputError
from ifms_range.files import Checksums, Signature
from ifms_range.inputs import station_files
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.recordings import IfmsFile
from ifms_range.options.listing import Listings
from ifms_range.options.models import Options
from ifms_range.version import VERSION

FORMAT = 1

_FILES_PER_TASK = 100
_UNMOVED = "unmoved"  # the one key that is not an absolute path


def path(directory: str, name: str) -> str:
    """Return the path of a JSON file in the output folder's hidden folder."""
    return os.path.join(directory, storage.HIDDEN, f"{name}.json")


def load(directory: str, name: str, of_any_release: bool = False) -> dict[str, Any]:
    """Return the content of a JSON file; nothing if it is missing, damaged or out of date."""
    try:
        with open(path(directory, name), "rb") as file:
            stored = json.load(file)
        if stored["format"] == FORMAT and (of_any_release or stored["software"] == VERSION):
            return dict(stored["content"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        pass
    return {}


def save(directory: str, name: str, content: Mapping[str, Any]) -> None:
    """Write a JSON file atomically. A failure to write is ignored."""
    stored = json.dumps({"format": FORMAT, "software": VERSION, "content": content}).encode()
    with suppress(OutputError), storage.lock(directory, name):
        storage.publish(directory, name, {f"{storage.HIDDEN}/{name}.json": stored}, lambda _: True)


class FileCache:
    """Holds the headers and checksums of the files whose size and times have not changed."""

    def __init__(self, directory: str, listed: dict[str, Signature]) -> None:
        self._directory, self._listed = directory, listed
        stored = load(directory, "files")
        self._stored = {path: entry for path, entry in stored.items() if isinstance(entry, dict)}
        # By pass, a digest of the inputs whose Earth orientation was found not to move it.
        self.unmoved: dict[str, str] = dict(self._stored.get(_UNMOVED, {}))
        self._described: dict[str, IfmsFile | None] = {}
        for path, entry in self._stored.items():
            if path in listed and entry.get("signature") == list(listed[path]):
                with suppress(KeyError, TypeError):
                    self._described[path] = IfmsFile(**entry["ifms"]) if entry["ifms"] else None

    def describe(self, path: str) -> IfmsFile | None:
        """Return what an IFMS file holds, and read it only if it is not in the cache."""
        if path not in self._described:
            self._described[path] = station_files.describe(path)
        return self._described[path]

    def inventory(self, options: Options, listings: Listings, jobs: int = 1) -> Inventory:
        """Return the inventory of the inputs, using the cached headers and checksums."""
        self._describe_in_parallel(list(listings.ifms.files), jobs)
        inventory = Inventory(options, listings, self.describe)
        self._restore(inventory.checksums)
        return inventory

    def _describe_in_parallel(self, paths: list[str], jobs: int) -> None:
        """Read new headers in parallel, since a first run over an archive has very many."""
        new = [path for path in paths if path not in self._described]

        def describe_chunk(start: int) -> dict[str, IfmsFile | None]:
            found = {}
            for path in new[start : start + _FILES_PER_TASK]:
                with suppress(InputError):  # the inventory meets it again, and reports it
                    found[path] = station_files.describe(path)
            return found

        if jobs > 1 and len(new) > _FILES_PER_TASK:
            for _, found in workers.run(describe_chunk, range(0, len(new), _FILES_PER_TASK), jobs):
                self._described |= found or {}

    def _restore(self, checksums: Checksums) -> None:
        for path, entry in self._stored.items():
            with suppress(KeyError, TypeError, ValueError):
                size, written, changed = entry["signature"]
                checksums.adopt(path, (size, written, changed), str(entry["sha256"]))

    def save(self, checksums: Checksums) -> None:
        """Write the cache, if it has changed."""
        entries: dict[str, dict[str, Any]] = {_UNMOVED: self.unmoved}

        def entry(path: str) -> dict[str, Any]:
            return entries.setdefault(path, {"signature": list(checksums.listed[path])})

        for path, file in self._described.items():
            if file is None or file.level == "1a":  # what a Level 1b table is depends on its label
                entry(path)["ifms"] = vars(file) if file else None
        for path, checksum in checksums.known.items():
            entry(path)["sha256"] = checksum
        if entries != self._stored:
            save(self._directory, "files", entries)
