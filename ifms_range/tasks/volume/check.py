"""Check a volume's files against its checksums and its index."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from ifms_range.checksums import md5
from ifms_range.errors import InputError
from ifms_range.formats import pds3_volume, text
from ifms_range.formats.pds3_volume import CHECKSUMS, INDEX
from ifms_range.products import layout
from ifms_range.walking import walk

UNFINISHED = "UNFINISHED.TXT"


def files_of(folder: str) -> list[str]:
    return sorted(str(Path(path).relative_to(folder)) for path in walk(folder))


def is_volume(folder: str) -> bool:
    marks = (
        UNFINISHED,
        *(f"{stem}.{ending}" for stem in (INDEX, CHECKSUMS) for ending in ("TAB", "LBL")),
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
        sums = pds3_volume.read_checksums(text.read(Path(folder, f"{CHECKSUMS}.TAB")))
        indexed = set(pds3_volume.indexed_paths(text.read(Path(folder, f"{INDEX}.TAB"))))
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
