"""Read the products of earlier releases as today's. Nothing here writes.

Up to 0.3.0 a pass had no manifest. Its record stood in its log, as lines of `name: JSON value`, and
that of 0.1.0 and 0.2.0 had only some of the fields.
"""

import json
import math
import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.diagnostics import Flag, Provenance
from ifms_range.errors import IfmsRangeError
from ifms_range.files import sha256
from ifms_range.formats import level2, log
from ifms_range.formats.daily import FORMATS
from ifms_range.formats.log import Log
from ifms_range.inputs.cache import load
from ifms_range.inputs.recordings import RATIOS
from ifms_range.options import catalogue, rules
from ifms_range.options.listing import list_option
from ifms_range.options.models import Options, Predict
from ifms_range.physics import plasma
from ifms_range.physics.constants import AU_KM, NEAR_TARGET_KM, SPEED_OF_LIGHT_KM_S
from ifms_range.residuals import band_series
from ifms_range.residuals.fit import fit
from ifms_range.residuals.normal_points import ELECTRON_CONTENT, Points, intervals, normal_points
from ifms_range.spice.coverage import PACKAGED
from ifms_range.spice.index import KernelIndex
from ifms_range.spice.kernel_set import KernelSet
from ifms_range.spice.prediction import Prediction
from ifms_range.store import log_fields
from ifms_range.store.log_fields import number, value
from ifms_range.store.manifest import NOT_JUDGED, PassRecord

_FIRST_RELEASE = "0.1.0"
_RECORD = "RECORD FOR BATCH AND REPROCESS"
_SOURCE_OF_KEYWORD = {
    "DIFFERENTIAL": "differential",
    "SIDEX": "sidex",
    "GTEX": "gtex",
    "FORECAST": "forecast",
    "FITTED": "fitted",
    "IONEX": "ionex",
    "KLOBUCHAR": "klobuchar",
}
_RENAMED = {"reach": "window", "choice_doubts": "choice_diagnostics"}  # fields of the record
# A log holds every option, given or not. Each of these has its default before the given release.
_FORMER_DEFAULTS = {
    "calibration.equipment_drift": ("none", (0, 4)),
    "quality.plasma_limit_ns": (100.0, (0, 4)),
}
# Before release 0.4, a pass with one of these was only one to check, and published every row.
_STEPS = ("step", "drift")
_CALIBRATION_FAULTS = ("calibrations disagree", "step in the calibration")
_SHAPIRO_UNSTATED = (
    "This log does not state predict.table.includes_shapiro. It is taken as false, as when the pass"
    " was made, so the Shapiro delay is added. If the table holds it already, the prediction is"
    " tens of microseconds off: run `ifms-range process` with that option set to true."
)


def fields_of(content: Log) -> dict[str, Any] | None:
    """Return the fields of the record in a log, or None if the log is of a later format."""
    if value(content, log.PROCESSING, "LOG FORMAT") != "1":
        return None
    content = log.read(content.text, further_titles=[_RECORD])
    fields = {_RENAMED.get(k, k): v for k, v in _json_values(content, _RECORD).items()}
    if "record_format" not in fields:  # 0.1.0 and 0.2.0
        stated, settings = log_fields.common(content), _json_values(content, log.OPTIONS)
        # The other band's name stands in such a log only if an entry of `passes` matched it.
        others = [name for name in settings.get("passes", {}) if name != fields["product"]]
        stated |= {"settings": settings, "other_bands": others}
        if content.lines(log.POINTS):
            stated["points"] = log_fields.points(content)
        else:
            bands = log_fields.bands(content)
            stated |= _first_release_fields(content, fields, bands, stated["span"])
        fields = stated | fields
    if "ends" not in fields:  # 0.3.0.dev1 too
        fields["ends"] = log_fields.ends(content, fields["bodies"])
    return fields | {
        "ionosphere_products": _ionosphere_products(fields["choice_lines"]),
        "outranked": log_fields.outranked(fields["choice_lines"]),
    }


def _json_values(content: Log, section: str) -> dict[str, Any]:
    pairs = (line.partition(":") for line in content.lines(section))
    return {name: json.loads(text) for name, _, text in pairs}


def _ionosphere_products(choice_lines: list[str]) -> dict[str, tuple[str, str]]:
    """Return the kind and the grade of each day's ionosphere file."""
    kinds = {each.name: kind for kind, each in FORMATS.items()}
    pattern = re.compile(r"The ionosphere of ([-\d]+): [^(]*\((\w+), ([-\w ]+)")
    matches = filter(None, map(pattern.match, choice_lines))
    return {m[1]: (kinds[m[2]], m[3]) for m in matches if m[2] in kinds}


