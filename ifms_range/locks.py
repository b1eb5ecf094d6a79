"""Locks on the names in an output folder, and the hidden folders in which work is staged.

Work in progress lies inside the output folder, so that a rename can finish it. A lock is the
kernel's, on a file there, and so it dies with its process. Some shared file systems have no locks,
or only within a node. So locks only keep two runs from one pass: each process stages in a folder
of its own, and nobody clears that until its owner is known to be dead.
"""

import contextlib
import errno
import fcntl
import logging
import os
import re
import shutil
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ifms_range.folders import make_folder, share, writing
from ifms_range.paths import signature

HIDDEN = ".ifms-range"


_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_STAGED = re.compile(r"(.*?)(?:@([\w.-]*)@(\d{1,9}))?\.staged")
_TRIES = 100
_ABANDONED_S = 86400  # whether a process on another node still lives cannot be seen


T = TypeVar("T")
_warned: set[str] = set()  # the folders without locks; forked workers inherit it


class Busy(Exception):
    """Another process holds the lock."""


@contextmanager
def lock(directory: str, name: str, wait: bool = True) -> Iterator[None]:
    """Hold a name in an output folder. What was staged under it is cleared afterwards."""
    with _held(directory, name, wait):
        try:
            yield
        finally:
            shutil.rmtree(_staging(directory, name), ignore_errors=True)


@contextmanager
def lock_all(directory: str, names: Iterable[str], wait: bool = True) -> Iterator[None]:
    """Hold several names. They are taken in one order, so two runs never wait for each other."""
    with contextlib.ExitStack() as stack:
        for name in sorted(names):
            stack.enter_context(lock(directory, name, wait))
        yield


@contextmanager
def _held(directory: str, name: str, wait: bool) -> Iterator[None]:
    hidden = os.path.join(directory, HIDDEN)
    path = os.path.join(hidden, f"{name}.lock")
    with writing(directory):
        descriptor = _acquire(path, wait)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(path)
        os.close(descriptor)
        with contextlib.suppress(OSError):
            os.rmdir(hidden)  # if nothing else is there


def is_gone(error: BaseException) -> bool:
    """NFS says ESTALE of a file that another node has removed."""
    return isinstance(error, OSError) and error.errno in (errno.ENOENT, errno.ESTALE)


def _inside_hidden(path: str, make: Callable[[], T]) -> T:
    """Whoever lets go of a lock may remove the hidden folder, so each step can lose a race."""
    hidden = os.path.dirname(path)
    for _ in range(_TRIES):
        os.makedirs(os.path.dirname(hidden), exist_ok=True)
        try:
            make_folder(hidden)
            return make()
        except OSError as error:
            if not is_gone(error):
                raise
    return make()


def _acquire(path: str, wait: bool) -> int:
    while True:
        descriptor = _inside_hidden(path, lambda: os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
        try:
            share(path)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        except BaseException as error:
            if isinstance(error, OSError) and error.errno in _UNSUPPORTED:
                _warn_once(os.path.dirname(os.path.dirname(path)))
                return descriptor
            if not is_gone(error):
                os.close(descriptor)
                raise Busy(path) if isinstance(error, BlockingIOError) else error from None
        os.close(descriptor)


def _warn_once(directory: str) -> None:
    if not any(f"{directory}/".startswith(f"{each}/") for each in _warned):
        _warned.add(directory)
        logging.getLogger("ifms_range").warning(
            "warning: %s is on a file system without locks (flock), so this run goes on without"
            " them. Shards are safe; do not start two runs on the same passes at once.",
            directory,
        )


def _host() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname())


def _staging(directory: str, name: str) -> str:
    return os.path.join(directory, HIDDEN, f"{name}@{_host()}@{os.getpid()}.staged")


def stage(directory: str, name: str) -> str:
    """An empty folder of this process's own. The caller holds the lock `name`."""
    path = _staging(directory, name)
    with writing(directory):
        shutil.rmtree(path, ignore_errors=True)
        _inside_hidden(path, lambda: make_folder(path))
    return path


def sweep(directory: str) -> None:
    """Clear what killed runs left behind."""
    hidden = os.path.join(directory, HIDDEN)
    try:
        entries = os.listdir(hidden)
    except OSError:
        return
    for entry in entries:
        path, staged = os.path.join(hidden, entry), _STAGED.fullmatch(entry)
        if entry.endswith(".lock") or (staged and _is_abandoned(path, staged[2], staged[3])):
            name = staged[1] if staged else entry.removesuffix(".lock")
            with contextlib.suppress(Busy), _held(directory, name, wait=False):
                shutil.rmtree(path, ignore_errors=True)


def _is_abandoned(path: str, host: str | None, process: str | None) -> bool:
    """Release 0.1.0 named no owner."""
    if process is None or time.time() - signature(path)[1] / 1e9 > _ABANDONED_S:
        return True
    if host != _host():
        return False
    try:
        os.kill(int(process), 0)
        with open(f"/proc/{process}/stat") as status:  # an orphan that nobody has reaped
            return status.read().rpartition(")")[2].split()[0] == "Z"
    except OSError as error:
        return isinstance(error, ProcessLookupError)
