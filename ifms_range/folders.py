"""Making folders in an output folder that a group may share, and saying why a write fails."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ifms_range.errors import OutputError


def make_folders(root: str, path: str) -> None:
    """All that are missing between a folder that exists and one below it."""
    if not os.path.isdir(path):
        if len(above := os.path.dirname(path)) > len(root):
            make_folders(root, above)
        make_folder(path)


def make_folder(path: str) -> None:
    """It may exist already."""
    try:
        os.mkdir(path)
    except FileExistsError:
        # One look, since another process may remove it between two. If it is gone, this says so.
        if not stat.S_ISDIR(os.stat(path).st_mode):
            raise
    share(path)


def share(path: str) -> None:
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
    try:
        yield
    except OSError as error:
        why, remedy = _diagnosis(error)
        raise OutputError(
            f"cannot be written ({why})", f"{remedy}, and run again.", path
        ) from error


def _diagnosis(error: OSError) -> tuple[str, str]:
    """The cause, with the path that really refused; and the remedy."""
    names = [
        os.fsdecode(n) for n in (error.filename2, error.filename) if isinstance(n, str | bytes)
    ]
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return str(error.strerror), "Free some space"
    if error.errno == errno.EXDEV:
        folder = min(map(os.path.dirname, names), key=lambda name: ".ifms-range" in name)
        return (
            f"{folder} is on another disk than the output folder, so no file arrives there whole",
            "Keep the whole output folder on one disk, or give each disk its own",
        )
    for name in names:
        if obstacle := _obstacle(name, error.errno in (errno.EEXIST, errno.ENOTDIR)):
            return f"{error.strerror}: {obstacle[0]}", obstacle[1]
    return str(error.strerror), "Check the output folder and its permissions"


def _obstacle(path: str, is_for_a_folder: bool) -> tuple[str, str] | None:
    """What is wrong with the nearest part of a path that exists."""
    target = Path(path)
    nearest = next(filter(os.path.lexists, (target, *target.parents)), target)
    if not os.path.exists(nearest):
        return f"{nearest} is a link that leads nowhere", "Mend the link or mount its disk"
    if is_for_a_folder and not os.path.isdir(nearest):
        return f"{nearest} is a file and not a folder", "Move it away"
    for each in map(str, (target.parent, target) if nearest == target else (nearest,)):
        if not os.access(each, os.W_OK, effective_ids=True):
            status = os.stat(each)
            about = f"its owner is {status.st_uid} and its mode {stat.filemode(status.st_mode)}"
            return f"this user may not write to {each}; {about}", "Check its permissions"
    return None
