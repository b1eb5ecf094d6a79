"""Check an archive volume against its checksums and its index, and keep its ledger.

The ledger lists the files that `deliver` wrote, with their checksums. No other file is ever
removed, and none is replaced without --force.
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

LEDGER = "EXTRAS/DELIVERED.TXT"
CHECKSUM_TABLE = f"{CHECKSUMS}.TAB"
TABLES = [CHECKSUM_TABLE, f"{CHECKSUMS}.LBL", f"{INDEX}.TAB", f"{INDEX}.LBL"]

Checksums = dict[str, str]  # MD5 checksums, by path in the volume


def files_of(folder: str) -> list[str]:
    """Return the paths of all files in a volume, relative to its folder."""
    return sorted(str(Path(path).relative_to(folder)) for path in walk(folder))


def is_volume(folder: str) -> bool:
    """Return whether a folder has a volume's index, checksums or mark of an unfinished delivery."""
    marks = (
        UNFINISHED,
        *(f"{stem}.{suffix}" for stem in (INDEX, CHECKSUMS) for suffix in ("TAB", "LBL")),
    )
    return any(os.path.isfile(Path(folder, mark)) for mark in marks)


def remedy(folder: str) -> str:
    command = f"ifms-range deliver OPTIONS.yaml {shlex.quote(folder)} --repair"
    return f"Run `{command}`; it names what can only be restored from a copy."


def faults(folder: str) -> Iterator[str]:
    """Yield a message for each file of a volume that is missing, altered or not listed."""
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
    for volume_paths, fault in (
        ({*sums, *indexed, *own} - present, f"is missing. {remedy(folder)}"),
        (altered, f"does not have the checksum in CHECKSUM.TAB. {remedy(folder)}"),
        (present - sums.keys() - own, "is not in CHECKSUM.TAB; `ifms-range deliver` would add it"),
        (
            labels - indexed,
            "is not in INDEX.TAB. If it is not part of a delivery, move it elsewhere",
        ),
    ):
        yield from (f"{Path(folder, volume_path)}: {fault}" for volume_path in sorted(volume_paths))


def render_ledger(sums: Iterable[tuple[str, str]], note: str) -> dict[str, bytes]:
    """Return the ledger's content, by its path in the volume."""
    lines = [f"The files that deliver wrote, and may replace. {note}"]
    lines += [f"{checksum}  {volume_path}" for volume_path, checksum in sorted(sums)]
    return {LEDGER: "".join(f"{line}\r\n" for line in lines).encode()}


def md5_of_checksum_table(content: bytes) -> str:
    """Return the MD5 of the checksum table without its row for the ledger.

    The two files list each other, so one of the checksums must leave out the other.
    """
    rows = content.splitlines(keepends=True)
    return table.md5(b"".join(row for row in rows if not row.rstrip().endswith(LEDGER.encode())))


def read_ledger(folder: str) -> set[tuple[str, str]]:
    """Return the ledger's (path, checksum) pairs. An interrupted delivery may list a path twice."""
    if not ownership.is_signed(path := str(Path(folder, LEDGER))):
        return set()
    rows = (line.partition("  ") for line in text.read(path).lines[1:] if line)
    return {(volume_path, checksum) for checksum, _, volume_path in rows}


def unchanged(folder: str, present: Checksums, listed: set[tuple[str, str]]) -> Checksums:
    """Return the checksums of the present files that a delivery wrote and nobody has changed."""
    confirmed = set(listed)
    if ownership.is_signed(str(Path(folder, UNFINISHED))):  # its own files are partly rewritten
        confirmed |= {
            (volume_path, present.get(volume_path, ""))
            for volume_path in (UNFINISHED, LEDGER, *TABLES)
        }
    elif confirmed:
        confirmed |= _own_files(folder, present, confirmed)
    return {
        volume_path: checksum
        for volume_path, checksum in present.items()
        if (volume_path, checksum) in confirmed
    }


def _own_files(
    folder: str, present: Checksums, listed: set[tuple[str, str]]
) -> set[tuple[str, str]]:
    """Return the expected checksums of the ledger and of the tables that it does not list.

    They come from the checksum table. In a volume of release 0.2.0, that applies to the index too.
    A file whose checksum is recorded nowhere is assumed to be unchanged.
    """
    path, volume_paths = Path(folder, CHECKSUM_TABLE), {volume_path for volume_path, _ in listed}
    in_table: Checksums = {}
    with suppress(InputError):
        in_table = pds3.read_checksums(text.read(path))
    unlisted = (volume_path for volume_path in (LEDGER, *TABLES) if volume_path not in volume_paths)
    confirmed = {
        (volume_path, in_table.get(volume_path, present.get(volume_path, "")))
        for volume_path in unlisted
    }
    if CHECKSUM_TABLE in present:
        checksum = md5_of_checksum_table(path.read_bytes())
        if (CHECKSUM_TABLE, checksum) in listed:
            confirmed.add((CHECKSUM_TABLE, present[CHECKSUM_TABLE]))
    return confirmed
