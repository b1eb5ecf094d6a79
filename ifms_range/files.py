"""Find, open and checksum files on disk, and detect that one has changed."""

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

# Hidden files, and where Windows, macOS and file servers keep deleted files, snapshots and indexes.
_LEFT_OUT = re.compile(
    r"\..*|lost\+found|__macosx|system volume information|network trash folder|@eadir"
    r"|[#@]recycle|\$recycle\.bin|recycler|[#~]snapshots?|@recently-snapshot|@gmt-.*",
    re.I | re.S,
)
_ANY_DEPTH = "**"

T = TypeVar("T")


def signature(path: str | Path) -> Signature:
    """Return the size and times of a file, which show a change without reading it."""
    try:
        status = os.stat(path)
    except OSError:
        return ABSENT
    return (status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def absolute(path: str | os.PathLike[str]) -> str:
    """Return the absolute path as the system resolves it.

    `..` after a symbolic link leads to the parent of the link's target.
    """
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


def is_within(path: str, folder: str) -> bool:
    """Return whether an absolute path is a folder or lies below it, by their names alone."""
    return path == folder or path.startswith(os.path.join(folder, ""))


def as_on_disk(path: str) -> str:
    """Return an absolute path from a text file in the encoding that it has on this disk.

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
    """Return the one existing path that equals an absolute `path` but for letter case."""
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
    """Return the reason why a path cannot be accessed, or None if it can."""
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
    """Return whether this is a broken link that cannot stand for a folder.

    That is so if it points to itself, or is named like a file.
    """
    try:
        os.stat(path)
    except OSError as error:
        is_a_file = re.search(r"\.[A-Za-z]{2,4}$", path)
        return os.path.islink(path) and (error.errno == errno.ELOOP or bool(is_a_file))
    return False


def unreadable(path: str | Path, error: OSError) -> InputError:
    """Return the error to report for a path that the system could not read."""
    if os.path.islink(path) and not os.path.exists(path):
        cause = f"is a link to {os.readlink(path)}, which cannot be read ({error.strerror})"
        return InputError(cause, "Repair the link or remove it.", path)
    cause = f"cannot be read ({error.strerror or error})"
    return InputError(cause, "Check the path and its permissions.", path)


@contextmanager
def open_binary(path: str | Path) -> Iterator[io.FileIO]:
    """Open a regular file for reading. A named pipe is refused without waiting for a writer."""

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
    """Return the file's name, or its whole path if `other` has the same name."""
    name = Path(path).name
    return path if name.lower() == Path(other).name.lower() else name


class Found(NamedTuple):
    """A path that a search has matched."""

    path: str
    is_folder: bool  # that could be read


def walk(folder: str, skip: str = "") -> Iterator[str]:
    """Yield every file under a folder, except those in the folder `skip`.

    A broken link or a locked folder is yielded like a file, so that the code that opens it reports
    it.
    """
    return (each.path for each in search(folder, (), skip) if not each.is_folder)


def search(root: str, steps: Sequence[str], skip: str = "") -> Iterator[Found]:
    """Yield what the components of a glob match below `root`, and all under a matching folder.

    Links are followed. Each folder is read once, by its own name rather than through a link.
    """
    skipped, seen = _identity(skip), set[tuple[object, int]]()
    pending = deque([(root, _with_empty_matches({0}, steps))])
    linked: deque[tuple[str, set[int]]] = deque()
    yielded: set[tuple[object, str]] = set()
    while pending or linked:
        folder, positions = (
            pending or linked
        ).popleft()  # positions: the steps that could come next
        identity = _identity(folder)
        positions = {position for position in positions if (identity, position) not in seen}
        if not (identity and positions) or (identity == skipped and folder != root):
            continue
        seen |= {(identity, position) for position in positions}
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError:
            yield Found(folder, is_folder=False)
            continue
        if len(steps) in positions:
            yield Found(folder, is_folder=True)
        if above := {
            position + 1 for position in positions if os.pardir in steps[position : position + 1]
        }:
            linked.append((os.path.join(folder, os.pardir), _with_empty_matches(above, steps)))
        for entry in entries:
            if not (after := _positions_after(entry.name, positions, steps)):
                continue
            is_folder = _is_folder(entry)
            if is_folder:
                (linked if entry.is_symlink() else pending).append((entry.path, after))
            elif (len(steps) in after or is_folder is None) and (
                identity,
                entry.name,
            ) not in yielded:
                yielded.add((identity, entry.name))
                yield Found(entry.path, is_folder=False)


def _identity(path: str) -> tuple[int, int] | str | None:
    """Return the device and inode; None if the path is absent, or the path if access fails."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return path
    return status.st_dev, status.st_ino


def _is_folder(entry: os.DirEntry[str]) -> bool | None:
    """Return whether an entry is a folder, or None for a broken link."""
    try:
        if entry.is_symlink():
            entry.stat()
        return entry.is_dir()
    except OSError:
        return None


def _positions_after(name: str, positions: set[int], steps: Sequence[str]) -> set[int]:
    """Return the positions in the glob that follow a match of `name`.

    The position after the last component stands for everything under a match.
    """
    after, is_left_out = set(), _LEFT_OUT.fullmatch(name)
    for position in positions:
        step = steps[position] if position < len(steps) else _ANY_DEPTH
        if is_left_out and not _LEFT_OUT.fullmatch(step):  # only a step that spells it out enters
            continue
        if step == _ANY_DEPTH:
            after.add(position)
        elif fnmatchcase(name, step):
            after.add(position + 1)
    return _with_empty_matches(after, steps)


def _with_empty_matches(positions: set[int], steps: Sequence[str]) -> set[int]:
    """Add the position after each `**`, since it may match no folder at all."""
    found = set(positions)
    for position, step in enumerate(steps):
        if position in found and step == _ANY_DEPTH:
            found.add(position + 1)
    return found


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
        """Record a file's signature if it is new, as for a meta-kernel's member, and return it."""
        if path not in self.listed:
            self.listed[path] = signature(path)
        return self.listed[path]

    def adopt(self, path: str, seen: Signature, checksum: str) -> None:
        """Reuse a checksum from an earlier run or a worker, if the file has not changed."""
        if self.watch(path) == seen:
            self.known[path] = checksum

    def of(self, path: str) -> str:
        """Return the checksum of a file, computing it on first use."""
        if path not in self.known:
            self.watch(path)
            self.known[path] = sha256(path)
        return self.known[path]

    def afresh(self, path: str) -> str:
        """Return the checksum of the file as it is now; products change during a run."""
        if self.watch(path) != (seen := signature(path)):
            self.listed[path] = seen
            self.known.pop(path, None)
        return self.of(path)

    def verified(self, path: str) -> str:
        """Return the checksum, and refuse a file that has changed since it was listed.

        A log must not pair a new checksum with results from the old content.
        """
        checksum = self.of(path)
        if signature(path) != self.listed[path]:
            remedy = "Run again when it is complete."
            raise TruncatedError("changed while it was being processed", remedy, path)
        return checksum


def in_order_of_name(items: Iterable[T], path_of: Callable[[T], str]) -> list[T]:
    """Sort files by name and then by checksum, never by folder, and drop identical copies."""
    by_name = defaultdict(list)
    for item in items:
        by_name[Path(path_of(item)).name.lower()].append(item)
    ordered = []
    for _, alike in sorted(by_name.items()):
        distinct = {sha256(path_of(item)) if len(alike) > 1 else "": item for item in alike}
        ordered += [distinct[checksum] for checksum in sorted(distinct)]
    return ordered
