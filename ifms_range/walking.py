"""The one walk of the file system, for folders and for globs. Nothing is opened."""

import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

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
