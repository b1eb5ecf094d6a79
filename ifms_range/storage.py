"""Locks, and publishing files so that they appear whole or not at all.

Work in progress lives in a hidden folder of the output folder, so that a rename can finish it.
A lock is the kernel's, on a file there, and so it dies with its process.
"""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from ifms_range.errors import OptionsError, OutputError

HIDDEN = ".ifms-range"

Content = bytes | Sequence[bytes | memoryview]  # a large file may come in parts

_RENAMES = "renames"  # the lock under which files change places: passes can share a calibration


class Busy(Exception):
    """Another process holds the lock."""


def creation_time() -> datetime:
    """Now, or SOURCE_DATE_EPOCH, with which the same inputs give the same bytes."""
    given = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return datetime.fromtimestamp(int(given), UTC) if given else datetime.now(UTC)
    except (ValueError, OverflowError, OSError):
        cause = f"SOURCE_DATE_EPOCH is {given!r}"
        raise OptionsError(cause, "Set it to whole seconds since 1970, or unset it.") from None


@contextmanager
def writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if is_full else "Check the output folder and its permissions"
        raise OutputError(
            f"cannot be written ({error.strerror})", f"{remedy}, and run again.", path
        ) from error


@contextmanager
def lock(directory: str, name: str, wait: bool = True) -> Iterator[None]:
    """Hold a name in an output folder, and with it that name's staging folder."""
    hidden = os.path.join(directory, HIDDEN)
    path = os.path.join(hidden, f"{name}.lock")
    with writing(directory):
        descriptor = _acquire(path, wait)
    try:
        yield
    finally:
        shutil.rmtree(os.path.join(hidden, f"{name}.staged"), ignore_errors=True)
        with contextlib.suppress(OSError):
            os.unlink(path)
        os.close(descriptor)
        with contextlib.suppress(OSError):
            os.rmdir(hidden)  # if nothing else is there


def _acquire(path: str, wait: bool) -> int:
    while True:
        # Whoever lets go removes the file and may remove its folder, so each step can lose a race.
        os.makedirs(os.path.dirname(os.path.dirname(path)), exist_ok=True)
        with contextlib.suppress(FileExistsError):
            os.mkdir(os.path.dirname(path))
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if os.path.islink(os.path.dirname(path)):
                raise
            continue
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        except FileNotFoundError:
            pass
        except BaseException as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                raise Busy(path) from None
            raise
        os.close(descriptor)


def sweep(directory: str) -> None:
    """Clear what killed runs left behind. The work of a live one is locked, and stays."""
    try:
        entries = os.listdir(os.path.join(directory, HIDDEN))
    except OSError:
        return
    for name in {
        stem for stem, ending in map(os.path.splitext, entries) if ending in (".lock", ".staged")
    }:
        with contextlib.suppress(Busy), lock(directory, name, wait=False):
            pass


def publish(
    directory: str,
    name: str,
    files: Mapping[str, Content],
    may_replace: Callable[[str], bool],
    outdated: Callable[[], Iterable[str]] = tuple,
) -> None:
    """Put `files`, by path within the folder, in place. The caller holds the lock `name`.

    All are written and synced first. Then the old ones leave and the new ones arrive, so that
    old and new are never mixed. The last file marks the whole as done and vouches for the others:
    it leaves last and arrives last. If a rename fails, those before it are undone.
    """
    staging = os.path.join(directory, HIDDEN, f"{name}.staged")
    with writing(directory):
        shutil.rmtree(staging, ignore_errors=True)
        os.mkdir(staging)
    arrivals = []
    for number, (relative, content) in enumerate(files.items()):
        staged, path = os.path.join(staging, f"{number}.new"), os.path.join(directory, relative)
        with writing(path), open(staged, "wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        arrivals.append((staged, path))

    with lock(directory, _RENAMES):
        present = [path for _, path in arrivals if os.path.lexists(path)]
        for path in present:
            if os.path.isdir(path):
                raise OutputError("is a folder", "Move it away.", path)
            if not may_replace(path):
                cause = "exists, and ifms-range did not write it, or it has been altered since"
                raise OutputError(
                    cause, "Move it away, choose another output, or use --force.", path
                )
        for _, path in arrivals:
            with writing(path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
        marker = arrivals[-1][1]
        leaving = [*outdated(), *(path for path in reversed(present) if path != marker)]
        if marker in present and len(files) > 1:  # a lone file is simply replaced
            leaving.append(marker)
        departures = [(path, os.path.join(staging, f"{i}.old")) for i, path in enumerate(leaving)]
        _rename_all(departures + arrivals)


def _rename_all(moves: list[tuple[str, str]]) -> None:
    done = []
    try:
        for source, destination in moves:
            with writing(source if HIDDEN in destination else destination):
                os.replace(source, destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            with contextlib.suppress(OSError):
                os.replace(destination, source)
        raise


def refuse_an_input(output: str, inputs: Iterable[str]) -> None:
    if os.path.exists(output) and any(os.path.samefile(output, path) for path in inputs):
        raise OutputError("is the input", "Choose another --output.", output)


def publish_one(path: str, content: bytes, may_replace: Callable[[str], bool]) -> None:
    directory, name = os.path.split(os.path.abspath(path))
    with lock(directory, name):
        publish(directory, name, {name: content}, may_replace)
