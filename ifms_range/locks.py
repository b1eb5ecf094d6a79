"""Locks on the names in an output folder, and the hidden folders in which work is staged.

Work in progress lies inside the output folder, so that a rename can finish it. A lock is an
`flock` on a file there, and so it dies with its process. Some shared file systems have no locks,
or only within a node. So locks only keep two runs from one pass: each process stages in a folder
of its own, and nobody clears that until its owner is known to be dead.
"""

import errno
import logging
import os
import re
import shutil
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ifms_range.folders import make_folder, share, writing
from ifms_range.paths import signature

HIDDEN = ".ifms-range"

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_STAGED = re.compile(r"(.*?)(?:@([\w.-]*)@(\d{1,9}))?\.staged")
_TRIES = 100
_POLL_S = 0.005  # workers wait for each other's renames, which take about this long
_ABANDONED_S = 86400  # whether a process on another node still lives cannot be seen

_warned: set[Path] = set()  # the folders without locks; forked workers inherit it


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
def _held(directory: str, name: str, wait: bool) -> Iterator[None]:
    path = Path(directory, HIDDEN, f"{name}.lock")

    def confirm(descriptor: int) -> None:
        """Raise if the last holder has removed this file. On NFS only its path shows that."""
        if not os.path.samestat(os.fstat(descriptor), os.stat(path)):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        share(str(path))

    # filelock's fallback, a marker file, would outlive a job that is killed on another node.
    file_lock = FileLock(
        path, blocking=wait, poll_interval=_POLL_S, fallback_to_soft=False, on_acquired=confirm
    )
    with writing(directory):
        try:
            _in_hidden_folder(directory, file_lock.acquire)
        except Timeout:
            raise Busy(str(path)) from None
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            _warn_once(Path(directory))
            share(str(path))
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()  # while it is still held
        file_lock.release()
        with suppress(OSError):
            path.parent.rmdir()  # if nothing else is there


@contextmanager
def lock_all(directory: str, names: Iterable[str], wait: bool = True) -> Iterator[None]:
    """Hold several names. They are taken in one order, so two runs never wait for each other."""
    with ExitStack() as stack:
        for name in sorted(names):
            stack.enter_context(lock(directory, name, wait))
        yield


def is_gone(error: BaseException) -> bool:
    """Return whether a file has been removed. NFS says ESTALE if another node did that."""
    return isinstance(error, OSError) and error.errno in (errno.ENOENT, errno.ESTALE)


def _in_hidden_folder(directory: str, create: Callable[[], object]) -> None:
    """Make the hidden folder and call `create`; again if a lock's release removes the folder."""
    hidden = str(Path(directory, HIDDEN))
    for tries_left in reversed(range(_TRIES)):
        Path(directory).mkdir(parents=True, exist_ok=True)
        try:
            make_folder(hidden)
            create()
            share(hidden)  # filelock may have made it anew
            return
        except OSError as error:
            # pathlib's mkdir says EEXIST of a folder that goes while it looks.
            if not (tries_left and (is_gone(error) or error.errno == errno.EEXIST)):
                raise


def _warn_once(directory: Path) -> None:
    if not any(map(directory.is_relative_to, _warned)):
        _warned.add(directory)
        logging.getLogger("ifms_range").warning(
            "warning: %s is on a file system without locks (flock), so this run goes on without"
            " them. Shards are safe; do not start two runs on the same passes at once.",
            directory,
        )


def _host() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname())


def _staging(directory: str, name: str) -> str:
    return str(Path(directory, HIDDEN, f"{name}@{_host()}@{os.getpid()}.staged"))


def stage(directory: str, name: str) -> str:
    """Return an empty folder of this process's own. The caller holds the lock `name`."""
    path = _staging(directory, name)
    with writing(directory):
        shutil.rmtree(path, ignore_errors=True)
        _in_hidden_folder(directory, lambda: make_folder(path))
    return path


def sweep(directory: str) -> None:
    """Clear what killed runs left behind."""
    try:
        paths = list(Path(directory, HIDDEN).iterdir())
    except OSError:
        return
    for path in paths:
        staged = _STAGED.fullmatch(path.name)
        if path.suffix == ".lock" or (staged and _is_abandoned(path, staged[2], staged[3])):
            with suppress(Busy), _held(directory, staged[1] if staged else path.stem, wait=False):
                shutil.rmtree(path, ignore_errors=True)


def _is_abandoned(path: Path, host: str | None, process: str | None) -> bool:
    """Return whether a staging folder's owner has died. Release 0.1.0 named no owner."""
    if process is None or time.time() - signature(path)[1] / 1e9 > _ABANDONED_S:
        return True
    if host != _host():
        return False
    try:
        os.kill(int(process), 0)
        status = Path(f"/proc/{process}/stat").read_text()
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return status.rpartition(")")[2].split()[0] == "Z"  # an orphan that nobody has reaped
