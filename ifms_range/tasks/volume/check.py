"""Check a volume's files against its checksums and its index."""

import os
from collections.abc import Iterator

from ifms_range.checksums import md5
from ifms_range.errors import InputError
from ifms_range.formats import pds3_volume, text
from ifms_range.formats.pds3_volume import CHECKSUMS, INDEX
from ifms_range.paths import walk
from ifms_range.products import layout

UNFINISHED = "UNFINISHED.TXT"


def files_of(folder: str) -> list[str]:
    return sorted(os.path.relpath(path, folder) for path in walk(folder))


def is_volume(folder: str) -> bool:
    marks = (
        UNFINISHED,
        *(f"{stem}.{ending}" for stem in (INDEX, CHECKSUMS) for ending in ("TAB", "LBL")),
    )
    return any(os.path.isfile(os.path.join(folder, mark)) for mark in marks)


def faults(folder: str) -> Iterator[str]:
    present = set(files_of(folder))
    if UNFINISHED in present:
        yield f"{folder}: its delivery was not finished. Run `ifms-range deliver` again."
        return
    try:
        sums = pds3_volume.read_checksums(text.read(os.path.join(folder, f"{CHECKSUMS}.TAB")))
        indexed = set(pds3_volume.indexed_paths(text.read(os.path.join(folder, f"{INDEX}.TAB"))))
        altered = {p for p in present & sums.keys() if md5(os.path.join(folder, p)) != sums[p]}
    except InputError as error:
        yield str(error)
        return
    own = {f"{CHECKSUMS}.TAB", f"{CHECKSUMS}.LBL"}
    labels = {
        p for p in present if p.endswith(".LBL") and p == layout.in_a_volume(os.path.basename(p))
    }
    for places, fault in (
        ({*sums, *indexed, *own} - present, "is missing"),
        (altered, "does not have the checksum in CHECKSUM.TAB"),
        (present - sums.keys() - own, "is not in CHECKSUM.TAB; `ifms-range deliver` would add it"),
        (labels - indexed, "is not in INDEX.TAB"),
    ):
        yield from (f"{os.path.join(folder, place)}: {fault}" for place in sorted(places))
