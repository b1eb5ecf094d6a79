"""The checksums of files, and what follows from two files' being the same."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from ifms_range.errors import TruncatedError
from ifms_range.paths import Signature, open_binary, signature

T = TypeVar("T")


def sha256(path: str | Path) -> str:
    with open_binary(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def md5(path: str | Path) -> str:
    with open_binary(path) as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


class Checksums:
    """The SHA-256 of each input, computed once, of the file as it was when it was listed."""

    def __init__(self, listed: dict[str, Signature]) -> None:
        self.listed = listed
        self.known: dict[str, str] = {}

    def watch(self, path: str) -> Signature:
        """Add a file that no option names, such as a meta-kernel's member or a label."""
        if path not in self.listed:
            self.listed[path] = signature(path)
        return self.listed[path]

    def adopt(self, path: str, seen: Signature, checksum: str) -> None:
        """Take over what an earlier run or a worker computed, if the file is still the same."""
        if self.watch(path) == seen:
            self.known[path] = checksum

    def of(self, path: str) -> str:
        if path not in self.known:
            self.watch(path)
            self.known[path] = sha256(path)
        return self.known[path]

    def afresh(self, path: str) -> str:
        """Of the file as it is now. It is for products, which change during a run."""
        if self.watch(path) != (seen := signature(path)):
            self.listed[path] = seen
            self.known.pop(path, None)
        return self.of(path)

    def verified(self, path: str) -> str:
        """For a log, which must not pair a new checksum with results from the old content."""
        checksum = self.of(path)
        if signature(path) != self.listed[path]:
            remedy = "Run again when it is complete."
            raise TruncatedError("changed while it was being processed", remedy, path)
        return checksum


def in_order_of_name(items: Iterable[T], path_of: Callable[[T], str]) -> list[T]:
    """Without copies. Files of one name go by their content, and never by their folders."""
    by_name = defaultdict(list)
    for item in items:
        by_name[Path(path_of(item)).name.lower()].append(item)
    ordered = []
    for _, alike in sorted(by_name.items()):
        distinct = {sha256(path_of(item)) if len(alike) > 1 else "": item for item in alike}
        ordered += [distinct[checksum] for checksum in sorted(distinct)]
    return ordered
