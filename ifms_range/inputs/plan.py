"""The orbits that are passed over, and the log's account of the choice.

The files that one pass takes from the inventory, for a given time window.

This needs no SPICE. So a batch can cheaply choose again for the window that a product has stored,
and see whether anything has changed.

The plan of a tracking: its files and options, and the reasons for each choice.

It is made once, before any sample is read. A coarse prediction gives the time window and the site
that the choice needs. The stages get the plan, and never see the inventory.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import Diagnostic
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.files import told_apart
from ifms_range.formats import pds3
from ifms_range.inputs import calibrations, daily_files
from ifms_range.inputs import choices as inputs_choices
from ifms_range.inputs import ionosphere as inputs_ionosphere
from ifms_range.inputs.choices import Choices, kernel_left_out, predicted_earth
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.ionosphere import choose
from ifms_range.inputs.recordings import (
    WEATHER_REACH_S,
    DailyFile,
    FileSeries,
    IfmsFile,
    IonosphereFiles,
    Pass,
    Recording,
    Timeline,
    Tracking,
    WeatherFiles,
)
from ifms_range.inputs.station_files import sensors_of
from ifms_range.physics.geometry import Site
from ifms_range.spice import loading, prediction, states
from ifms_range.spice.coverage import PACKAGED, Kernels, Reach, name_of
from ifms_range.spice.prediction import Orbits, Outline, Route
from ifms_range.spice.ranking import Contest, KernelChoice, Shift

_MOST_RIVALS = 8


def among(contests: Sequence[Contest], tied_only: bool) -> list[Contest]:
    """The few best rivals for the orbits, each once."""
    rivals: dict[str, Contest] = {}
    for contest in contests:
        if contest.key[0] == "spk" and not (tied_only and contest.reason):
            rivals.setdefault(contest.loser, contest)
    return list(rivals.values())[:_MOST_RIVALS]


def log_lines(contests: Sequence[Contest]) -> list[str]:
    """One line for each file that beat others."""
    losers = defaultdict(list)
    for contest in contests:
        if contest.loser not in PACKAGED:
            reason = contest.reason or "nothing but its name speaks against it"
            loser = told_apart(contest.loser, contest.winner)
            losers[contest.key, contest.winner].append(f"{loser} ({reason})")
    return [
        f"{os.path.basename(winner)} serves {name_of(key)}; passed over: {some_of(beaten, 8)}"
        for (key, winner), beaten in losers.items()
    ]


def names(rivals: Iterable[Contest]) -> list[str]:
    return sorted(os.path.basename(rival.loser) for rival in rivals)


class NearWeather(NamedTuple):
    own: list[IfmsFile]  # the station's
    rinex: list[DailyFile]
    unreadable: list[InputError]


@dataclass(frozen=True)
class PassInputs:
    """The files of one pass, and how its kernels compare with those that were not chosen."""

    origin: Pass
    window: Reach
    one_way_s: float  # the light time, to a few seconds
    weather: NearWeather
    ionosphere: IonosphereFiles  # ranked; M_IONO_CAL says how far down it had to go
    kernels: Kernels
    text_kernels: list[str]
    binary_kernels: list[str]  # the user's that are used within the window, in the order of loading
    contests: list[Contest]
    tied: list[Contest]  # the orbits that lost only by a guess
    tied_sha256: list[str]
    shifts: list[Shift]  # of the spacecraft and its target, while the signal was there
    lesser_orbits: list[tuple[Shift, Contest]]
    is_earth_predicted: bool
    blocked_bands: list[str]  # the companions that have a file which cannot be read
    diagnostics: list[Diagnostic]  # those that can come or go while its own files stay the same

    def listed(self, consulted: Sequence[FileSeries]) -> list[tuple[str, str]]:
        """Return the role and the path of each file that the pass's products depend on."""
        origin, table = self.origin, self.origin.options.predict.table
        own_weather, rinex_weather, _ = self.weather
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
            "scintillation": [file.path for file in self.ionosphere.scintillation],
            "kernel": [*self.text_kernels, *self.binary_kernels],
        }
        return [(role, path) for role, paths in by_role.items() for path in dict.fromkeys(paths)]


