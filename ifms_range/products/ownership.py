"""Did we write this file? Only such a file is replaced without --force."""

import hashlib
import os
import re
from collections.abc import Iterable

from ifms_range import limits
from ifms_range.version import SOFTWARE

_NAME = re.escape(SOFTWARE).encode()
_MARKS = {
    ".LBL": re.compile(rb'^SOFTWARE_NAME += "%s"' % _NAME, re.M),
    ".LOG": re.compile(rb"^SOFTWARE: %s " % _NAME, re.M),
}
_SIGNATURE = re.compile(rb"Written\s+by\s+%s\s+\d" % _NAME)
_MARK_WITHIN_BYTES = 2**20


def _start(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(_MARK_WITHIN_BYTES)
    except OSError:
        return b""


def is_signed(path: str) -> bool:
    return bool(_MARKS.get(os.path.splitext(path)[1], _SIGNATURE).search(_start(path)))


def is_ours(path: str, new: bytes, witnesses: Iterable[str]) -> bool:
    """Whether we wrote the file that `new` would replace.

    A table has no room for a mark, so one of our labels or logs must have its checksum.
    """
    if not path.endswith(".TAB"):
        return is_signed(path)
    try:
        with open(path, "rb") as file:
            old = file.read(min(os.path.getsize(path), limits.PRODUCT_BYTES))
    except OSError:
        return False
    if old == new:
        return True
    sums = [
        hashlib.new(kind, old, usedforsecurity=False).hexdigest().encode()
        for kind in ("md5", "sha256")
    ]
    label = path.removesuffix(".TAB") + ".LBL"
    return any(is_signed(p) and any(s in _start(p) for s in sums) for p in (label, *witnesses))
