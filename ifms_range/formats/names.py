"""Parse and build the names of IFMS files, in the station's and the archive's conventions."""

import math
import os
import re
from dataclasses import dataclass
from datetime import date

from ifms_range import timescale

LENGTH = len("M32ICL1L02_RGX_043002340_00")  # of a name in the archive, without its suffix
RANGING = "DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG"  # the folder of the ranging tables in the archive
SUMMARY, PAGE = "summary", "index.html"  # the folder of the mission's tables, and its page

_ARCHIVE = re.compile(r"[A-Z](\d\d)ICL(\d)(L1A|L1B|L02)_([A-Z0-9]{3})_(\d{9})_(\d\d)", re.I | re.A)
_STATION = re.compile(
    r"([A-Z]{2}\d\d)_\w+?_(\d{4}_\d{3})_([A-Z0-9]{2})_(\w\w)_(\d{6})_(\d{4})", re.I | re.A
)
_KINDS = {"RG": "ranging", "RC": "calibration", "ME": "weather"}
_KINDS |= dict.fromkeys(("AG", "G1", "G2"), "gain")


@dataclass(frozen=True)
class ArchiveName:
    station_number: int
    unit: str
    level: str
    content: str  # RGX, RCS, MET, AG1 and so on


def archive_name(path: str) -> ArchiveName | None:
    """Return the fields of an archive name, or None for any other name."""
    match = _ARCHIVE.match(os.path.basename(path))
    if not match:
        return None
    return ArchiveName(int(match[1]), match[2], match[3].upper(), match[4].upper())


def station_content(name: str) -> str | None:
    """Return the data type in a station's file name, such as RG, ME or G1."""
    match = _STATION.match(os.path.basename(name))
    return match[4].upper() if match else None


def sequence(path: str) -> tuple[str, int] | None:
    """Return the part of the name that a recording's files share, and the sequence number."""
    name = os.path.basename(path)
    if match := _STATION.match(name) or _ARCHIVE.match(name):
        last = len(match.groups())
        return name[: match.start(last)].upper(), int(match[last])
    return None


@dataclass(frozen=True)
class Recorded:
    """What a file's name tells about its recording, for use when it cannot be read."""

    station: str | int  # an id such as NN11, or a number
    unit: str
    time_s: float
    kind: str  # ranging, calibration, weather, gain or other


def recorded(path: str) -> Recorded | None:
    """Return the station, unit, time and kind in a file's name, or None."""
    name = os.path.basename(path).upper()
    station: str | int
    if match := _STATION.match(name):
        station, unit = match[1], match[1][-1]
        content = "RC" if match.group(3, 4) == ("CL", "RG") else match[4]
        day, clock = match[2].replace("_", "-"), match[5]
    elif match := _ARCHIVE.match(name):
        station, unit, content = int(match[1]), match[2], match[4][:2]
        day, clock = f"20{match[5][:2]}-{match[5][2:5]}", f"{match[5][5:]}00"
    else:
        return None
    time_s = float(timescale.parse([f"{day}T{clock[:2]}:{clock[2:4]}:{clock[4:]}"])[0])
    kind = _KINDS.get(content, "other")
    return None if math.isnan(time_s) else Recorded(station, unit, time_s, kind)


def is_configuration(path: str) -> bool:
    """Return whether this is the .CFG with the receiver's settings beside an archived table."""
    return bool(archive_name(path) and re.search(r"\.cfg(\.(gz|z))?$", path, re.I))


def promises_input(path: str) -> bool:
    """Return whether the name is that of a ranging, weather or AGC file, whatever it holds."""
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
    """Return a name such as M32ICL1L02_RGX_043002351_00 (SPEC-2710, as the archive spells it)."""
    day, second = timescale.split(time_s)
    hour, minute = divmod(min(int(second) // 60, 1439), 60)
    when = f"{timescale.date_of(int(day)):%y%j}{hour:02d}{minute:02d}"
    return f"{letter}{station_number:02d}ICL{unit}L02_{content}_{when}_{count:02d}"


def ranging_folder(layout: str, day: date) -> str:
    """Return the folder of a pass's ranging table and extras, relative to the output folder."""
    return {"archive": RANGING, "daily": f"{day:%Y/%j}"}.get(layout, "")


def with_any_count(product: str) -> str:
    """Return a glob that matches this product name with any sequence number."""
    return f"{product[:-2]}??"
