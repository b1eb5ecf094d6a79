"""From the paths in the options to the files on disk, and those files' checksums."""

import hashlib
import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from ifms_range.errors import InputError, TruncatedError

Signature = tuple[int, int, int]  # size, and the times of the last write and of the last change
ABSENT: Signature = (0, 0, 0)
T = TypeVar("T")


def signature(path: str | Path) -> Signature:
    """What tells that a file has changed, without reading it."""
    try:
        status = os.stat(path)
    except OSError:
        return ABSENT
    return (status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def walk(folder: str, skip: str = "") -> Iterator[str]:
    """Every regular file under a folder, leaving out hidden ones and the folder `skip`.

    Links to folders are followed, once each. A folder that cannot be read is given as if it
    were a file, so that whoever opens it reports it and goes on.
    """
    pending, seen = [folder], set()
    while pending:
        current = pending.pop()
        try:
            status = os.stat(current)
            if (status.st_dev, status.st_ino) in seen:
                continue
            seen.add((status.st_dev, status.st_ino))
            with os.scandir(current) as entries:
                for entry in entries:
                    if entry.name.startswith((".", "lost+found")) or entry.path == skip:
                        continue
                    if entry.is_file():
                        yield entry.path
                    elif entry.is_dir():
                        pending.append(entry.path)
        except OSError:
            if os.path.exists(current):
                yield current


def match_case(path: str) -> str | None:
    """The one existing path that differs from an absolute `path` in letter case at most."""
    if os.path.exists(path):
        return path
    above, name = os.path.split(path)
    folder = match_case(above) if above != path else None
    try:
        alike = [n for n in os.listdir(folder) if n.lower() == name.lower()] if folder else []
    except OSError:
        return None
    if name in alike:
        alike = [name]
    return os.path.join(folder, alike[0]) if folder and len(alike) == 1 else None


def unreadable(path: str | Path, error: OSError) -> InputError:
    cause = f"cannot be read ({error.strerror or error})"
    return InputError(cause, "Check the path and its permissions.", path)


@contextmanager
def open_binary(path: str | Path) -> Iterator[io.FileIO]:
    try:
        with open(path, "rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise unreadable(path, error) from error


def sha256(path: str | Path) -> str:
    with open_binary(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def md5(path: str | Path) -> str:
    with open_binary(path) as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def told_apart(path: str, other: str) -> str:
    """The name of a file, or its whole path if another has the same name."""
    name = os.path.basename(path)
    return path if name.lower() == os.path.basename(other).lower() else name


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

    @contextmanager
    def meanwhile(self, paths: Iterable[str]) -> Iterator[None]:
        """Compute these on another core. An error is met again where its checksum is needed."""
        with ThreadPoolExecutor(1) as pool:
            for path in paths:
                pool.submit(self.of, path)
            yield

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
        by_name[os.path.basename(path_of(item)).lower()].append(item)
    ordered = []
    for _, alike in sorted(by_name.items()):
        distinct = {sha256(path_of(item)) if alike[1:] else "": item for item in alike}
        ordered += [distinct[checksum] for checksum in sorted(distinct)]
    return ordered
