"""Publishing files so that they appear whole or not at all."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from ifms_range.errors import OptionsError, OutputError
from ifms_range.folders import make_folders, writing
from ifms_range.locks import is_gone, lock, stage
from ifms_range.paths import absolute

Content = bytes | Iterable[bytes | memoryview]  # a large file may come in parts

_RENAMES = "renames"  # the lock under which files change places: passes can share a calibration


def creation_time() -> datetime:
    """Now, or SOURCE_DATE_EPOCH, with which the same inputs give the same bytes."""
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
    """Put `files`, by their places within the folder, there. The caller holds the lock `name`."""
    staging = Staging(directory, name)
    for place, content in files.items():
        staging.add(place, content)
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
        self._staged: dict[str, str] = {}  # the path of each file, by its later place

    def add(self, place: str, content: Content) -> None:
        staged = os.path.join(self._folder, f"{len(self._staged)}.new")
        with writing(os.path.join(self._directory, place)):
            write_synced(Path(staged), content)
        self._staged[place] = staged

    def publish(
        self,
        places: Iterable[str],
        may_replace: Callable[[str], bool],
        outdated: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        """The old files leave, and the new arrive in this order, so that the two are never mixed.

        The last file marks the whole as done and vouches for the others: it leaves last and
        arrives last. If a rename fails, those before it are undone.
        """
        arrivals = [(self._staged[each], os.path.join(self._directory, each)) for each in places]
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
            with contextlib.suppress(OSError):
                os.replace(destination, source)
        raise


def remove(directory: str, place: str) -> None:
    """A file, and the folders that it leaves empty. The lock keeps the output folder itself.

    It also keeps a folder that another process has just made, and is about to fill.
    """
    path = os.path.join(directory, place)
    with lock(directory, _RENAMES):
        with writing(path), contextlib.suppress(FileNotFoundError):
            os.unlink(path)
        with contextlib.suppress(OSError):
            os.removedirs(os.path.dirname(path))


def output_path(given: str | None, usual_name: str, inputs: Iterable[str]) -> str:
    """For a command that writes one file, whose --output may be a file, a folder or absent."""
    if given is None or os.path.isdir(given) or given.endswith(os.sep):
        given = os.path.join(given or "", usual_name)
    if os.path.exists(given) and any(os.path.samefile(given, path) for path in inputs):
        raise OutputError("is the input", "Choose another --output.", given)
    return given


def publish_one(path: str, content: bytes, may_replace: Callable[[str], bool]) -> None:
    directory, name = os.path.split(absolute(path))
    with lock(directory, name):
        publish(directory, name, {name: content}, may_replace)
