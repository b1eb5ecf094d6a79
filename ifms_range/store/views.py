"""Maintain the two views of all products: `summary/`, and the batch's `index.html`.

Each has a manifest of its own, with the states that it shows and the checksums of its files. So a
view is marked once it is out of date, and a file that a user has edited is left alone.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ifms_range import storage
from ifms_range.errors import InputError, OutputError
from ifms_range.files import sha256
from ifms_range.formats import pages
from ifms_range.store import layout, manifest, ownership
from ifms_range.store.states import Product
from ifms_range.version import SIGNATURE

NOTE = f"{layout.SUMMARY}/OUT_OF_DATE.txt"


@dataclass(frozen=True)
class View:
    """A set of files that shows all products. Paths are relative to the output folder."""

    command: str  # that writes it
    lock: str
    page: str
    manifest: str

    @property
    def warning(self) -> str:
        return (
            "OUT OF DATE: the products have changed since this was written."
            f" Run `ifms-range {self.command}`."
        )

    def publish(
        self,
        directory: str,
        files: Mapping[str, storage.Content],
        products: Iterable[Product],
        force: bool,
    ) -> None:
        """Write the view, which shows these products. The caller holds its lock."""
        checksums = {path: _checksum(content) for path, content in files.items()}
        written = (_states(products), checksums)
        is_there = written == self._read(directory) and all(
            os.path.exists(os.path.join(directory, path)) and self._is_unedited(directory, path)
            for path in files
        )
        if not is_there:
            self._write(directory, files, *written, force)

    def compare(self, directory: str, products: Iterable[Product], are_all: bool = True) -> None:
        """Mark the view unless it shows these products' states; and no others, if `are_all`."""
        shown, now = self._read(directory)[0], _states(products)
        if shown != now if are_all else not now.items() <= shown.items():
            self.mark(directory)

    def mark(self, directory: str) -> None:
        """Mark the view as out of date, if it exists. A page that cannot be marked is removed."""
        path = Path(directory, self.page)
        with suppress(OSError, OutputError):
            if path.exists() and not pages.has_banner(path):
                with storage.lock(directory, self.lock):
                    if not pages.has_banner(path) and self._is_unedited(directory, self.page):
                        self._add_banner(directory)
        has_tables = self is SUMMARY and not is_summary_out_of_date(directory)
        if has_tables and ownership.is_signed(os.path.join(directory, layout.SUMMARY, "fit.ecsv")):
            with suppress(OutputError), storage.lock(directory, self.lock):
                note = {NOTE: f"{self.warning}\n{SIGNATURE}\n".encode()}
                storage.publish(directory, self.lock, note, ownership.is_signed)

    def remove(self, directory: str) -> None:
        """Remove the page and its manifest, unless the page has been edited."""
        if self._is_unedited(directory, self.page):
            with suppress(OutputError):
                storage.remove(directory, self.page)
                if ownership.is_signed(os.path.join(directory, self.manifest)):
                    storage.remove(directory, self.manifest)

    def _add_banner(self, directory: str) -> None:
        marked = pages.with_banner(Path(directory, self.page).read_bytes(), self.warning)
        states, checksums = self._read(directory)
        checksums[self.page] = _checksum(marked)
        try:
            self._write(directory, {self.page: marked}, states, checksums, force=False)
        except OutputError:  # the disk is full, or the size of a file is limited
            storage.remove(directory, self.page)

    def _write(
        self,
        directory: str,
        files: Mapping[str, storage.Content],
        states: dict[str, str],
        checksums: dict[str, str],
        force: bool,
    ) -> None:
        content = {"format": 1, "software": SIGNATURE, "states": states, "files": checksums}
        storage.publish(
            directory,
            self.lock,
            {self.manifest: f"{json.dumps(content, indent=1)}\n".encode(), **files},
            lambda path: force or self._is_unedited(directory, os.path.relpath(path, directory)),
        )

    def _read(self, directory: str) -> tuple[dict[str, str], dict[str, str]]:
        """Return the states and the checksums in the view's manifest; none without one."""
        with suppress(OSError, *manifest.MALFORMED):
            content = json.loads(Path(directory, self.manifest).read_bytes())
            return dict(content["states"]), dict(content["files"])
        return {}, {}

    def _is_unedited(self, directory: str, relative: str) -> bool:
        path, listed = os.path.join(directory, relative), self._read(directory)[1].get(relative)
        with suppress(InputError):
            return sha256(path) == listed if listed else ownership.is_signed(path)
        return False


SUMMARY = View(
    "summary", layout.SUMMARY, f"{layout.SUMMARY}/{layout.PAGE}", f"{layout.SUMMARY}/manifest.json"
)
BATCH_PAGE = View("batch", layout.PAGE, layout.PAGE, "index.json")


def mark_out_of_date(directory: str) -> None:
    """Mark both views. This precedes any change, so even a run that is killed leaves the mark."""
    BATCH_PAGE.mark(directory)
    SUMMARY.mark(directory)


def is_summary_out_of_date(directory: str) -> bool:
    return os.path.exists(os.path.join(directory, NOTE))


def remove_note(directory: str) -> None:
    """Remove the note that says the summary is out of date."""
    if ownership.is_signed(os.path.join(directory, NOTE)):
        storage.remove(directory, NOTE)


def _states(products: Iterable[Product]) -> dict[str, str]:
    return {each.key: each.state for each in products}


def _checksum(content: storage.Content) -> str:
    digest = hashlib.sha256()
    for part in [content] if isinstance(content, bytes) else content:
        digest.update(part)
    return digest.hexdigest()
