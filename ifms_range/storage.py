"""Write files atomically and under locks, in an output folder that a group may share.

Files are staged in a hidden folder inside the output folder, so that a rename can publish them. A
lock is an `flock` on a file there, and ends with its process. Some shared file systems have no
locks, or only within a node. So each process stages in a folder of its own, which is cleared only
when its owner is known to be dead.
"""

import errno
import logging
import os
import re
import shutil
import socket
import stat
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from ifms_range.errors import OptionsError, OutputError
from ifms_range.files import absolute, signature

HIDDEN = ".ifms-range"
_RENAMES = (
    "renames"  # the lock under which files are renamed: passes can inherit_mode a calibration
)
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_STAGED = re.compile(r"(.*?)(?:@([\w.-]*)@(\d{1,9}))?\.staged")
_TRIES = 100
_POLL_S = 0.005  # workers wait for each other's renames, which take about this long
_ABANDONED_S = 86400  # whether a process on another node still lives cannot be seen
_warned: set[Path] = set()  # the folders without locks; forked workers inherit it
Content = bytes | Iterable[bytes | memoryview]  # a large file may come in parts


class Busy(Exception):
    """Another process holds the lock."""


def make_folders(root: str, path: str) -> None:
    """Make the missing folders from `root`, which exists, down to `path`."""
    if not os.path.isdir(path):
        if len(above := os.path.dirname(path)) > len(root):
            make_folders(root, above)
        make_folder(path)


def make_folder(path: str) -> None:
    """Make a folder with the mode of its parent, unless it exists."""
    try:
        os.mkdir(path)
    except FileExistsError:
        # One look, since another process may remove it between two. If it is gone, this says so.
        if not stat.S_ISDIR(os.stat(path).st_mode):
            raise
    inherit_mode(path)


