"""Why a pass failed or waits: a small file each, until that is no longer so.

A failure is for the user to find, in `failures/`. That a pass waits is the batch's own knowledge,
and lies in its hidden folder.
"""

import contextlib
import os
from collections.abc import Iterable

from ifms_range import storage
from ifms_range.errors import OutputError
from ifms_range.excerpts import one_line
from ifms_range.files import walk
from ifms_range.store import layout, ownership, views
from ifms_range.store.states import Standing, State
from ifms_range.version import SIGNATURE

_FOLDERS = {State.FAILED: layout.FAILURES, State.WAITING: layout.WAITING}
_SUFFIX = ".txt"


def keep(directory: str, name: str, trouble: Standing) -> None:
    """As far as the folder can be written: the reason has been shown anyway."""
    trouble = Standing(trouble.state, one_line(trouble.reason))
    if _read_one(directory, name, trouble.state) == trouble:
        return
    clear(directory, [name])
    views.mark_out_of_date(directory)
    content = f"{name}: {trouble.state}\n{trouble.reason}\n{SIGNATURE}\n".encode()
    files = {_place(name, trouble.state): content}
    with contextlib.suppress(OutputError), storage.lock(directory, name + _SUFFIX):
        storage.publish(directory, name + _SUFFIX, files, ownership.is_signed)


def clear(directory: str, names: Iterable[str]) -> None:
    for name in names:
        for state in _FOLDERS:
            if ownership.is_signed(os.path.join(directory, _place(name, state))):
                views.mark_out_of_date(directory)
                with contextlib.suppress(OutputError):
                    storage.remove(directory, _place(name, state))


def read(directory: str) -> dict[str, Standing]:
    """By the name of the pass."""
    found = {}
    for state, folder in _FOLDERS.items():
        for path in walk(os.path.join(directory, folder)):
            name = os.path.basename(path).removesuffix(_SUFFIX)
            if trouble := _read_one(directory, name, state):
                found[name] = trouble
    return found


def _place(name: str, state: State) -> str:
    return f"{_FOLDERS[state]}/{name}{_SUFFIX}"


def _read_one(directory: str, name: str, state: State) -> Standing | None:
    path = os.path.join(directory, _place(name, state))
    with contextlib.suppress(OSError, ValueError), open(path, encoding="utf-8") as file:
        first, reason, _ = file.read(2**20).splitlines()
        if first == f"{name}: {state}":
            return Standing(state, reason)
    return None
