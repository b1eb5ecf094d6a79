"""Normal points for a product of release 0.1.0, whose log has none, from its table."""

import os
from collections import defaultdict
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from ifms_range import limits
from ifms_range.arrays import Floats
from ifms_range.checksums import sha256
from ifms_range.errors import IfmsRangeError
from ifms_range.formats import level2, log, text
from ifms_range.formats.log import Log
from ifms_range.kernel_set import KernelSet
from ifms_range.mission import entries
from ifms_range.mission.entries import Entry
from ifms_range.options import catalogue
from ifms_range.options.models import Options, Predict
from ifms_range.physics import steps
from ifms_range.physics.normal_points import intervals, normal_points
from ifms_range.records.corrections import SOURCES
from ifms_range.records.files import PACKAGED
from ifms_range.records.journal import Journal
from ifms_range.records.points import Points
from ifms_range.records.prediction import Prediction
from ifms_range.selection.kernel_index import KernelIndex
from ifms_range.selection.listing import list_files
from ifms_range.stages.output.result import NEAR_TARGET_KM


class OlderProducts:
    def __init__(self, options: Options) -> None:
        self._options, self._sha256 = options, cache(sha256)

    def points(self, content: Log, entry: Entry) -> Points:
        """Outliers are left out, and no point spans a step. No flag is known."""
        name = f"{entry.product}.TAB"
        table = next(
            each.path for each in content.listed(log.PRODUCT_SUMS) if each.path.endswith(name)
        )
        path = os.path.join(self._options.output.directory, table)
        values = level2.read(text.read(path, limits.PRODUCT_BYTES)).values
        time_s, predicted_s = values["UTC_TIME"], values["PREDICTED_TWLT"]
        residual_s = values["OBSERVED_TWLT"] - predicted_s
        if not np.isnan(entry.residual_s):  # the log's mean undoes the table's rounding
            residual_s = values["RESIDUAL"] + (entry.residual_s - values["RESIDUAL"].mean())
        rate = np.gradient(predicted_s, time_s) if len(time_s) > 1 else np.zeros(1)
        found = steps.structure(time_s, residual_s, rate, np.empty(0), entry.period_s)
        kept = np.flatnonzero(~found.outlier)
        interval_s = content.values(log.OPTIONS)["output.normal_point_interval_s"]
        stretch = np.searchsorted([step.row for step in found.steps], kept, "right")
        points = normal_points(
            time_s[kept], residual_s[kept], rate[kept], intervals(time_s[kept], interval_s), stretch
        )

        rows = kept[points.sample]
        ones, unknown = np.ones(len(rows)), np.full(len(rows), np.nan)
        target = self._to_the_target(content, entry, time_s[rows])
        is_far = values["TARGET_DISTANCE"][rows] > NEAR_TARGET_KM
        return Points(
            time_s=time_s[rows],
            residual_s=points.residual_s,
            sigma_s=points.sigma_s,
            scatter_s=points.scatter_s,
            samples=np.array([len(each) for each in points.members], dtype=np.float64),
            quality=0 * ones,
            predicted_s=predicted_s[rows],
            taken_off_s=(values["OBSERVED_TWLT"] - predicted_s - residual_s)[rows],
            troposphere_s=unknown,
            to_target_s=np.where(is_far, np.nan, target.twlt_s) if target else unknown,
            solar_wind_s=entry.solar_wind_s * ones,
            corona_s=entry.corona_s * ones,
            elevation_deg=np.where(is_far, np.nan, target.down.sight.elevation_deg)
            if target
            else unknown,
            sun_angle_deg=entry.sun_angle_deg * ones,
            source=SOURCES.index(entry.plasma_source) * ones,
        )

    def _to_the_target(self, content: Log, entry: Entry, time_s: Floats) -> Prediction | None:
        """Only on the very kernels that gave the residual: other planets are microseconds off."""
        settings, (far_end, *_) = content.values(log.OPTIONS), content.values(log.RECORD)["bodies"]
        served = entries.served_bodies(content)
        is_own_orbit = far_end < 0
        needed = {
            name
            for body, names in served.items()
            if body != far_end or not is_own_orbit
            for name in names
        }
        found = {}
        for each in content.listed(log.INPUT_SUMS):
            name = os.path.basename(each.path)
            places = (each.path, *self._kernels.get(name, ())) if each.detail == "kernel" else ()
            for path in places:
                if os.path.isfile(path) and self._sha256(path) == each.sha256:
                    found[name] = path
        if needed - found.keys() - set(map(os.path.basename, PACKAGED)):
            return None
        known = catalogue.load(
            {key: settings.get(f"catalogue.{key}", {}) for key in catalogue.MODELS}
        )
        spacecraft = next(
            each for each in known.spacecraft.values() if each.letter == entry.product[0]
        )
        station = next(each for each in known.stations.values() if each.number == entry.station)
        options = Predict(
            target=settings["predict.target"], station_position=settings["predict.station_position"]
        )
        with suppress(IfmsRangeError):
            kernels = KernelSet(found.values(), known)
            route = kernels.route(spacecraft, station, options).to_the_target().for_a_few_times()
            return kernels.predict(route, time_s, Journal())
        return None

    @cached_property
    def _kernels(self) -> dict[str, list[str]]:
        """Today's, by name, for a log whose own have moved."""
        by_name = defaultdict(list)
        with suppress(IfmsRangeError):
            listing = list_files(self._options.inputs.kernels, "inputs.kernels")
            for path in (
                *listing.files,
                *KernelIndex(listing, self._options.inputs.kernel_root).sought,
            ):
                by_name[os.path.basename(path)].append(path)
        return by_name
