"""The two files that a batch keeps in the output folder's hidden folder. No product needs them.

`files` is the cache of headers and checksums. It is rebuilt if it is missing, damaged or of another
release. `decided` has the recording that each entry of `passes` was written for. No later run could
find that again, so it is read whichever release wrote it.
"""

import contextlib
import json
import os
from collections.abc import Mapping
from typing import Any

from ifms_range import locks, storage
from ifms_range.errors import OutputError
from ifms_range.version import VERSION

FORMAT = 1


def path(directory: str, name: str) -> str:
    return os.path.join(directory, locks.HIDDEN, f"{name}.json")


def load(directory: str, name: str, of_any_release: bool = False) -> dict[str, Any]:
    try:
        with open(path(directory, name), "rb") as file:
            stored = json.load(file)
        if stored["format"] == FORMAT and (of_any_release or stored["software"] == VERSION):
            return dict(stored["content"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        pass
    return {}


def save(directory: str, name: str, content: Mapping[str, Any]) -> None:
    stored = json.dumps({"format": FORMAT, "software": VERSION, "content": content}).encode()
    with contextlib.suppress(OutputError), locks.lock(directory, name):
        storage.publish(directory, name, {f"{locks.HIDDEN}/{name}.json": stored}, lambda _: True)
