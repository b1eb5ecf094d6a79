"""Store why a pass failed or is waiting, in one small file for each such pass.

Failures lie in `failures/`, for the user to read. Waiting passes lie in the hidden folder.
"""

import contextlib
import os
from collections.abc import Iterable

from ifms_range import storage
from ifms_range.errors import OutputError
from ifms_range.excerpts import one_line
from ifms_range.files import walk
from ifms_range.store import layout, ownership, views
from ifms_range.store.states import State, StateWithReason
from ifms_range.version import SIGNATURE

_FOLDERS = {State.FAILED: layout.FAILURES, State.WAITING: layout.WAITING}
_SUFFIX = ".txt"


def keep(directory: str, name: str, failure: StateWithReason) -> None:
    """Write why a pass failed or waits. A write error is ignored: the reason was already shown."""
    failure = StateWithReason(failure.state, one_line(failure.reason))
    if _read_one(directory, name, failure.state) == failure:
        return
    clear(directory, [name])
    views.mark_out_of_date(directory)
    content = f"{name}: {failure.state}\n{failure.reason}\n{SIGNATURE}\n".encode()
    files = {_relative_path(name, failure.state): content}
    with contextlib.suppress(OutputError), storage.lock(directory, name + _SUFFIX):
        storage.publish(directory, name + _SUFFIX, files, ownership.is_signed)


def clear(directory: str, names: Iterable[str]) -> None:
    """Remove the stored failures of these passes."""
    for name in names:
        for state in _FOLDERS:
            if ownership.is_signed(os.path.join(directory, _relative_path(name, state))):
                views.mark_out_of_date(directory)
                with contextlib.suppress(OutputError):
                    storage.remove(directory, _relative_path(name, state))


def read(directory: str) -> dict[str, StateWithReason]:
    """Return the stored failures, by the name of the pass."""
    found = {}
    for state, folder in _FOLDERS.items():
        for path in walk(os.path.join(directory, folder)):
            name = os.path.basename(path).removesuffix(_SUFFIX)
            if failure := _read_one(directory, name, state):
                found[name] = failure
    return found


def _relative_path(name: str, state: State) -> str:
    return f"{_FOLDERS[state]}/{name}{_SUFFIX}"


def _read_one(directory: str, name: str, state: State) -> StateWithReason | None:
    path = os.path.join(directory, _relative_path(name, state))
    with contextlib.suppress(OSError, ValueError), open(path, encoding="utf-8") as file:
        first, reason, _ = file.read(2**20).splitlines()
        if first == f"{name}: {state}":
            return StateWithReason(state, reason)
    return None