def choose_kernels(origin: Pass, inventory: Inventory, bodies: tuple[int, ...]) -> KernelChoice:
    """Rank the kernels for a pass's whole tracking, since its bands share one prediction."""
    span_s, families = inventory.tracking_of(origin).span_s, inventory.catalogue.orbits
    return KernelChoice(inventory.kernels, families, span_s, bodies, origin.rule.ignored)


def choose_files(
    origin: Pass, inventory: Inventory, choice: KernelChoice, window: Reach
) -> PassInputs:
    """Return the files that a pass depends on within a time window."""
    ignored, position_m = origin.rule.ignored, origin.station.position_m
    one_way_s = (inventory.tracking_of(origin).span_s[0] - window.start_s) / 2
    start_s, end_s = origin.first_s - one_way_s, origin.last_s - one_way_s
    # A pass of one sample has a length too.
    shifts = choice.shifts(start_s, max(end_s, start_s + 1), window.bodies[:2])
    contests, earth = choice.contests(window), choice.predicted_earth(window)
    tied = among(contests, tied_only=True)
    diagnostics = [
        *(kernel_left_out(e) for e in choice.index.problems if e.path not in ignored),
        *choice.index.doubts,
        *inventory.too_wide.get(origin.name, ()),
    ]
    if earth and earth.last_datum_s:
        diagnostics.append(predicted_earth(earth.path, earth.last_datum_s, window.end_s))
    site = Site.at(position_m) if position_m else None
    return PassInputs(
        origin=origin,
        window=window,
        one_way_s=one_way_s,
        weather=_weather_near(origin, inventory, window),
        ionosphere=choose(inventory.ionosphere, window, site, origin.options.calibration, ignored),
        kernels=choice.kernels,
        text_kernels=inventory.kernels.texts,
        binary_kernels=choice.serving(window),
        contests=contests,
        tied=tied,
        tied_sha256=sorted(inventory.checksums.of(tie.loser) for tie in tied),
        shifts=shifts,
        lesser_orbits=list(choice.lesser(shifts)),
        is_earth_predicted=earth is not None,
        blocked_bands=[each.name for each in origin.companions if each.name in inventory.blocked],
        diagnostics=diagnostics,
    )


def station_files(origin: Pass, inventory: Inventory) -> list[IfmsFile]:
    """Return the station's files that a pass needs whatever its light time is."""
    bands = (origin, *origin.companions)
    recordings = (r for band in bands for r in (band.ranging, band.calibration, band.drift_run))
    readings = inventory.weather[origin.station.number].overlapping(origin.first_s, origin.last_s)
    return [*(file for each in recordings if each for file in each.files), *origin.gain, *readings]


def _weather_near(origin: Pass, inventory: Inventory, window: Reach) -> NearWeather:
    if origin.options.calibration.troposphere == "none":
        return NearWeather([], [], [])
    timeline, ignored = inventory.weather[origin.station.number], origin.rule.ignored
    near = timeline.overlapping(window.start_s - WEATHER_REACH_S, window.end_s + WEATHER_REACH_S)
    offered = Timeline(file for file in near if file.path not in ignored)
    own = offered.covering(window.start_s, window.end_s, WEATHER_REACH_S)
    return NearWeather(own, *daily_files.rinex_files(inventory.rinex_weather, window, ignored))


def _paths(recordings: Iterable[Recording | None]) -> list[str]:
    return [path for recording in recordings if recording for path in recording.paths]


@dataclass(frozen=True)
class FromLog:
    """What a log that is run again adds to a plan."""

    # Our own log lists only the files that were chosen, so its account of the choice is kept.
    choices: Choices | None = None
    remarks: Sequence[str] = ()  # about a log of the old program


