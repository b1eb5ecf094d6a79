"""Did we write this file? Only such a file is replaced without --force."""

import os
import re
from collections.abc import Iterable

from ifms_range import checksums
from ifms_range.errors import InputError
from ifms_range.paths import open_binary
from ifms_range.version import SOFTWARE

_NAME = re.escape(SOFTWARE).encode()
_MARKS = {
    ".LBL": re.compile(rb'^SOFTWARE_NAME += "%s"' % _NAME, re.M),
    ".LOG": re.compile(rb"^SOFTWARE: %s " % _NAME, re.M),
}
_SIGNATURE = re.compile(rb"Written\s+by\s+%s\s+\d" % _NAME)
_MARK_WITHIN_BYTES = 2**20
_PART_BYTES = 2**20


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
        if _holds(path, new):
            return True
        sums = [checksums.md5(path).encode(), checksums.sha256(path).encode()]
    except InputError:
        return False
    label = path.removesuffix(".TAB") + ".LBL"
    return any(is_signed(p) and any(s in _start(p) for s in sums) for p in (label, *witnesses))


def _holds(path: str, content: bytes) -> bool:
    """The file is read in parts, so that a large table is not in memory twice."""
    with open_binary(path) as file:
        for start in range(0, len(content), _PART_BYTES):
            if file.read(_PART_BYTES) != content[start : start + _PART_BYTES]:
                return False
        return not file.read(1)
