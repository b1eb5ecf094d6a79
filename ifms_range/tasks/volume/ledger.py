"""The list in a volume of the files that a delivery wrote, each with its checksum.

No other file is ever removed, and none is replaced without --force.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ifms_range.errors import InputError
from ifms_range.formats import pds3_volume, table, text
from ifms_range.formats.pds3_volume import CHECKSUMS, INDEX
from ifms_range.products import ownership
from ifms_range.tasks.volume.check import UNFINISHED

PLACE = "EXTRAS/DELIVERED.TXT"
CHECKSUM_TABLE = f"{CHECKSUMS}.TAB"
TABLES = [CHECKSUM_TABLE, f"{CHECKSUMS}.LBL", f"{INDEX}.TAB", f"{INDEX}.LBL"]

Sums = dict[str, str]  # MD5 checksums, by place in the volume


def render(sums: Iterable[tuple[str, str]], note: str) -> dict[str, bytes]:
    lines = [f"The files that deliver wrote, and may replace. {note}"]
    lines += [f"{checksum}  {place}" for place, checksum in sorted(sums)]
    return {PLACE: "".join(f"{line}\r\n" for line in lines).encode()}


def md5_of_checksum_table(content: bytes) -> str:
    """Without its row for the ledger: neither can hold the checksum of the whole other."""
    rows = content.splitlines(keepends=True)
    return table.md5(b"".join(row for row in rows if not row.rstrip().endswith(PLACE.encode())))


def read(folder: str) -> set[tuple[str, str]]:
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
        in_table = pds3_volume.read_checksums(text.read(path))
    unlisted = (place for place in (PLACE, *TABLES) if place not in places)
    vouched = {(place, in_table.get(place, present.get(place, ""))) for place in unlisted}
    if CHECKSUM_TABLE in present:
        checksum = md5_of_checksum_table(path.read_bytes())
        if (CHECKSUM_TABLE, checksum) in listed:
            vouched.add((CHECKSUM_TABLE, present[CHECKSUM_TABLE]))
    return vouched
