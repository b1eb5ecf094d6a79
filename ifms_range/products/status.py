"""Why a pass has no products, or only older ones: a small file each, until it is processed.

A failure is for the user to find, in `failures/`. That a pass waits or is skipped is the batch's
own knowledge, and lies in its hidden folder.
"""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ifms_range import locks, storage
from ifms_range.errors import OutputError
from ifms_range.excerpts import one_line
from ifms_range.paths import walk
from ifms_range.products import ownership
from ifms_range.stages.output import descriptions

_FOLDERS = {
    "failed": "failures",
    "waiting": f"{locks.HIDDEN}/waiting",
    "skipped": f"{locks.HIDDEN}/skipped",
}
_ENDING = ".txt"


@dataclass(frozen=True)
class Status:
    state: str  # failed, waiting or skipped
    reason: str


def keep(directory: str, statuses: Mapping[str, Status]) -> None:
    """As far as the folder can be written: the reason has been shown anyway."""
    known = read(directory) if statuses else {}
    for name, status in statuses.items():
        if known.get(name) != Status(status.state, one_line(status.reason)):
            clear(directory, [name])
            content = (
                f"{name}: {status.state}\n{one_line(status.reason)}\n{descriptions.SIGNATURE}\n"
            )
            files = {f"{_FOLDERS[status.state]}/{name}{_ENDING}": content.encode()}
            with contextlib.suppress(OutputError), locks.lock(directory, f"{name}{_ENDING}"):
                storage.publish(directory, f"{name}{_ENDING}", files, ownership.is_signed)


def clear(directory: str, names: Iterable[str]) -> None:
    for name in names:
        for folder in _FOLDERS.values():
            if ownership.is_signed(path := os.path.join(directory, folder, name + _ENDING)):
                with contextlib.suppress(OSError):
                    os.unlink(path)
                    os.rmdir(os.path.dirname(path))  # if nothing else is there


def read(directory: str) -> dict[str, Status]:
    found = {}
    for state, folder in _FOLDERS.items():
        for path in walk(os.path.join(directory, folder)):
            with contextlib.suppress(OSError, ValueError), open(path, encoding="utf-8") as file:
                first, reason, _ = file.read(2**20).splitlines()
                if first == f"{(name := os.path.basename(path).removesuffix(_ENDING))}: {state}":
                    found[name] = Status(state, reason)
    return found
