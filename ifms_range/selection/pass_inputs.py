"""The inputs of one pass: what the stages are handed, and what the log and the batch list."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import Diagnostic
from ifms_range.ephemeris import bodies, spice
from ifms_range.ephemeris.coverage import Reach
from ifms_range.ephemeris.coverage_messages import name_of
from ifms_range.ephemeris.prediction import Prediction, Route
from ifms_range.errors import InputError
from ifms_range.formats import pds3
from ifms_range.physics.geometry import Site
from ifms_range.records.files import (
    WEATHER_REACH_S,
    DailyFile,
    FileSeries,
    IfmsFile,
    IonosphereFiles,
    Pass,
    Recording,
    WeatherFiles,
)
from ifms_range.selection import (
    calibrations,
    choices,
    ionosphere,
    rival_orbits,
    unreadable,
    weather,
)
from ifms_range.selection.choices import Choices
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.kernels import Contest, KernelChoice, Shift
from ifms_range.selection.timeline import Timeline


class NearWeather(NamedTuple):
    own: list[IfmsFile]  # the station's
    rinex: list[DailyFile]
    unreadable: list[InputError]


class PassInputs:
    """Which files a pass needs depends on its light time, and so most methods take a reach.
    Each kind of input is ranked once for it.

    With the `bodies` of an earlier prediction, listing the files needs no SPICE.
    """

    def __init__(
        self, ranging_pass: Pass, inventory: Inventory, bodies: tuple[int, ...] = ()
    ) -> None:
        self.origin, self.inventory, self._bodies = ranging_pass, inventory, bodies
        self._options, self._ignored = ranging_pass.options, ranging_pass.rule.ignored
        self._ionosphere: dict[Reach, IonosphereFiles] = {}
        self._near: dict[Reach, NearWeather] = {}

    @cached_property
    def route(self) -> Route:
        origin, options = self.origin, self._options.predict
        with self.inventory.spice(), spice.spice_errors():
            target = bodies.find_target(
                options.target or origin.spacecraft.target, self.inventory.catalogue
            )
        return Route(origin.spacecraft, origin.station, target, options)

    @cached_property
    def kernel_choice(self) -> KernelChoice:
        """For the whole tracking, since one prediction serves all its bands."""
        inventory, time_s = self.inventory, self.inventory.tracking_of(self.origin).span_s
        involved = self._bodies or self.route.bodies
        return KernelChoice(
            inventory.kernels, inventory.catalogue.orbits, time_s, involved, self._ignored
        )

    @property
    def path_options(self) -> Hashable:
        """All that can give one band of a tracking another orbit or troposphere than the rest."""
        chosen = self._options.calibration
        return self._ignored, chosen.troposphere, chosen.max_receiver_distance_km

    def tied_orbits(self, reach: Reach) -> list[Contest]:
        """The orbits that lost only by a guess."""
        return rival_orbits.among(self.kernel_choice.contests(reach), tied_only=True)

    def shifts(self, reach: Reach) -> list[Shift]:
        """For the spacecraft and its target, while the signal was there."""
        one_way_s = self._one_way_s(reach)
        start_s, end_s = self.origin.first_s - one_way_s, self.origin.last_s - one_way_s
        # A pass of one sample has a length too.
        return self.kernel_choice.shifts(start_s, max(end_s, start_s + 1), reach.bodies[:2])

    def served(self, shift: Shift, reach: Reach) -> str:
        """The body and the times of a shift, in words."""
        there_s = np.round([shift.start_s, shift.end_s])
        there, here = (
            " to ".join(timescale.iso(t)[:19] for t in times_s)
            for times_s in (there_s, there_s + round(self._one_way_s(reach)))
        )
        return f"{name_of(shift.key)} from {there}, for the samples received from about {here}"

    def _one_way_s(self, reach: Reach) -> float:
        first_s = self.inventory.tracking_of(self.origin).span_s[0]
        return (first_s - reach.start_s) / 2

    def lesser_orbits(self, reach: Reach) -> list[tuple[Shift, Contest]]:
        return list(self.kernel_choice.lesser(self.shifts(reach)))

    def tied_sha256(self, reach: Reach) -> list[str]:
        return sorted(self.inventory.checksums.of(tie.loser) for tie in self.tied_orbits(reach))

    @property
    def blocked_bands(self) -> list[str]:
        """The companions that cannot be used, for want of a file that cannot be read."""
        return [each.name for each in self.origin.companions if each.name in self.inventory.blocked]

    def weather_near(self, reach: Reach) -> NearWeather:
        if reach not in self._near:
            self._near[reach] = self._find_weather(reach)
        return self._near[reach]

    def _find_weather(self, reach: Reach) -> NearWeather:
        if self._options.calibration.troposphere == "none":
            return NearWeather([], [], [])
        timeline = self.inventory.weather[self.origin.station.number]
        near = timeline.overlapping(reach.start_s - WEATHER_REACH_S, reach.end_s + WEATHER_REACH_S)
        offered = Timeline(file for file in near if file.path not in self._ignored)
        own = offered.covering(reach.start_s, reach.end_s, WEATHER_REACH_S)
        rinex, unread = weather.rinex_files(self.inventory.rinex_weather, reach, self._ignored)
        return NearWeather(own, rinex, unread)

    def weather(self, prediction: Prediction) -> WeatherFiles:
        limit_km = self._options.calibration.max_receiver_distance_km
        return weather.choose(*self.weather_near(prediction.reach), prediction.site, limit_km)

    def ionosphere(self, reach: Reach) -> IonosphereFiles:
        if reach not in self._ionosphere:
            daily_files, options = self.inventory.ionosphere, self._options.calibration
            position_m = self.origin.station.position_m
            site = Site.at(position_m) if position_m else None
            self._ionosphere[reach] = ionosphere.choose(
                daily_files, reach, site, options, self._ignored
            )
        return self._ionosphere[reach]

    def recorded(self) -> list[IfmsFile]:
        """The station's files, as far as they are known before the pass is processed."""
        origin = self.origin
        recordings = (
            r
            for band in (origin, *origin.companions)
            for r in (band.ranging, band.calibration, band.drift_run)
        )
        readings = self.inventory.weather[origin.station.number].overlapping(
            origin.first_s, origin.last_s
        )
        return [
            *(file for each in recordings if each for file in each.files),
            *origin.gain,
            *readings,
        ]

    def listed(self, reach: Reach, consulted: Sequence[FileSeries]) -> list[tuple[str, str]]:
        """The role and the path of each file that the pass's products depend on.

        The log lists exactly these, and a batch compares them with the log to see what is due.
        """
        origin, table = self.origin, self._options.predict.table
        own_weather, rinex_weather, _ = self.weather_near(reach)
        tables = [file.path for file in (*origin.gain, *own_weather) if file.level == "1b"]
        by_role = {
            "ranging": origin.ranging.paths,
            "calibration": _paths([origin.calibration]),
            "drift": _paths(band.drift_run for band in (origin, *origin.companions)),
            "other_band": _paths(
                r for band in origin.partners for r in (band.ranging, band.calibration)
            ),
            "other_unit": _paths(
                r for twin in origin.twins for r in (twin.ranging, twin.calibration)
            ),
            "gain": [file.path for file in origin.gain],
            "weather": [file.path for file in own_weather],
            "label": list(filter(None, map(pds3.label_beside, tables))),
            "rinex_met": [file.path for file in rinex_weather],
            "predict": [table.path] if table else [],
            "ionosphere": [
                p for each in consulted if each.source != "forecast" for p in each.paths
            ],
            "forecast": [p for each in consulted if each.source == "forecast" for p in each.paths],
            "gps_orbits": [file.path for each in consulted for file in each.gps_orbits],
            "scintillation": [file.path for file in self.ionosphere(reach).scintillation],
            "kernel": [*self.inventory.kernels.texts, *self.kernel_choice.serving(reach)],
        }
        return [(role, path) for role, paths in by_role.items() for path in dict.fromkeys(paths)]

    def choices(
        self,
        prediction: Prediction,
        consulted: Sequence[FileSeries],
        apart: Mapping[Contest, Diagnostic],
        lesser: Sequence[Diagnostic],
    ) -> Choices:
        """The account of what was chosen. `apart` has the tied orbits that disagree, and
        `lesser` the doubts about `lesser_orbits`.
        """
        inventory, origin, reach = self.inventory, self.origin, prediction.reach
        if inventory.carried:
            return inventory.carried
        daily, air = self.ionosphere(reach), self.weather(prediction)
        sensors = (*air.unreadable, *unreadable.sensors_of(origin, inventory.unread_sensors))
        doubts = [
            *map(choices.from_an_old_log, inventory.remarks),
            *self.doubts_beyond_its_files(reach),
            *apart.values(),
            *lesser,
            *ionosphere.doubts(daily, consulted, origin.name),
            *(choices.unreadable(error, "gain or weather") for error in sensors),
        ]
        lines = [
            *(f"Ignored, as the options say: {path}" for path in self._ignored.patterns),
            *calibrations.log_lines(origin),
            *rival_orbits.log_lines(self.kernel_choice.contests(reach)),
            *self._shift_lines(reach),
            *ionosphere.log_lines(daily, consulted),
            *weather.log_lines(air),
        ]
        return Choices(
            lines,
            doubts,
            rival_orbits.names(self.tied_orbits(reach)),
            self.tied_sha256(reach),
            rival_orbits.names(apart),
            self.blocked_bands,
        )

    def _shift_lines(self, reach: Reach) -> Iterator[str]:
        """For the bodies that several files serve."""
        shifts = self.shifts(reach)
        for shift in shifts:
            if any(other.key == shift.key and other.path != shift.path for other in shifts):
                yield f"{os.path.basename(shift.path)} serves {self.served(shift, reach)}"

    def doubts_beyond_its_files(self, reach: Reach) -> Iterator[Diagnostic]:
        """The doubts that can come or go while the pass's own inputs stay the same."""
        inventory, kernels = self.inventory, self.kernel_choice.index
        faults = (error for error in kernels.problems if error.path not in self._ignored)
        yield from map(choices.kernel_left_out, faults)
        yield from kernels.doubts
        yield from inventory.too_wide.get(self.origin.name, ())
        if (earth := self.kernel_choice.predicted_earth(reach)) and earth.last_datum_s:
            yield choices.predicted_earth(earth.path, earth.last_datum_s, reach.end_s)


def _paths(recordings: Iterable[Recording | None]) -> list[str]:
    return [path for recording in recordings if recording for path in recording.paths]