def _first_release_fields(
    content: Log, given: dict[str, Any], bands: str, span: list[str]
) -> dict[str, Any]:
    """Return what 0.1.0 did not log: a verdict, an account of its choices, and normal points.

    One point stands for the whole pass, until `EarlierPoints` makes them from its table.
    """
    start_s, end_s = timescale.parse(given["window"]).tolist()
    days = timescale.days_between(start_s, end_s) if given["ionosphere_tried"] else ()
    first_s, last_s = timescale.parse(span).tolist()
    angle_deg = number(content, log.SAMPLES, "SUN-EARTH-SPACECRAFT ANGLE") or math.nan
    source, mean_ns = _plasma_source(content), given["residual_mean_ns"]
    wind_s = 0.0
    if source != "differential":
        wind_s = _solar_wind_s(content, bands, angle_deg, first_s - start_s)
    return {
        "ionosphere_covered": {str(timescale.date_of(day)): True for day in days},
        "choice_diagnostics": None,
        "verdict": NOT_JUDGED,
        "reasons": [],
        "points": {
            "utc": [timescale.iso((first_s + last_s) / 2)],
            "residual_s": [None if mean_ns is None else mean_ns * 1e-9],
            "samples": [given["rows"]],
            "quality": [0],
            "solar_wind_s": [wind_s],
            "corona_s": [(number(content, log.PROCESSING, "SOLAR CORONA MODEL") or 0.0) * 1e-9],
            "sun_angle_deg": [angle_deg],
            "source": [source],
        },
    }


def _plasma_source(content: Log) -> str:
    for line in content.lines(log.PROCESSING):
        if line.startswith("PLASMA-CORRECTION DONE"):
            return next(source for keyword, source in _SOURCE_OF_KEYWORD.items() if keyword in line)
    return "none"


def _solar_wind_s(content: Log, bands: str, angle_deg: float, round_trip_s: float) -> float:
    """Return the delay of the solar wind, with the Earth at 1 AU, which is good to 2 %."""
    path = np.array([[AU_KM], [angle_deg], [round_trip_s / 2 * SPEED_OF_LIGHT_KM_S]])
    top, bottom = RATIOS[bands]
    down_hz = float(value(content, log.CONFIGURATION, f"DOWNLINK-FREQUENCY {bands[-1]}-BAND"))
    content_tecu = plasma.solar_wind_tecu(*path)
    return sum(plasma.delay_s(content_tecu, hz).item() for hz in (down_hz, down_hz * bottom / top))


def _version(record: PassRecord) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", record.release)[:2]))


def faults_not_withheld(record: PassRecord, options: Options) -> list[str]:
    """Return the reasons for which an earlier release should have withheld rows, unless accepted.

    To accept that a product is outdated is not to accept the rows that it knew to be wrong.
    """
    if _version(record) >= (0, 4):
        return []
    faults = (
        each for each in record.reasons if each in ("outliers", *_STEPS, *_CALIBRATION_FAULTS)
    )
    return [each for each in faults if not rules.accepts(record.product, each, options)]


def updated_settings(
    logged: dict[str, Any], record: PassRecord
) -> tuple[dict[str, Any], list[str]]:
    """Return a log's options as `reprocess` uses them today, and a remark on each change."""
    settings, remarks = dict(logged), []
    for name, (default, changed_in) in _FORMER_DEFAULTS.items():
        if _version(record) < changed_in and settings.get(name) == default:
            remarks.append(
                f"This log has {name}: {settings.pop(name)}, which was the default of release"
                f" {record.release}. Today's default is used. If you need the old value, give it to"
                " `ifms-range process`."
            )
    table = settings.get("predict.table")
    if record.is_from_a_table and isinstance(table, dict) and table.get("includes_shapiro") is None:
        settings["predict.table"] = table | {"includes_shapiro": False}
        remarks.append(_SHAPIRO_UNSTATED)
    return settings, remarks


class SupersededEarlier:
    """The products that release 0.3.0 listed as superseded, in a state file."""

    def __init__(self, directory: str) -> None:
        self._marks = load(directory, "superseded", of_any_release=True)

    def has(self, log_path: str, record: PassRecord) -> bool:
        """Return whether a product is listed, and has been given no manifest since."""
        mark = "".join(file.sha256[:8] for file in record.products)
        return not record.log_sha256 and self._marks.get(log_path) == mark


