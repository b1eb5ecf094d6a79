"""What the names of IFMS files say, at the station and in the archive."""

import os
import re
from dataclasses import dataclass

from ifms_range import timescale

_ARCHIVE = re.compile(r"[A-Z](\d\d)ICL(\d)(L1A|L1B|L02)_([A-Z0-9]{3})_\d{9}_(\d\d)", re.I)
_STATION = re.compile(r"[A-Z]{2}\d\d_\w+?_\d{4}_\d{3}_[A-Z]{2}_(\w\w)_\d{6}_(\d{4})", re.I)


@dataclass(frozen=True)
class ArchiveName:
    station_number: int
    unit: str
    level: str
    content: str  # RGX, RCS, MET, AG1 and so on


def archive_name(path: str) -> ArchiveName | None:
    match = _ARCHIVE.match(os.path.basename(path))
    if not match:
        return None
    return ArchiveName(int(match[1]), match[2], match[3].upper(), match[4].upper())


def station_content(name: str) -> str | None:
    """RG, ME, G1 and so on, from a name as the station gives it."""
    match = _STATION.match(os.path.basename(name))
    return match[1].upper() if match else None


def sequence(path: str) -> tuple[str, int] | None:
    """What the sequence files of one recording share in their names, and this one's number."""
    name = os.path.basename(path)
    if match := _STATION.match(name) or _ARCHIVE.match(name):
        last = len(match.groups())
        return name[: match.start(last)].upper(), int(match[last])
    return None


def promises_input(path: str) -> bool:
    """Whether the name is that of a ranging, weather or gain file, whatever the file holds."""
    name = os.path.basename(path)
    if not re.fullmatch(r"[^.]*(\.(raw|tab))?(\.(gz|z))?", name, re.I):
        return False
    if archived := archive_name(path):
        ranging = archived.level == "L1A" and archived.content[:2] in ("RG", "RC")
        return ranging or (archived.level != "L02" and archived.content in ("MET", "AG1", "AG2"))
    return station_content(name) in ("RG", "ME", "G1", "G2")


def product_name(
    letter: str, station_number: int, unit: str, content: str, time_s: float, count: int
) -> str:
    """For example M32ICL1L02_RGX_043002351_00 (SPEC-2710, as the archive spells it)."""
    day, second = timescale.split(time_s)
    hour, minute = divmod(min(int(second) // 60, 1439), 60)
    when = f"{timescale.date_of(int(day)):%y%j}{hour:02d}{minute:02d}"
    return f"{letter}{station_number:02d}ICL{unit}L02_{content}_{when}_{count:02d}"
