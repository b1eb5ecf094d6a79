"""Finding and opening files on disk, and seeing that one has changed."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ifms_range.errors import InputError

Signature = tuple[int, int, int]  # size, and the times of the last write and of the last change
ABSENT: Signature = (0, 0, 0)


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


def told_apart(path: str, other: str) -> str:
    """The name of a file, or its whole path if another has the same name."""
    name = os.path.basename(path)
    return path if name.lower() == os.path.basename(other).lower() else name
