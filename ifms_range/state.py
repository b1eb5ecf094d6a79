"""What a batch or a summary remembers between runs.

All of it only saves time, since the logs say what is done. State that is missing, damaged or of
another version is made again from the inputs and the logs.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

from ifms_range import locks, storage
from ifms_range.errors import OutputError
from ifms_range.paths import Signature, signature, walk
from ifms_range.version import VERSION

FORMAT = 1


def load(directory: str, name: str) -> dict[str, Any]:
    try:
        with open(os.path.join(directory, locks.HIDDEN, f"{name}.json"), "rb") as file:
            stored = json.load(file)
        if (stored["format"], stored["software"]) == (FORMAT, VERSION):
            return dict(stored["content"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        pass
    return {}


def save(directory: str, name: str, content: Mapping[str, Any]) -> None:
    stored = json.dumps({"format": FORMAT, "software": VERSION, "content": content}).encode()
    with contextlib.suppress(OutputError), locks.lock(directory, name):
        storage.publish(directory, name, {f"{locks.HIDDEN}/{name}.json": stored}, lambda _: True)


def products(directory: str) -> dict[str, Signature]:
    return {path: signature(path) for path in walk(directory)} if os.path.isdir(directory) else {}


def digest(request: object, *listings: Mapping[str, Signature]) -> str:
    """The same for two runs only if what was asked, every input and every product are the same."""
    return hashlib.sha256(repr((request, listings)).encode()).hexdigest()
