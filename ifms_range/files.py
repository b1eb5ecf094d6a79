"""Finding and opening files on disk, and seeing that one has changed.

The one walk of the file system, for folders and for globs. Nothing is opened.

The checksums of files, and what follows from two files' being the same.
"""

import errno
import hashlib
import io
import os
import re
import stat
import sys
import unicodedata
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, TypeVar

from ifms_range.errors import InputError, TruncatedError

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


# Hidden files, and where Windows, macOS and file servers keep deleted files, snapshots and indexes.
_LEFT_OUT = re.compile(
    r"\..*|lost\+found|__macosx|system volume information|network trash folder|@eadir"
    r"|[#@]recycle|\$recycle\.bin|recycler|[#~]snapshots?|@recently-snapshot|@gmt-.*",
    re.I | re.S,
)
_ANY_DEPTH = "**"


class Found(NamedTuple):
    path: str
    is_folder: bool  # that could be read


def walk(folder: str, skip: str = "") -> Iterator[str]:
    """Everything under a folder that is not itself a folder, apart from what lies in `skip`.

    What cannot be read, such as a dead link or a locked folder, is given as if it were a file.
    So whoever opens it reports it, and goes on.
    """
    return (each.path for each in search(folder, (), skip) if not each.is_folder)


def search(root: str, steps: Sequence[str], skip: str = "") -> Iterator[Found]:
    """What the steps of a glob match below `root`, and all that lies under a matching folder.

    Links are followed. Each folder is read once, by its own name rather than through a link.
    """
    skipped, seen = _identity(skip), set[tuple[object, int]]()
    pending = deque([(root, _with_shortcuts({0}, steps))])
    linked: deque[tuple[str, set[int]]] = deque()
    given: set[tuple[object, str]] = set()
    while pending or linked:
        folder, places = (pending or linked).popleft()  # places: the steps that could come next
        identity = _identity(folder)
        places = {place for place in places if (identity, place) not in seen}
        if not (identity and places) or (identity == skipped and folder != root):
            continue
        seen |= {(identity, place) for place in places}
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError:
            yield Found(folder, is_folder=False)
            continue
        if len(steps) in places:
            yield Found(folder, is_folder=True)
        if above := {place + 1 for place in places if os.pardir in steps[place : place + 1]}:
            linked.append((os.path.join(folder, os.pardir), _with_shortcuts(above, steps)))
        for entry in entries:
            if not (after := _places_after(entry.name, places, steps)):
                continue
            is_folder = _is_folder(entry)
            if is_folder:
                (linked if entry.is_symlink() else pending).append((entry.path, after))
            elif (len(steps) in after or is_folder is None) and (identity, entry.name) not in given:
                given.add((identity, entry.name))
                yield Found(entry.path, is_folder=False)


def _identity(path: str) -> tuple[int, int] | str | None:
    """None if there is nothing; the path itself if the system will not say."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return path
    return status.st_dev, status.st_ino


def _is_folder(entry: os.DirEntry[str]) -> bool | None:
    """None for a link that cannot be followed, which might lead to anything."""
    try:
        if entry.is_symlink():
            entry.stat()
        return entry.is_dir()
    except OSError:
        return None


def _places_after(name: str, places: set[int], steps: Sequence[str]) -> set[int]:
    """The place past the last step stands for all that lies under a match."""
    after, is_left_out = set(), _LEFT_OUT.fullmatch(name)
    for place in places:
        step = steps[place] if place < len(steps) else _ANY_DEPTH
        if is_left_out and not _LEFT_OUT.fullmatch(step):  # only a step that spells it out enters
            continue
        if step == _ANY_DEPTH:
            after.add(place)
        elif fnmatchcase(name, step):
            after.add(place + 1)
    return _with_shortcuts(after, steps)


def _with_shortcuts(places: set[int], steps: Sequence[str]) -> set[int]:
    """`**` may stand for no folder at all."""
    found = set(places)
    for place, step in enumerate(steps):
        if place in found and step == _ANY_DEPTH:
            found.add(place + 1)
    return found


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
