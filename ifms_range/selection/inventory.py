"""Everything that the inputs of a run hold, and which of it each pass depends on."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.errors import InputError
from ifms_range.formats import pds3
from ifms_range.options import catalogue
from ifms_range.options.catalogue import Target
from ifms_range.options.models import Options
from ifms_range.paths import ABSENT, Checksums
from ifms_range.quality import choices
from ifms_range.quality.choices import Choices
from ifms_range.quality.doubt import Doubt
from ifms_range.quality.journal import Journal
from ifms_range.records.files import (
    DailyFile,
    IfmsFile,
    IonosphereFiles,
    Kernels,
    Pass,
    Recording,
    Series,
    WeatherFiles,
)
from ifms_range.records.prediction import Prediction, Reach
from ifms_range.selection import calibrations, ifms_files, ionosphere, passes, rival_orbits, weather
from ifms_range.selection.daily_files import DailyFiles
from ifms_range.selection.kernel_index import KernelIndex
from ifms_range.selection.kernels import Contest, KernelChoice
from ifms_range.selection.listing import Listings
from ifms_range.selection.timeline import Timeline
from ifms_range.stages.predict import bodies, predict, spice
from ifms_range.stages.read_input.weather import REACH_S


class Inventory:
    """`problems` are the files that could not be used; making an inventory never stops at one.
    `blocked` names the passes that cannot do without such a file."""

    def __init__(
        self,
        options: Options,
        listings: Listings,
        describe: ifms_files.Describe = ifms_files.describe,
    ) -> None:
        self.options = options
        self.settings = options.settings()
        self.catalogue = catalogue.load(dict(options.catalogue))
        self.checksums = Checksums(listings.signatures())
        self.kernels = KernelIndex(listings.kernels, options.inputs.kernel_root)
        self._spice_is_ready = False
        for path in self.kernels.sought:
            self.checksums.watch(path)
        # A run from a log is handed only the winners, and so takes over the log's account of them.
        self.carried: Choices | None = None
        self.remarks: list[str] = []  # warnings for every pass
        self.files, unread = ifms_files.sort_out(listings.ifms, describe)
        station_weather, rinex_weather = ifms_files.split_weather(listings.weather, describe)
        self.files += [file for file in station_weather if file.path not in listings.ifms.files]
        self.ionosphere, self.rinex_weather = (
            DailyFiles(listings.ionosphere),
            DailyFiles(rinex_weather),
        )
        self.passes, unnamed = passes.group(self.files, self.catalogue, options.calibration)
        self.problems = unread + unnamed + self.ionosphere.problems + self.rinex_weather.problems
        self.blocked = passes.blocked_by(unread, self.passes)

        by_station = defaultdict(list)
        for file in self.files:
            number = passes.station_number(file, self.catalogue)
            if file.kind == "weather" and (number is not None or file.level == "1b"):
                by_station[number].append(file)
        numbers = (station.number for station in self.catalogue.stations.values())
        self._weather = {
            number: Timeline(by_station[number] + by_station[None]) for number in numbers
        }

    def holds(self, name: str) -> bool:
        """Whether any input has this file name."""
        return name in self._names

    def is_calibration(self, name: str) -> bool:
        return name in self._calibration_names

    @cached_property
    def _calibration_names(self) -> set[str]:
        return {os.path.basename(file.path) for file in self.files if file.kind == "calibration"}

    @cached_property
    def _names(self) -> set[str]:
        return {
            os.path.basename(path) for path, seen in self.checksums.listed.items() if seen != ABSENT
        }

    def recorded_with(self, ranging_pass: Pass) -> list[IfmsFile]:
        """The station's files for a pass, as far as they are known before it is processed."""
        bands = (ranging_pass, *ranging_pass.partners)
        recordings = [
            r for each in bands for r in (each.ranging, each.calibration, each.drift_run) if r
        ]
        readings = self._weather[ranging_pass.station.number].overlapping(
            ranging_pass.first_s, ranging_pass.last_s
        )
        return [
            *(file for each in recordings for file in each.files),
            *ranging_pass.gain,
            *readings,
        ]

    @contextmanager
    def spice(self) -> Iterator[None]:
        """The text kernels, which all passes share, stay loaded for the outermost `with`."""
        if self._spice_is_ready:
            yield
            return
        with spice.texts_loaded(self.kernels.texts):
            self._spice_is_ready = True
            try:
                yield
            finally:
                self._spice_is_ready = False

    def target_of(self, ranging_pass: Pass) -> Target:
        with spice.spice_errors():
            name = self.options.predict.target or ranging_pass.spacecraft.target
            return bodies.find_target(name, self.catalogue)

    def kernels_for(self, ranging_pass: Pass, reach: Reach | None = None) -> KernelChoice:
        """With the reach of an earlier prediction, SPICE is not needed."""
        ends = (ranging_pass.spacecraft, ranging_pass.station)
        involved = (
            reach.bodies
            if reach
            else bodies.involved(*ends, self.target_of(ranging_pass), self.options.predict)
        )
        time_s = [ranging_pass.first_s, ranging_pass.last_s]
        return KernelChoice(self.kernels, self.catalogue.orbits, time_s, involved)

    def predict(
        self, ranging_pass: Pass, time_s: Floats, journal: Journal, kernels: Kernels | None = None
    ) -> Prediction:
        return predict.predict(
            ranging_pass.spacecraft, ranging_pass.station, self.target_of(ranging_pass), time_s,
            kernels or self.kernels_for(ranging_pass).kernels, self.options.predict, journal,
        )  # fmt: skip

    def disagreements(self, ranging_pass: Pass, reach: Reach) -> dict[Contest, Doubt]:
        choice = self.kernels_for(ranging_pass, reach)
        time_s = np.unique(
            np.linspace(ranging_pass.first_s, ranging_pass.last_s, rival_orbits.TIMES)
        )
        with self.spice():
            return rival_orbits.disagreements(
                choice,
                choice.contests(reach),
                lambda kernels: self.predict(ranging_pass, time_s, Journal(), kernels).twlt_s,
            )

    def tied_orbits(self, ranging_pass: Pass, reach: Reach) -> list[str]:
        contests = self.kernels_for(ranging_pass, reach).contests(reach)
        return rival_orbits.names(rival_orbits.among(contests, tied_only=True))

    def choices_for(
        self, ranging_pass: Pass, prediction: Prediction, consulted: Sequence[Series]
    ) -> Choices:
        if self.carried:
            return self.carried
        reach = prediction.reach
        daily, air = (
            self.ionosphere_for(ranging_pass, reach),
            self.weather_for(ranging_pass, prediction),
        )
        choice, apart = (
            self.kernels_for(ranging_pass, reach),
            self.disagreements(ranging_pass, reach),
        )
        doubts = [
            *self.kernels.doubts,
            *apart.values(),
            *ionosphere.doubts(daily, consulted),
            *(choices.unreadable(error, "weather") for error in air.unreadable),
        ]
        if (earth := choice.predicted_earth(reach)) and earth.last_datum_s:
            doubts.append(choices.predicted_earth(earth.path, earth.last_datum_s, reach.end_s))
        lines = [
            *calibrations.account(ranging_pass),
            *rival_orbits.account(choice.contests(reach)),
            *ionosphere.account(daily, consulted),
            *weather.account(air),
        ]
        return Choices(
            lines, doubts, self.tied_orbits(ranging_pass, reach), rival_orbits.names(apart)
        )

    def reach_of(self, ranging_pass: Pass) -> Reach:
        """From a prediction of the pass's two ends alone, which is quick."""
        ends_s = np.unique([ranging_pass.first_s, ranging_pass.last_s])
        return self.predict(ranging_pass, ends_s, Journal()).reach

    def weather_near(
        self, ranging_pass: Pass, reach: Reach
    ) -> tuple[list[IfmsFile], list[DailyFile], list[InputError]]:
        """The station's own files, the RINEX files, and those that cannot be read."""
        if self.options.calibration.troposphere == "none":
            return [], [], []
        own = self._weather[ranging_pass.station.number].covering(
            reach.start_s, reach.end_s, REACH_S
        )
        return own, *weather.rinex_files(self.rinex_weather, reach)

    def weather_for(self, ranging_pass: Pass, prediction: Prediction) -> WeatherFiles:
        limit_km = self.options.calibration.max_receiver_distance_km
        return weather.choose(
            *self.weather_near(ranging_pass, prediction.reach), prediction.site, limit_km
        )

    def ionosphere_for(self, ranging_pass: Pass, reach: Reach) -> IonosphereFiles:
        return ionosphere.choose(self.ionosphere, reach, self.options.calibration.ionosphere)

    def inputs_of(
        self, ranging_pass: Pass, reach: Reach, consulted: Iterable[Series]
    ) -> list[tuple[str, str]]:
        """The role and the path of each file that the pass's products depend on.

        The log lists exactly these, and a batch compares them with the log to see what is due.
        """
        own_weather, rinex_weather, _ = self.weather_near(ranging_pass, reach)
        tables = [file.path for file in (*ranging_pass.gain, *own_weather) if file.level == "1b"]
        table = self.options.predict.table
        by_role = {
            "ranging": ranging_pass.ranging.paths,
            "calibration": _paths(ranging_pass.calibration),
            "drift": [
                path
                for each in (ranging_pass, *ranging_pass.partners)
                for path in _paths(each.drift_run)
            ],
            "other_band": [
                path
                for partner in ranging_pass.partners
                for path in (*partner.ranging.paths, *_paths(partner.calibration))
            ],
            "gain": [file.path for file in ranging_pass.gain],
            "weather": [file.path for file in own_weather],
            "label": list(filter(None, map(pds3.label_beside, tables))),
            "rinex_met": [file.path for file in rinex_weather],
            "predict": [table.path] if table else [],
            "ionosphere": [path for series in consulted for path in series.paths],
            "kernel": [*self.kernels.texts, *self.kernels_for(ranging_pass, reach).serving(reach)],
        }
        return [(role, path) for role, paths in by_role.items() for path in dict.fromkeys(paths)]


def _paths(recording: Recording | None) -> list[str]:
    return recording.paths if recording else []