def inherit_mode(path: str) -> None:
    """Give a folder or a lock the mode of the folder that holds it, whatever the umask.

    Otherwise the first member of a group to run would lock the others out.
    """
    with suppress(OSError):  # it is another user's, or the file system has no modes
        own, mode = os.stat(path).st_mode, stat.S_IMODE(os.stat(os.path.dirname(path)).st_mode)
        if not stat.S_ISDIR(own):
            mode &= 0o666
        if stat.S_IMODE(own) != mode | stat.S_IRUSR | stat.S_IWUSR:
            os.chmod(path, mode | (stat.S_IMODE(own) & stat.S_IRWXU))


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Turn an OSError into an OutputError for this path, with its cause and remedy."""
    try:
        yield
    except OSError as error:
        why, remedy = _diagnosis(error)
        raise OutputError(
            f"cannot be written ({why})", f"{remedy}, and run again.", path
        ) from error


def _diagnosis(error: OSError) -> tuple[str, str]:
    """Return the cause of a write error, with the path at fault, and the remedy."""
    names = [
        os.fsdecode(n) for n in (error.filename2, error.filename) if isinstance(n, str | bytes)
    ]
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return str(error.strerror), "Free some space"
    if error.errno == errno.EXDEV:
        folder = min(map(os.path.dirname, names), key=lambda name: HIDDEN in name)
        return (
            f"{folder} is on another disk than the output folder, so files cannot be moved there"
            " safely",
            "Keep the whole output folder on one disk, or give each disk its own",
        )
    for name in names:
        if obstacle := _obstacle(name, error.errno in (errno.EEXIST, errno.ENOTDIR)):
            return f"{error.strerror}: {obstacle[0]}", obstacle[1]
    return str(error.strerror), "Check the output folder and its permissions"


def _obstacle(path: str, is_for_a_folder: bool) -> tuple[str, str] | None:
    """Return what is wrong with the nearest existing part of a path, and the remedy."""
    target = Path(path)
    nearest = next(filter(os.path.lexists, (target, *target.parents)), target)
    if not os.path.exists(nearest):
        return f"{nearest} is a broken link", "Repair the link or mount its disk"
    if is_for_a_folder and not os.path.isdir(nearest):
        return f"{nearest} is a file and not a folder", "Move it away"
    for each in map(str, (target.parent, target) if nearest == target else (nearest,)):
        if not os.access(each, os.W_OK, effective_ids=True):
            status = os.stat(each)
            about = f"its owner is {status.st_uid} and its mode {stat.filemode(status.st_mode)}"
            return f"this user may not write to {each}; {about}", "Check its permissions"
    return None


@contextmanager
def lock(directory: str, name: str, wait: bool = True) -> Iterator[None]:
    """Hold a name in an output folder. What was staged under it is cleared afterwards."""
    with _file_lock(directory, name, wait):
        try:
            yield
        finally:
            shutil.rmtree(_staging(directory, name), ignore_errors=True)


@contextmanager
def _file_lock(directory: str, name: str, wait: bool) -> Iterator[None]:
    """Hold the lock file of a name. Where the file system has no locks, warn and go on."""
    path = Path(directory, HIDDEN, f"{name}.lock")

    def confirm(descriptor: int) -> None:
        """Raise if the last holder has removed this file. On NFS only its path shows that."""
        if not os.path.samestat(os.fstat(descriptor), os.stat(path)):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        inherit_mode(str(path))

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
            inherit_mode(str(path))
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
            inherit_mode(hidden)  # filelock may have made it anew
            return
        except OSError as error:
            # pathlib's mkdir says EEXIST of a folder that goes while it looks.
            if not (tries_left and (is_gone(error) or error.errno == errno.EEXIST)):
                raise


def _warn_once(directory: Path) -> None:
    if not any(map(directory.is_relative_to, _warned)):
        _warned.add(directory)
        logging.getLogger("ifms_range").warning(
            "warning: %s is on a file system without locks (flock), so this run continues without"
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
            with (
                suppress(Busy),
                _file_lock(directory, staged[1] if staged else path.stem, wait=False),
            ):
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


def creation_time() -> datetime:
    """Return the present time, or SOURCE_DATE_EPOCH if it is set for reproducible output."""
    given = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return datetime.fromtimestamp(int(given), UTC) if given else datetime.now(UTC)
    except (ValueError, OverflowError, OSError):
        cause = f"SOURCE_DATE_EPOCH is {given!r}"
        raise OptionsError(cause, "Set it to whole seconds since 1970, or unset it.") from None


def publish(
    directory: str,
    name: str,
    files: Mapping[str, Content],
    may_replace: Callable[[str], bool],
) -> None:
    """Write `files`, given by relative path, all or none. The caller holds the lock `name`."""
    staging = Staging(directory, name)
    for relative, content in files.items():
        staging.add(relative, content)
    staging.publish(files, may_replace)


def write_synced(path: Path, content: Content) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


class Staging:
    """Files that are written aside, and then appear together. The caller holds the lock `name`."""

    def __init__(self, directory: str, name: str) -> None:
        self._directory, self._folder = directory, stage(directory, name)
        self._staged: dict[str, str] = {}  # the path of each file, by its final relative path

    def add(self, relative: str, content: Content) -> None:
        """Write a file to the staging folder, to be published at this relative path."""
        staged = os.path.join(self._folder, f"{len(self._staged)}.new")
        with writing(os.path.join(self._directory, relative)):
            write_synced(Path(staged), content)
        self._staged[relative] = staged

    def publish(
        self,
        relative_paths: Iterable[str],
        may_replace: Callable[[str], bool],
        outdated: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        """Move the old files out, then the new ones in, in this order, so that they never mix.

        The last file marks the set as complete and lists the others: it leaves last and
        arrives last. If a rename fails, those before it are undone.
        """
        arrivals = [
            (self._staged[each], os.path.join(self._directory, each)) for each in relative_paths
        ]
        with lock(self._directory, _RENAMES):
            present = [path for _, path in arrivals if os.path.lexists(path)]
            for path in present:
                _require_replaceable(path, may_replace)
            for _, path in arrivals:
                with writing(path):
                    make_folders(self._directory, os.path.dirname(path))
            marker = arrivals[-1][1]
            leaving = [*outdated(), *(path for path in reversed(present) if path != marker)]
            if marker in present and len(arrivals) > 1:  # a lone file is simply replaced
                leaving.append(marker)
            departures = [
                (path, os.path.join(self._folder, f"{i}.old")) for i, path in enumerate(leaving)
            ]
            _rename_all(departures + arrivals)


def _require_replaceable(path: str, may_replace: Callable[[str], bool]) -> None:
    if os.path.isdir(path):
        raise OutputError("is a folder", "Move it away.", path)
    # It is asked twice, since another shard may be replacing it just now.
    if not may_replace(path) and os.path.lexists(path) and not may_replace(path):
        cause = "exists, and ifms-range did not write it, or it has been altered since"
        raise OutputError(cause, "Move it away, choose another output, or use --force.", path)


def _rename_all(moves: list[tuple[str, str]]) -> None:
    """Rename each source to its destination. If one fails, undo the earlier ones."""
    done = []
    try:
        for source, destination in moves:
            is_leaving = destination.endswith(".old")
            with writing(source if is_leaving else destination):
                try:
                    os.replace(source, destination)
                except OSError as error:
                    if not (is_leaving and is_gone(error)):  # another shard shares the calibration
                        raise
                else:
                    done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            with suppress(OSError):
                os.replace(destination, source)
        raise


def remove(directory: str, relative: str) -> None:
    """Remove a file, and the folders that it leaves empty.

    The lock protects the output folder itself, and any that another process is about to fill.
    """
    path = os.path.join(directory, relative)
    with lock(directory, _RENAMES):
        with writing(path), suppress(FileNotFoundError):
            os.unlink(path)
        with suppress(OSError):
            os.removedirs(os.path.dirname(path))


def output_path(given: str | None, usual_name: str, inputs: Iterable[str]) -> str:
    """Return the path of a command's one output file, from a file, a folder or nothing."""
    if given is None or os.path.isdir(given) or given.endswith(os.sep):
        given = os.path.join(given or "", usual_name)
    if os.path.exists(given) and any(os.path.samefile(given, path) for path in inputs):
        raise OutputError("is the input", "Choose another --output.", given)
    return given


def publish_one(path: str, content: bytes, may_replace: Callable[[str], bool]) -> None:
    """Write one file atomically, under its own lock."""
    directory, name = os.path.split(absolute(path))
    with lock(directory, name):
        publish(directory, name, {name: content}, may_replace)
