"""Parse the fields of a pass's record from the text of its log.

A log in a volume has no manifest, and names its files without their folders.
"""

import os
import re
from collections import defaultdict
from typing import Any

from ifms_range.formats import log
from ifms_range.formats.log import Log
from ifms_range.inputs.recordings import BANDS_OF_RATIO
from ifms_range.physics.geometry import Plate
from ifms_range.residuals.normal_points import PointColumns
from ifms_range.store import layout
from ifms_range.store.manifest import DiagnosticFields, Ends

_STATION_IDS = range(398_000, 400_000)  # NAIF's numbers for sites on the Earth
# How a log says that one kernel is used before others, and that two rank equally. The second
# wording of each is that of releases before 0.4.0.
_PRIORITY = r"(.+?) (?:is used for|serves) .+?; (?:not used|passed over): (.*)"
_TIES = ("equal priority, so the file names decided", "nothing but its name speaks against it")


def without_manifest(content: Log) -> dict[str, Any]:
    """Return the fields that `reprocess`, `verify`, `compare` and `deliver` need of a log.

    They do not suffice for the mission's fit, or to tell that the pass is up to date.
    """
    fields = common(content)
    bodies = [int(each) for each in value(content, log.CONFIGURATION, "NAIF BODIES").split(",")]
    verdict_lines = content.lines(log.ASSESSMENT)
    reasons = (re.match(r"(?:CHECK|SUSPECT), (.*?):", line) for line in verdict_lines)
    return fields | {
        "is_complete": False,
        "outranked": outranked(fields["choice_lines"]),
        "settings": content.options(),
        "simulated": any(line.startswith("SIMULATED") for line in content.lines(log.PROCESSING)),
        "rows": value(content, log.SAMPLES, "VALID"),
        "other_bands": value(content, log.CONFIGURATION, "SOLVED WITH").split(),
        "ends": ends(content, bodies),
        "window": value(content, log.SAMPLES, "TIME WINDOW OF THE SIGNAL").split(" to "),
        "bodies": bodies,
        "choice_diagnostics": _input_diagnostics(content),
        "verdict": value(content, log.ASSESSMENT, "VERDICT").lower(),
        "reasons": list(dict.fromkeys(match[1] for match in reasons if match)),
        "withheld_rows": value(content, log.ASSESSMENT, "WITHHELD").split()[0],
        "warnings": len(fields["warning_texts"]),
        "residual_mean_ns": number(content, log.RESIDUALS, "MEAN"),
        "residual_scatter_ns": number(content, log.RESIDUALS, "SCATTER ABOUT A LINE"),
        "equipment_delay_ns": number(content, log.CONSTANTS, f"EQUIPMENT DELAY {bands(content)}"),
        "points": points(content),
    }


def common(content: Log) -> dict[str, Any]:
    """Return the fields that the logs of all releases state in the same way."""
    name, link = product_name(content), bands(content)
    station_name, _, station_id = value(content, log.CONFIGURATION, "STATION").rpartition(", ")
    products = [
        (each.sha256, each.detail, each.path, not os.path.basename(each.path).startswith(name))
        for each in content.listed(log.PRODUCT_SUMS)
    ]
    calibrations = (path for _, _, path, is_shared in products if is_shared)
    warnings = content.messages(log.WARNINGS) + content.messages(log.ERRORS)
    return {
        "release": value(content, log.PROCESSING, "SOFTWARE").split()[1],
        "product": name,
        "count": name[-2:],
        "calibration_count": next((os.path.splitext(path)[0][-2:] for path in calibrations), 0),
        "spacecraft": content.spacecraft,
        "station": name[1:3],
        "station_name": station_name,
        "station_id": station_id,
        "unit": name[6],
        "uplink_band": link[0],
        "band": link[-1],
        "tone_hz": number(content, log.CONFIGURATION, f"TONE-FREQUENCY {link[-1]}-BAND"),
        "span": value(content, log.SAMPLES, "TIME SPAN").split(" to "),
        "unlocked_rows": value(content, log.SAMPLES, "REJECTED, RECEIVER NOT LOCKED (RECF)") or 0,
        "inputs": [(f.sha256, f.detail, f.path) for f in content.listed(log.INPUT_SUMS)],
        "served": _kernels_by_body(content),
        "choice_lines": content.lines(log.CHOICES),
        "warning_texts": [w for w in warnings if w not in (log.NO_WARNINGS, log.NO_ERRORS)],
        "transponder_delay_ns": number(content, log.CONSTANTS, f"TRANSPONDER DELAY {link}"),
        "z_correction_ns": number(content, log.CONSTANTS, f"Z-CORRECTION {link}"),
        "products": products,
        # No section states these.
        "light_times": [],
        "ionosphere_tried": [],
        "ionosphere_covered": {},
        "tied": [],
        "tied_sha256": None,
        "disagreeing": [],
        "blocked_bands": None,
    }