@dataclass(frozen=True)
class PassPlan:
    """All that was chosen for one pass."""

    inputs: PassInputs
    orbits: Orbits
    weather: WeatherFiles
    disagreeing: Mapping[Contest, Diagnostic]  # the tied orbits that would give other ranges
    lesser_orbits: Sequence[Diagnostic]
    unreadable_sensors: Sequence[InputError]
    from_log: FromLog

    @property
    def origin(self) -> Pass:
        return self.inputs.origin

    def account(self, consulted: Sequence[FileSeries]) -> Choices:
        """Return what was chosen and why, given the ionosphere files that had to be read."""
        if self.from_log.choices:
            return self.from_log.choices
        inputs, origin = self.inputs, self.origin
        diagnostics = [
            *map(inputs_choices.from_an_old_log, self.from_log.remarks),
            *inputs.diagnostics,
            *self.disagreeing.values(),
            *self.lesser_orbits,
            *inputs_ionosphere.doubts(inputs.ionosphere, consulted, origin.name),
            *(
                inputs_choices.unreadable(error, "gain or weather")
                for error in self.unreadable_sensors
            ),
        ]
        lines = [
            *(f"Ignored, as the options say: {path}" for path in origin.rule.ignored.patterns),
            *calibrations.log_lines(origin),
            *log_lines(inputs.contests),
            *_shift_lines(inputs),
            *inputs_ionosphere.log_lines(inputs.ionosphere, consulted),
            *daily_files.log_lines(self.weather),
        ]
        tied, disagreeing = names(inputs.tied), names(self.disagreeing)
        return Choices(
            lines, diagnostics, tied, inputs.tied_sha256, disagreeing, inputs.blocked_bands
        )


@dataclass(frozen=True)
class Plan:
    """The bands of a tracking, and what was chosen for each. The mappings are by pass name."""

    tracking: Tracking
    passes: Mapping[str, PassPlan]
    blocked: Mapping[str, InputError]  # a file of the band itself cannot be read
    refused: Mapping[str, InputError]  # it has no plan, for that reason or because of the kernels

    def by_signal_path(self, wanted: Collection[str]) -> list["Plan"]:
        """Split the wanted passes into groups that can share one prediction and troposphere.

        There is one group, unless the options give a band other kernels or another troposphere.
        """
        groups: dict[object, dict[str, PassPlan]] = defaultdict(dict)
        for name, each in self.passes.items():
            if name in wanted:
                given = each.origin.options.calibration
                key = each.origin.rule.ignored, given.troposphere, given.max_receiver_distance_km
                groups[key][name] = each
        return [replace(self, passes=passes) for passes in groups.values()]

    @property
    def shared(self) -> PassPlan:
        """Return a pass whose orbit and weather hold for all those of one signal path."""
        return next(iter(self.passes.values()))


def select_inputs(
    tracking: Tracking, inventory: Inventory, from_log: FromLog | None = None
) -> Plan:
    """Choose the inputs of each band of a tracking."""
    names = [each.name for each in tracking.passes]
    blocked = {name: inventory.blocked[name] for name in names if name in inventory.blocked}
    passes, refused = {}, dict(blocked)
    for each in (each for each in tracking.passes if each.name not in blocked):
        try:
            passes[each.name] = plan_pass(each, inventory, from_log)
        except InputError as error:
            refused[each.name] = error
    return Plan(tracking, passes, blocked, refused)


def plan_pass(origin: Pass, inventory: Inventory, from_log: FromLog | None = None) -> PassPlan:
    """Choose the inputs of one pass, for the time window of its whole tracking."""
    with inventory.spice():
        route = route_of(origin, inventory)
        choice = choose_kernels(origin, inventory, route.bodies)
        time_s = prediction.times_s(*inventory.tracking_of(origin).span_s)
        outline = prediction.outline(route, time_s, choice.kernels)
        inputs = choose_files(origin, inventory, choice, outline.window)
        limit_km = origin.options.calibration.max_receiver_distance_km
        air = daily_files.choose(*inputs.weather, outline.site, limit_km)
        losers = (each.loser for each in among(inputs.contests, tied_only=False))
        return PassPlan(
            inputs,
            _orbits(route, choice, losers),
            air,
            _disagreeing(inputs, route, choice),
            list(_lesser_orbits(inputs, route, choice)),
            [*air.unreadable, *sensors_of(origin, inventory.unread_sensors)],
            from_log or FromLog(),
        )


