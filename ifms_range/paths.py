"""Finding and opening files on disk, and seeing that one has changed."""

import errno
import io
import os
import re
import stat
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def absolute(path: str | os.PathLike[str]) -> str:
    """As the system resolves it: `..` after a link leads out of the folder that is linked to."""
    steps = Path(path).absolute().parts
    if os.pardir not in steps:
        return os.path.join(*steps)
    after = len(steps) - steps[::-1].index(os.pardir)
    above = os.path.join(*steps[:after])
    if not os.path.exists(above) and re.search(r"[*?[]", above):  # a glob, for the walk to resolve
        return os.path.join(*steps)
    resolved, plain = os.path.realpath(above), os.path.normpath(above)
    # Where no link is crossed, the path keeps the names that the user gave it.
    start = plain if os.path.realpath(plain) == resolved else resolved
    return os.path.join(start, *steps[after:])


def as_on_disk(path: str) -> str:
    """An absolute path from a text file, spelled as its folders are on this disk.

    A name with accents is stored in the encoding of whoever made it, which need not be today's.
    """
    if path.isascii() or os.path.lexists(path):
        return path
    above, name = os.path.split(path)
    above, spellings = as_on_disk(above), []
    for encoding in (sys.getfilesystemencoding(), "utf-8", "latin-1"):
        for form in ("NFC", "NFD"):
            with suppress(UnicodeError):
                encoded = unicodedata.normalize(form, name).encode(encoding, "surrogateescape")
                spellings.append(os.path.join(above, os.fsdecode(encoded)))
    return next(filter(os.path.lexists, spellings), spellings[0])


def match_case(path: str) -> str | None:
    """The one existing path that differs from an absolute `path` in letter case at most."""
    if os.path.lexists(path):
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


def why_not_there(path: str) -> str | None:
    """What keeps a path from being reached; None if nothing does."""
    try:
        os.stat(path)
    except OSError as error:
        if error.errno != errno.ENOENT or os.path.islink(path):
            return unreadable(path, error).cause
        return "no such file or folder"
    except ValueError:
        return "no such file or folder"
    return None


def is_a_harmless_link(path: str) -> bool:
    """Whether it is a link that cannot be followed, and yet hides no folder: it leads only to
    itself, or is named like a file."""
    try:
        os.stat(path)
    except OSError as error:
        is_a_file = re.search(r"\.[A-Za-z]{2,4}$", path)
        return os.path.islink(path) and (error.errno == errno.ELOOP or bool(is_a_file))
    return False


def unreadable(path: str | Path, error: OSError) -> InputError:
    if os.path.islink(path) and not os.path.exists(path):
        cause = f"is a link to {os.readlink(path)}, which cannot be read ({error.strerror})"
        return InputError(cause, "Mend the link or remove it.", path)
    cause = f"cannot be read ({error.strerror or error})"
    return InputError(cause, "Check the path and its permissions.", path)


@contextmanager
def open_binary(path: str | Path) -> Iterator[io.FileIO]:
    """A named pipe is opened without waiting for a writer, so that it can be refused."""

    def without_waiting(name: str, flags: int) -> int:
        return os.open(name, flags | os.O_NONBLOCK)

    try:
        with open(path, "rb", buffering=0, opener=without_waiting) as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                raise InputError("is not a file that can be read", "Move it away.", path)
            yield file
    except OSError as error:
        raise unreadable(path, error) from error


def told_apart(path: str, other: str) -> str:
    """The name of a file, or its whole path if another has the same name."""
    name = Path(path).name
    return path if name.lower() == Path(other).name.lower() else name