class EarlierPoints:
    """Completes and corrects the normal points of earlier releases."""

    def __init__(self, options: Options) -> None:
        self._options, self._sha256 = options, cache(sha256)

    def mended(self, points: Points, record: PassRecord) -> Points:
        """Return all of a pass's normal points, given those in its record."""
        if record.release == _FIRST_RELEASE:
            points = self._from_table(record, points)
        if faults := set(faults_not_withheld(record, self._options)):
            withheld = points.quality.astype(np.int64) & Flag.DOUBTFUL_STEP != 0
            withheld &= not faults.isdisjoint(_STEPS)
            withheld |= not faults.isdisjoint(_CALIBRATION_FAULTS)
            points = replace(points, withheld=withheld.astype(np.float64))
        # A predict table does not place the spacecraft in relation to its target. A light time to
        # the target was logged even so, which would give the ephemeris back as if it were measured.
        if record.is_from_a_table:
            return replace(points, to_target_s=np.full(len(points.time_s), np.nan))
        return points

    def _from_table(self, record: PassRecord, whole: Points) -> Points:
        """Return the normal points of a table of 0.1.0, whose record has only the point `whole`.

        Outliers are left out, and no point spans a step. No flag is known.
        """
        path = os.path.join(self._options.output.directory, record.table.path)
        values = level2.read(path).values
        time_s, predicted_s = values["UTC_TIME"], values["PREDICTED_TWLT"]
        residual_s = values["OBSERVED_TWLT"] - predicted_s
        if record.residual_mean_ns is not None:  # the log's mean undoes the table's rounding
            residual_s = values["RESIDUAL"] + (whole.residual_s - values["RESIDUAL"].mean())
        rate = np.gradient(predicted_s, time_s) if len(time_s) > 1 else np.zeros(1)
        model = fit(band_series.without_an_orbit(time_s, residual_s, rate, record.tone_hz))
        kept = np.flatnonzero(~model.outlier)
        interval = intervals(time_s[kept], record.settings["output.normal_point_interval_s"])
        segment = np.searchsorted(
            [each.row for each in model.changes if each.is_step], kept, "right"
        )
        curve_s, noise = model.curve_ns[kept] * 1e-9, model.noise.of(kept)
        points = normal_points(time_s[kept], residual_s[kept], curve_s, noise, [interval, segment])

        rows = kept[points.sample]
        ones, unknown = np.ones(len(rows)), np.full(len(rows), np.nan)
        target = self._to_the_target(record, time_s[rows])
        is_far = values["TARGET_DISTANCE"][rows] > NEAR_TARGET_KM
        return Points(
            time_s=time_s[rows],
            residual_s=points.residual_s,
            sigma_s=points.sigma_s,
            scatter_s=points.scatter_s,
            samples=points.counts.astype(np.float64),
            quality=np.zeros(len(rows)),
            predicted_s=predicted_s[rows],
            taken_off_s=(values["OBSERVED_TWLT"] - predicted_s - residual_s)[rows],
            troposphere_s=unknown,
            to_target_s=np.where(is_far, np.nan, target.twlt_s) if target else unknown,
            solar_wind_s=whole.solar_wind_s * ones,
            corona_s=whole.corona_s * ones,
            elevation_deg=np.where(is_far, np.nan, target.down.sight.elevation_deg)
            if target
            else unknown,
            sun_angle_deg=whole.sun_angle_deg * ones,
            plasma_sigma_s=unknown,
            withheld=np.zeros(len(rows)),
            source=whole.source * ones,
            **dict.fromkeys(ELECTRON_CONTENT, unknown),
        )

    def _to_the_target(self, record: PassRecord, time_s: Floats) -> Prediction | None:
        """Return the prediction to the target, or None if the pass's own kernels are missing.

        Other kernels than those that gave the residual would be microseconds off.
        """
        settings, served, far_end = record.settings, record.served, record.bodies[0]
        is_own_orbit = far_end < 0
        needed = {
            name
            for body, names in served.items()
            if body != far_end or not is_own_orbit
            for name in names
        }
        found = {}
        for each in record.inputs_of("kernel"):
            for path in (each.path, *self._kernels.get(each.name, ())):
                if os.path.isfile(path) and self._sha256(path) == each.sha256:
                    found[each.name] = path
        own = {each.name for each in record.inputs_of("kernel")}  # may be named like a packaged one
        if needed - found.keys() - (set(map(os.path.basename, PACKAGED)) - own):
            return None
        known = catalogue.load(
            {key: settings.get(f"catalogue.{key}", {}) for key in catalogue.MODELS}
        )
        spacecraft = next(
            each for each in known.spacecraft.values() if each.short_name == record.spacecraft
        )
        station_key = known.station_key(record.station_id)
        assert station_key  # the pass was processed with this catalogue
        options = Predict(
            target=settings["predict.target"], station_position=settings["predict.station_position"]
        )
        with suppress(IfmsRangeError):
            kernels = KernelSet(found.values(), known)
            route = kernels.route(spacecraft, known.stations[station_key], options)
            return kernels.predict(route.to_the_target().for_a_few_times(), time_s, Provenance())
        return None

    @cached_property
    def _kernels(self) -> dict[str, list[str]]:
        """Return today's kernels by name, to find those that have moved since a log was written."""
        by_name = defaultdict(list)
        with suppress(IfmsRangeError):
            listing = list_option(self._options, "kernels")
            for path in (
                *listing.files,
                *KernelIndex(listing, self._options.inputs.kernel_root).sought,
            ):
                by_name[os.path.basename(path)].append(path)
        return by_name
