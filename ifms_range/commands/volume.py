"""Check a volume's files against its checksums and its index.

The list in a volume of the files that a delivery wrote, each with its checksum.

No other file is ever removed, and none is replaced without --force.
"""

import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ifms_range.errors import InputError
from ifms_range.files import md5, walk
from ifms_range.formats import pds3, table, text
from ifms_range.formats.pds3 import CHECKSUMS, INDEX
from ifms_range.store import layout, ownership

UNFINISHED = "UNFINISHED.TXT"


def files_of(folder: str) -> list[str]:
    return sorted(str(Path(path).relative_to(folder)) for path in walk(folder))


def is_volume(folder: str) -> bool:
    marks = (
        UNFINISHED,
        *(f"{stem}.{suffix}" for stem in (INDEX, CHECKSUMS) for suffix in ("TAB", "LBL")),
    )
    return any(os.path.isfile(Path(folder, mark)) for mark in marks)


def remedy(folder: str) -> str:
    command = f"ifms-range deliver OPTIONS.yaml {shlex.quote(folder)} --repair"
    return f"Run `{command}`; it names what can only be restored from a copy."


def faults(folder: str) -> Iterator[str]:
    present = set(files_of(folder))
    if UNFINISHED in present:
        yield f"{folder}: its delivery was not finished. Run `ifms-range deliver` again."
        return
    try:
        sums = pds3.read_checksums(text.read(Path(folder, f"{CHECKSUMS}.TAB")))
        indexed = set(pds3.indexed_paths(text.read(Path(folder, f"{INDEX}.TAB"))))
        altered = {p for p in present & sums.keys() if md5(Path(folder, p)) != sums[p]}
    except InputError as error:
        yield f"{error.place}{error.cause}. {remedy(folder)}"
        return
    own = {f"{CHECKSUMS}.TAB", f"{CHECKSUMS}.LBL"}
    tables = (layout.RANGING, layout.CALIBRATION)
    labels = {p for p in present if p.endswith(".LBL") and str(Path(p).parent) in tables}
    for places, fault in (
        ({*sums, *indexed, *own} - present, f"is missing. {remedy(folder)}"),
        (altered, f"does not have the checksum in CHECKSUM.TAB. {remedy(folder)}"),
        (present - sums.keys() - own, "is not in CHECKSUM.TAB; `ifms-range deliver` would add it"),
        (labels - indexed, "is not in INDEX.TAB. If it is not of a delivery, move it elsewhere"),
    ):
        yield from (f"{Path(folder, place)}: {fault}" for place in sorted(places))


PLACE = "EXTRAS/DELIVERED.TXT"
CHECKSUM_TABLE = f"{CHECKSUMS}.TAB"
TABLES = [CHECKSUM_TABLE, f"{CHECKSUMS}.LBL", f"{INDEX}.TAB", f"{INDEX}.LBL"]

Sums = dict[str, str]  # MD5 checksums, by place in the volume


def render_ledger(sums: Iterable[tuple[str, str]], note: str) -> dict[str, bytes]:
    lines = [f"The files that deliver wrote, and may replace. {note}"]
    lines += [f"{checksum}  {place}" for place, checksum in sorted(sums)]
    return {PLACE: "".join(f"{line}\r\n" for line in lines).encode()}


def md5_of_checksum_table(content: bytes) -> str:
    """Without its row for the ledger: neither can hold the checksum of the whole other."""
    rows = content.splitlines(keepends=True)
    return table.md5(b"".join(row for row in rows if not row.rstrip().endswith(PLACE.encode())))


def read_ledger(folder: str) -> set[tuple[str, str]]:
    """Each place with its checksum. A delivery that was cut short may have left two for one."""
    if not ownership.is_signed(path := str(Path(folder, PLACE))):
        return set()
    rows = (line.partition("  ") for line in text.read(path).lines[1:] if line)
    return {(place, checksum) for checksum, _, place in rows}


def unchanged(folder: str, present: Sums, listed: set[tuple[str, str]]) -> Sums:
    """Of the files present, those that a delivery wrote and nobody has changed."""
    vouched = set(listed)
    if ownership.is_signed(str(Path(folder, UNFINISHED))):  # its own files are half renewed
        vouched |= {(place, present.get(place, "")) for place in (UNFINISHED, PLACE, *TABLES)}
    elif vouched:
        vouched |= _own_files(folder, present, vouched)
    return {place: checksum for place, checksum in present.items() if (place, checksum) in vouched}


def _own_files(folder: str, present: Sums, listed: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """The ledger is vouched for by the checksum table, as is the index in a volume of release
    0.2.0. What nothing can vouch for there is taken to be unchanged."""
    path, places = Path(folder, CHECKSUM_TABLE), {place for place, _ in listed}
    in_table: Sums = {}
    with suppress(InputError):
        in_table = pds3.read_checksums(text.read(path))
    unlisted = (place for place in (PLACE, *TABLES) if place not in places)
    vouched = {(place, in_table.get(place, present.get(place, ""))) for place in unlisted}
    if CHECKSUM_TABLE in present:
        checksum = md5_of_checksum_table(path.read_bytes())
        if (CHECKSUM_TABLE, checksum) in listed:
            vouched.add((CHECKSUM_TABLE, present[CHECKSUM_TABLE]))
    return vouched
