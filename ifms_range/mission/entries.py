"""What a pass's log says about it, as one row of the mission's table."""

import math
import os
import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ifms_range import timescale
from ifms_range.formats import log
from ifms_range.formats.log import Log
from ifms_range.physics import plasma
from ifms_range.physics.constants import AU_KM, SPEED_OF_LIGHT_KM_S
from ifms_range.quality.doubt import Flag
from ifms_range.records.bands import RATIOS
from ifms_range.records.corrections import SOURCES
from ifms_range.records.points import Points

NOT_JUDGED = "not judged"

_SOURCE_WORDS = {
    "DIFFERENTIAL": "differential",
    "SIDEX": "sidex",
    "GTEX": "gtex",
    "FORECAST": "forecast",
    "FITTED": "fitted",
    "IONEX": "ionex",
    "KLOBUCHAR": "klobuchar",
}


@dataclass(frozen=True)
class Entry:
    """Plain values only: a summary keeps these between runs. NaN is not available."""

    product: str
    link: str  # to its report or else its log, from the output folder
    simulated: bool
    spacecraft: str
    station: int
    station_name: str
    unit: int
    uplink_band: str
    band: str
    verdict: str
    reasons: str
    warnings: int
    samples: int
    time_s: float
    residual_s: float
    equipment_s: float
    transponder_s: float
    z_s: float
    z_sign: str
    period_s: float  # of the tone
    plasma_source: str
    sun_angle_deg: float
    orbit: str
    planets: str
    solar_wind_s: float  # for 1 electron/cm3 at 1 AU, where there is no differential range
    corona_s: float  # what calibration.corona has already taken off
    sigma_s: float = math.nan
    to_target_s: float = math.nan

    def with_points(self, points: Points) -> "Entry":
        """At the middle of the pass, for the points on the trusted side of any step."""
        is_sound = points.quality.astype(np.int64) & Flag.DOUBTFUL_STEP == 0
        rows = np.flatnonzero(is_sound if is_sound.any() else ~is_sound)
        share = points.samples[rows] / points.samples[rows].sum()
        middle = rows[np.abs(points.time_s[rows] - share @ points.time_s[rows]).argmin()]
        return replace(
            self,
            time_s=float(points.time_s[middle]),
            residual_s=self.residual_s
            if math.isnan(self.residual_s)
            else float(share @ points.residual_s[rows]),
            sigma_s=float(np.linalg.norm(share * points.sigma_s[rows])),
            to_target_s=float(points.to_target_s[middle]),
            sun_angle_deg=float(points.sun_angle_deg[middle]),
            solar_wind_s=float(share @ points.solar_wind_s[rows]),
            corona_s=float(share @ points.corona_s[rows]),
            plasma_source=SOURCES[
                int(np.bincount(points.source[rows].astype(np.int64), share).argmax())
            ],
        )


def read(content: Log, log_link: str) -> Entry:
    """From the lines that every release's log has. The points, where it has them, refine it."""
    record, options = content.values(log.RECORD), content.values(log.OPTIONS)
    name = str(record["product"])
    band = name[13]
    ratio = _value(content, log.CONFIGURATION, f"TRANSPONDER-RATIO {band}-BAND")
    bands = next(bands for bands, pair in RATIOS.items() if "{}/{}".format(*pair) == ratio)
    start_s, end_s = timescale.parse(_value(content, log.SAMPLES, "TIME SPAN").split(" to "))
    angle_deg = _number(content, log.SAMPLES, "SUN-EARTH-SPACECRAFT ANGLE")
    source = next(
        (
            source
            for line in content.lines(log.PROCESSING)
            if line.startswith("PLASMA-CORRECTION DONE")
            for word, source in _SOURCE_WORDS.items()
            if word in line
        ),
        "none",
    )
    trip_s = start_s - timescale.parse(record["reach"][:1])[0]
    reports = (
        each.path for each in content.listed(log.PRODUCT_SUMS) if each.path.endswith(".HTML")
    )
    tables = [
        os.path.basename(each.path)
        for each in content.listed(log.INPUT_SUMS)
        if each.detail == "predict"
    ]
    served = served_bodies(content)
    wind_s = 0.0 if source == "differential" else _solar_wind_s(content, bands, angle_deg, trip_s)
    corona_ns = _number(content, log.PROCESSING, "SOLAR CORONA MODEL")
    return Entry(
        product=name,
        link=next(reports, log_link),
        simulated=bool(record["simulated"]),
        spacecraft=content.spacecraft,
        station=int(name[1:3]),
        station_name=_value(content, log.CONFIGURATION, "STATION").rpartition(",")[0],
        unit=int(name[6]),
        uplink_band=bands[0],
        band=band,
        verdict=str(record.get("verdict", NOT_JUDGED)),
        reasons=", ".join(record.get("reasons", ())),
        warnings=int(record["warnings"]),
        samples=int(record["rows"]),
        time_s=float(start_s + end_s) / 2,
        residual_s=_seconds(record["residual_mean_ns"]),
        equipment_s=_seconds(record["equipment_delay_ns"]),
        transponder_s=_number(content, log.CONSTANTS, f"TRANSPONDER DELAY {bands}") * 1e-9,
        z_s=_number(content, log.CONSTANTS, f"Z-CORRECTION {bands}") * 1e-9,
        z_sign=str(options["calibration.z_correction_sign"]),
        period_s=1 / _number(content, log.CONFIGURATION, f"TONE-FREQUENCY {band}-BAND"),
        plasma_source=source,
        sun_angle_deg=angle_deg,
        orbit=" + ".join(tables or served[record["bodies"][0]]),
        planets=" + ".join(served[399]),
        solar_wind_s=wind_s,
        corona_s=0.0 if math.isnan(corona_ns) else corona_ns * 1e-9,
    )


def served_bodies(content: Log) -> dict[int, list[str]]:
    """The names of the files that served each body, by NAIF's number."""
    served: dict[int, list[str]] = defaultdict(list)
    for line in content.lines(log.KERNELS):
        if match := re.fullmatch(r"(?:.*? \(|body )(-?\d+)\)?: (.*?)( \(packaged\))?", line):
            served[int(match[1])] += [] if match[2].startswith("no kernel has it") else [match[2]]
    return served


def _value(content: Log, section: str, key: str) -> str:
    return content.value(section, key) or ""


def _number(content: Log, section: str, key: str) -> float:
    match = re.search(r"-?\d+\.\d+", _value(content, section, key))
    return float(match[0]) if match else math.nan


def _seconds(nanoseconds: float | None) -> float:
    return math.nan if nanoseconds is None else nanoseconds * 1e-9


def _solar_wind_s(content: Log, bands: str, angle_deg: float, trip_s: float) -> float:
    """With the Earth at 1 AU, which is good to 2 %."""
    path = np.array([[AU_KM], [angle_deg], [trip_s / 2 * SPEED_OF_LIGHT_KM_S]])
    top, bottom = RATIOS[bands]
    down_hz = _number(content, log.CONFIGURATION, f"DOWNLINK-FREQUENCY {bands[-1]}-BAND")
    content_tecu = plasma.solar_wind_tecu(*path)
    return sum(plasma.delay_s(content_tecu, hz).item() for hz in (down_hz, down_hz * bottom / top))
