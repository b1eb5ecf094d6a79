"""The adapter's other half: normal points for a product of release 0.1.0, from its table."""

import os
from collections import defaultdict
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.checksums import sha256
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris.coverage import PACKAGED
from ifms_range.ephemeris.prediction import Prediction
from ifms_range.errors import IfmsRangeError
from ifms_range.formats import level2_reader
from ifms_range.kernel_set import KernelSet
from ifms_range.options import catalogue
from ifms_range.options.models import Options, Predict
from ifms_range.physics.constants import NEAR_TARGET_KM
from ifms_range.physics.model.fit import fit
from ifms_range.physics.normal_points import intervals, normal_points
from ifms_range.products.record import PassRecord
from ifms_range.records.points import Points
from ifms_range.residuals import modelling
from ifms_range.selection.kernel_index import KernelIndex
from ifms_range.selection.listing import list_files


class EarlierTables:
    def __init__(self, options: Options) -> None:
        self._options, self._sha256 = options, cache(sha256)

    def points(self, record: PassRecord, whole: Points) -> Points:
        """`whole` is the one point that stands for the pass in its record.

        Outliers are left out, and no point spans a step. No flag is known.
        """
        path = os.path.join(self._options.output.directory, record.table.path)
        values = level2_reader.read(path).values
        time_s, predicted_s = values["UTC_TIME"], values["PREDICTED_TWLT"]
        residual_s = values["OBSERVED_TWLT"] - predicted_s
        if record.residual_mean_ns is not None:  # the log's mean undoes the table's rounding
            residual_s = values["RESIDUAL"] + (whole.residual_s - values["RESIDUAL"].mean())
        rate = np.gradient(predicted_s, time_s) if len(time_s) > 1 else np.zeros(1)
        model = fit(modelling.without_an_orbit(time_s, residual_s, rate, record.tone_hz))
        kept = np.flatnonzero(~model.outlier)
        interval = intervals(time_s[kept], record.settings["output.normal_point_interval_s"])
        stretch = np.searchsorted(
            [each.row for each in model.changes if each.is_step], kept, "right"
        )
        curve_s, noise = model.curve_ns[kept] * 1e-9, model.noise.of(kept)
        points = normal_points(time_s[kept], residual_s[kept], curve_s, noise, [interval, stretch])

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
        )

    def _to_the_target(self, record: PassRecord, time_s: Floats) -> Prediction | None:
        """Only on the very kernels that gave the residual: other planets are microseconds off."""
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
        if needed - found.keys() - set(map(os.path.basename, PACKAGED)):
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
            return kernels.predict(route.to_the_target().for_a_few_times(), time_s, Journal())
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
