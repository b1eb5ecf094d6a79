"""Locks on the names in an output folder, and the hidden folders in which work is staged."""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from ifms_range.errors import OutputError

HIDDEN = ".ifms-range"


class Busy(Exception):
    """Another process holds the lock."""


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
