"""The adapter for the logs of releases 0.1.0 and 0.2.0.

Their record has only some of the fields. The others are taken from the log's sentences and the
product's name, as those releases wrote them. No other module reads either.
"""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.formats import log
from ifms_range.formats.log import Log
from ifms_range.physics import plasma
from ifms_range.physics.constants import AU_KM, SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Plate
from ifms_range.products.record import NOT_JUDGED, Ends, InputFile, PassRecord
from ifms_range.records.bands import BANDS_OF_RATIO, RATIOS
from ifms_range.records.points import PointColumns

_FIRST_RELEASE = "0.1.0"
_STATION_IDS = range(398_000, 400_000)  # NAIF's numbers for sites on the Earth
_SOURCE_WORDS = {
    "DIFFERENTIAL": "differential",
    "SIDEX": "sidex",
    "GTEX": "gtex",
    "FORECAST": "forecast",
    "FITTED": "fitted",
    "IONEX": "ionex",
    "KLOBUCHAR": "klobuchar",
}


def fields_of(content: Log, given: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `PassRecord`. `given` are those that the log's own record has."""
    name, settings = given["product"], content.values(log.OPTIONS)
    band = name[13]
    bands = BANDS_OF_RATIO[_value(content, log.CONFIGURATION, f"TRANSPONDER-RATIO {band}-BAND")]
    station_name, _, station_id = _value(content, log.CONFIGURATION, "STATION").rpartition(", ")
    span = _value(content, log.SAMPLES, "TIME SPAN").split(" to ")
    products = [
        (each.sha256, each.detail, each.path, not os.path.basename(each.path).startswith(name))
        for each in content.listed(log.PRODUCT_SUMS)
    ]
    calibrations = (path for _, _, path, is_shared in products if is_shared)
    told = content.lines(log.WARNINGS) + content.lines(log.ERRORS)
    unlocked = _value(content, log.SAMPLES, "REJECTED, RECEIVER NOT LOCKED (RECF)")
    from_the_text = {
        "record_format": 1,
        "release": _value(content, log.PROCESSING, "SOFTWARE").split()[1],
        "count": name[-2:],
        "calibration_count": next((os.path.splitext(path)[0][-2:] for path in calibrations), 0),
        "spacecraft": content.spacecraft,
        "station": name[1:3],
        "station_name": station_name,
        "station_id": station_id,
        "unit": name[6],
        "uplink_band": bands[0],
        "band": band,
        "tone_hz": _number(content, log.CONFIGURATION, f"TONE-FREQUENCY {band}-BAND"),
        "span": span,
        "unlocked_rows": unlocked or 0,
        # The other band's name stands in such a log only if an entry of `passes` matched it.
        "other_bands": [other for other in settings.get("passes", {}) if other != name],
        "settings": settings,
        "inputs": [
            (each.sha256, each.detail, each.path) for each in content.listed(log.INPUT_SUMS)
        ],
        "served": _served(content),
        "choice_lines": content.lines(log.CHOICES),
        "tied_sha256": None,
        "blocked_bands": None,
        "warning_texts": [w for w in told if w not in (log.NO_WARNINGS, log.NO_ERRORS)],
        "transponder_delay_ns": _number(content, log.CONSTANTS, f"TRANSPONDER DELAY {bands}"),
        "z_correction_ns": _number(content, log.CONSTANTS, f"Z-CORRECTION {bands}"),
        "products": products,
    }
    if lines := content.lines(log.POINTS):
        return from_the_text | given | {"points": _points(lines)}
    return from_the_text | _of_the_first_release(content, given, bands, span) | given


def ends_of(content: Log, bodies: list[int]) -> Ends:
    """`bodies` are the far end, the target unless it is the far end, and perhaps the station."""
    x, y, z, *_ = _numbers(content, log.CONSTANTS, "STATION POSITION (ITRF)")
    plate = Plate()
    if _value(content, log.CONSTANTS, "PLATE MOTION").startswith("("):
        along_x, along_y, along_z, year, *_ = _numbers(content, log.CONSTANTS, "PLATE MOTION")
        plate = Plate((along_x, along_y, along_z), year)
    target_id = [body for body in bodies[:2] if body not in _STATION_IDS][-1]
    target = _value(content, log.CONFIGURATION, "TARGET")
    return Ends(target, target_id, (x, y, z), plate.velocity_mm_per_year, plate.epoch_year)


def knows_lesser_orbits(record: PassRecord) -> bool:
    """Whether its release had that doubt. If not, the doubt alone must not make the pass due."""
    return record.record_format > 1


def has_one_point_only(record: PassRecord) -> bool:
    """Whether its mean stands in for its normal points, which `earlier_points` can make."""
    return record.release == _FIRST_RELEASE


def comparable_inputs(
    record: PassRecord,
    now: list[InputFile],
    is_offered: Callable[[str], bool],
    calibration_names: Collection[str],
) -> tuple[list[InputFile], list[InputFile]]:
    """The logged inputs and today's, such that a difference between them is a real one.

    Release 0.1.0 also listed files that shaped nothing: calibrations after the one that served,
    and the next day's maps. Nor had it a role for the run that gives the drift.
    """
    if record.release != _FIRST_RELEASE:
        return record.inputs, now
    in_use = {(each.role, each.sha256): each for each in now}
    kept, served = [], set()
    for each in record.inputs:
        used = in_use.get((each.role, each.sha256))
        is_spare = each.role == "ionosphere" or each.role in served
        if used or not (is_spare and is_offered(each.name)):
            kept.append(each)
        if used and each.role in ("calibration", "other_band") and used.name in calibration_names:
            served.add(each.role)
    return kept, [each for each in now if each.role != "drift"]


def _of_the_first_release(
    content: Log, given: dict[str, Any], bands: str, span: list[str]
) -> dict[str, Any]:
    """It had no verdict, no account of its choices and no normal points."""
    start_s, end_s = timescale.parse(given["reach"]).tolist()
    days = timescale.days_between(start_s, end_s) if given["ionosphere_tried"] else ()
    first_s, last_s = timescale.parse(span).tolist()
    angle_deg = _number(content, log.SAMPLES, "SUN-EARTH-SPACECRAFT ANGLE") or math.nan
    source, mean_ns = _plasma_source(content), given["residual_mean_ns"]
    wind_s = 0.0
    if source != "differential":
        wind_s = _solar_wind_s(content, bands, angle_deg, first_s - start_s)
    return {
        "light_times": [],
        "ionosphere_covered": {str(timescale.date_of(day)): True for day in days},
        "choice_doubts": None,
        "tied": [],
        "disagreeing": [],
        "verdict": NOT_JUDGED,
        "reasons": [],
        "points": {
            "utc": [timescale.iso((first_s + last_s) / 2)],
            "residual_s": [None if mean_ns is None else mean_ns * 1e-9],
            "samples": [given["rows"]],
            "quality": [0],
            "solar_wind_s": [wind_s],
            "corona_s": [(_number(content, log.PROCESSING, "SOLAR CORONA MODEL") or 0.0) * 1e-9],
            "sun_angle_deg": [angle_deg],
            "source": [source],
        },
    }


def _points(lines: list[str]) -> PointColumns:
    """From a heading and rows, whose first and last columns are text."""
    names, *rows = (line.split() for line in lines)
    stamps, *numbers, sources = zip(*rows, strict=True)
    columns: PointColumns = {"utc": list(stamps), "source": list(sources)}
    for name, words in zip(names[1:-1], numbers, strict=True):
        columns[name] = [None if word == "-" else float(word) for word in words]
    return columns


def _served(content: Log) -> dict[int, list[str]]:
    served: dict[int, list[str]] = defaultdict(list)
    for line in content.lines(log.KERNELS):
        if match := re.fullmatch(r"(?:.*? \(|body )(-?\d+)\)?: (.*?)( \(packaged\))?", line):
            served[int(match[1])] += [] if match[2].startswith("no kernel has it") else [match[2]]
    return served


def _plasma_source(content: Log) -> str:
    for line in content.lines(log.PROCESSING):
        if line.startswith("PLASMA-CORRECTION DONE"):
            return next(source for word, source in _SOURCE_WORDS.items() if word in line)
    return "none"


def _solar_wind_s(content: Log, bands: str, angle_deg: float, trip_s: float) -> float:
    """With the Earth at 1 AU, which is good to 2 %."""
    path = np.array([[AU_KM], [angle_deg], [trip_s / 2 * SPEED_OF_LIGHT_KM_S]])
    top, bottom = RATIOS[bands]
    down_hz = float(_value(content, log.CONFIGURATION, f"DOWNLINK-FREQUENCY {bands[-1]}-BAND"))
    content_tecu = plasma.solar_wind_tecu(*path)
    return sum(plasma.delay_s(content_tecu, hz).item() for hz in (down_hz, down_hz * bottom / top))


def _value(content: Log, section: str, key: str) -> str:
    return content.value(section, key) or ""


def _number(content: Log, section: str, key: str) -> float | None:
    """The first one in a line."""
    return next(iter(_numbers(content, section, key)), None)


def _numbers(content: Log, section: str, key: str) -> list[float]:
    return list(map(float, re.findall(r"-?(?<!\d)\d+\.\d+", _value(content, section, key))))