def preview(origin: Pass, inventory: Inventory) -> tuple[PassInputs, Outline]:
    """Return the files and the geometry for a pass's own times, to see what it lacks."""
    with inventory.spice():
        route = route_of(origin, inventory)
        choice = choose_kernels(origin, inventory, route.bodies)
        time_s = prediction.times_s(origin.first_s, origin.last_s)
        outline = prediction.outline(route, time_s, choice.kernels)
        return choose_files(origin, inventory, choice, outline.window), outline


def require_orbit(origin: Pass, inventory: Inventory) -> None:
    """Raise the error with which a pass would fail because most of it lacks an orbit."""
    _, outline = preview(origin, inventory)
    if outline.gap and outline.is_mostly_uncovered:
        raise outline.gap


def route_of(origin: Pass, inventory: Inventory) -> Route:
    """Return the ends of a pass's signal path. The text kernels must be loaded."""
    options = origin.options.predict
    with loading.spice_errors():
        target = states.find_target(options.target or origin.spacecraft.target, inventory.catalogue)
    return Route(origin.spacecraft, origin.station, target, options)


def _orbits(route: Route, choice: KernelChoice, paths: Iterable[str]) -> Orbits:
    return Orbits(route, choice.kernels, {path: choice.preferring(path) for path in paths})


def _apart_s(origin: Pass, orbits: Orbits) -> dict[str, float]:
    """Return the largest difference in light time that each alternative makes to a pass."""
    found = orbits.differences_s(prediction.times_s(origin.first_s, origin.last_s))
    return {path: float(np.nanmax(np.abs(each), initial=0)) for path, each in found.items()}


def _disagreeing(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> dict[Contest, Diagnostic]:
    apart_s = _apart_s(inputs.origin, _orbits(route, choice, (tie.loser for tie in inputs.tied)))
    return {
        tie: inputs_choices.rival_orbit(tie.winner, tie.loser, name_of(tie.key), apart_s[tie.loser])
        for tie in inputs.tied
        if apart_s.get(tie.loser, 0) > inputs_choices.RIVALS_APART_S
    }


def _lesser_orbits(inputs: PassInputs, route: Route, choice: KernelChoice) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each orbit that is used because a better one has no coverage."""
    for shift, contest in inputs.lesser_orbits:
        assert contest.reason
        # The lower-priority file is tried throughout. It changes nothing where it is used anyway.
        apart_s = _apart_s(inputs.origin, _orbits(route, choice, [shift.path])).get(shift.path)
        yield inputs_choices.lesser_orbit(
            shift.path, contest.loser, contest.reason, _described(shift, inputs.one_way_s),
            apart_s or np.nan, inputs.origin.name,
        )  # fmt: skip


def _shift_lines(inputs: PassInputs) -> Iterator[str]:
    """Yield which file is used when, for each body that takes several."""
    for shift in inputs.shifts:
        if any(other.key == shift.key and other.path != shift.path for other in inputs.shifts):
            yield f"{os.path.basename(shift.path)} serves {_described(shift, inputs.one_way_s)}"


def _described(shift: Shift, one_way_s: float) -> str:
    there_s = np.round([shift.start_s, shift.end_s])
    there, here = (
        " to ".join(timescale.iso(t)[:19] for t in times_s)
        for times_s in (there_s, there_s + round(one_way_s))
    )
    return f"{name_of(shift.key)} from {there}, for the samples received from about {here}"