def product_name(content: Log) -> str:
    """Return the name of the ranging table that the log lists, without its suffix."""
    names = (os.path.basename(each.path) for each in content.listed(log.PRODUCT_SUMS))
    return next(name for name in names if layout.is_ranging(name, ".TAB")).removesuffix(".TAB")


def bands(content: Log) -> str:
    """Return the bands of the uplink and the downlink, such as X/S."""
    key = f"TRANSPONDER-RATIO {product_name(content)[13]}-BAND"
    return BANDS_OF_RATIO[value(content, log.CONFIGURATION, key)]


def ends(content: Log, bodies: list[int]) -> Ends:
    """Return the target and the station's position.

    `bodies` are the far end, the target unless it is the far end, and perhaps the station.
    """
    x, y, z, *_ = _numbers(content, log.CONSTANTS, "STATION POSITION (ITRF)")
    plate = Plate()
    if value(content, log.CONSTANTS, "PLATE MOTION").startswith("("):
        along_x, along_y, along_z, year, *_ = _numbers(content, log.CONSTANTS, "PLATE MOTION")
        plate = Plate((along_x, along_y, along_z), year)
    target_id = [body for body in bodies[:2] if body not in _STATION_IDS][-1]
    target = value(content, log.CONFIGURATION, "TARGET")
    return Ends(target, target_id, (x, y, z), plate.velocity_mm_per_year, plate.epoch_year)


def points(content: Log) -> PointColumns:
    """Return the table of normal points, whose first and last columns are text."""
    names, *rows = (line.split() for line in content.lines(log.POINTS))
    stamps, *numbers, sources = zip(*rows, strict=True)
    columns: PointColumns = {"utc": list(stamps), "source": list(sources)}
    for name, cells in zip(names[1:-1], numbers, strict=True):
        columns[name] = [None if cell == "-" else float(cell) for cell in cells]
    return columns


def outranked(choice_lines: list[str]) -> dict[str, list[str]]:
    """Return, by kernel name, the kernels that a log says it has priority over."""
    losers: dict[str, set[str]] = defaultdict(set)
    for line in choice_lines:
        if match := re.fullmatch(_PRIORITY, line):
            for path, reason in re.findall(r"(?:^|, )(.+?\.\w+) \((.*?)\)(?=, | and |$)", match[2]):
                if reason not in _TIES:
                    losers[match[1]].add(os.path.basename(path))
    return {winner: sorted(names) for winner, names in losers.items()}


def _input_diagnostics(content: Log) -> list[DiagnosticFields]:
    """Return the diagnostics about the choice of inputs, which a run from the log takes over."""
    found: list[DiagnosticFields] = []
    for line in content.lines(log.DIAGNOSTICS):
        key, _, rest = (part.strip() for part in line.partition(":"))
        if key in ("REMEDY", "SIZE"):  # of the one before
            severity, name, cause, remedy, size_ns, is_error = found.pop()
            remedy = rest if key == "REMEDY" else remedy
            size_ns = float(rest.removesuffix(" ns")) if key == "SIZE" else size_ns
            found.append((severity, name, cause, remedy, size_ns, is_error))
        elif rest:
            prefix, _, name = key.partition(", ")
            severity, _, kind = prefix.lower().partition(" ")
            found.append((severity, name, rest, "", None, kind == "error"))
    return found


def _kernels_by_body(content: Log) -> dict[int, list[str]]:
    """Return the names of the kernels that were used for each NAIF body."""
    found: dict[int, list[str]] = defaultdict(list)
    for line in content.lines(log.KERNELS):
        if match := re.fullmatch(r"(?:.*? \(|body )(-?\d+)\)?: (.*?)( \(packaged\))?", line):
            found[int(match[1])] += [] if match[2].startswith("no kernel has it") else [match[2]]
    return found


def value(content: Log, section: str, key: str) -> str:
    """Return what follows a key in a section, or an empty string."""
    return content.value(section, key) or ""


def number(content: Log, section: str, key: str) -> float | None:
    """Return the first decimal number that follows a key in a section."""
    return next(iter(_numbers(content, section, key)), None)


def _numbers(content: Log, section: str, key: str) -> list[float]:
    return list(map(float, re.findall(r"-?(?<!\d)\d+\.\d+", value(content, section, key))))
