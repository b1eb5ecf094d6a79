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
from ifms_range.inputs.choices import Choices, predicted_earth
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.ionosphere import choose
from ifms_range.inputs.recordings import (
    WEATHER_WINDOW_S,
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
from ifms_range.spice.coverage import PACKAGED, Kernels, TimeWindow, name_of
from ifms_range.spice.index import kernel_left_out
from ifms_range.spice.prediction import Orbits, Outline, Route
from ifms_range.spice.ranking import Contest, KernelChoice, Shift

_MOST_ALTERNATIVES = 8


def among(contests: Sequence[Contest], tied_only: bool) -> list[Contest]:
    """The few best rivals for the orbits, each once."""
    alternatives: dict[str, Contest] = {}
    for contest in contests:
        if contest.key[0] == "spk" and not (tied_only and contest.reason):
            alternatives.setdefault(contest.loser, contest)
    return list(alternatives.values())[:_MOST_ALTERNATIVES]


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


def names(alternatives: Iterable[Contest]) -> list[str]:
    return sorted(os.path.basename(alternative.loser) for alternative in alternatives)


class NearWeather(NamedTuple):
    own: list[IfmsFile]  # the station's
    rinex: list[DailyFile]
    unreadable: list[InputError]


@dataclass(frozen=True)
class PassInputs:
    """The files of one pass, and how its kernels compare with those that were not chosen."""

    ranging_pass: Pass
    window: TimeWindow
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
    lower_priority_orbits: list[tuple[Shift, Contest]]
    is_earth_predicted: bool
    blocked_bands: list[str]  # the companions that have a file which cannot be read
    diagnostics: list[Diagnostic]  # those that can come or go while its own files stay the same

    def listed(self, consulted: Sequence[FileSeries]) -> list[tuple[str, str]]:
        """Return the role and the path of each file that the pass's products depend on."""
        ranging_pass, table = self.ranging_pass, self.ranging_pass.options.predict.table
        own_weather, rinex_weather, _ = self.weather
        tables = [file.path for file in (*ranging_pass.gain, *own_weather) if file.level == "1b"]
        by_role = {
            "ranging": ranging_pass.ranging.paths,
            "calibration": _paths([ranging_pass.calibration]),
            "drift": _paths(band.drift_run for band in (ranging_pass, *ranging_pass.companions)),
            "other_band": _paths(
                r for band in ranging_pass.partners for r in (band.ranging, band.calibration)
            ),
            "other_unit": _paths(
                r for twin in ranging_pass.twins for r in (twin.ranging, twin.calibration)
            ),
            "gain": [file.path for file in ranging_pass.gain],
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


def choose_kernels(
    ranging_pass: Pass, inventory: Inventory, bodies: tuple[int, ...]
) -> KernelChoice:
    """Rank the kernels for a pass's whole tracking, since its bands share one prediction."""
    span_s, families = inventory.tracking_of(ranging_pass).span_s, inventory.catalogue.orbits
    return KernelChoice(inventory.kernels, families, span_s, bodies, ranging_pass.rule.ignored)


def choose_files(
    ranging_pass: Pass, inventory: Inventory, choice: KernelChoice, window: TimeWindow
) -> PassInputs:
    """Return the files that a pass depends on within a time window."""
    ignored, position_m = ranging_pass.rule.ignored, ranging_pass.station.position_m
    one_way_s = (inventory.tracking_of(ranging_pass).span_s[0] - window.start_s) / 2
    start_s, end_s = ranging_pass.first_s - one_way_s, ranging_pass.last_s - one_way_s
    # A pass of one sample has a length too.
    shifts = choice.shifts(start_s, max(end_s, start_s + 1), window.bodies[:2])
    contests, earth = choice.contests(window), choice.predicted_earth(window)
    tied = among(contests, tied_only=True)
    diagnostics = [
        *(kernel_left_out(e) for e in choice.index.problems if e.path not in ignored),
        *choice.index.diagnostics,
        *inventory.too_wide.get(ranging_pass.name, ()),
    ]
    if earth and earth.last_datum_s:
        diagnostics.append(predicted_earth(earth.path, earth.last_datum_s, window.end_s))
    site = Site.at(position_m) if position_m else None
    return PassInputs(
        ranging_pass=ranging_pass,
        window=window,
        one_way_s=one_way_s,
        weather=_weather_near(ranging_pass, inventory, window),
        ionosphere=choose(
            inventory.ionosphere, window, site, ranging_pass.options.calibration, ignored
        ),
        kernels=choice.kernels,
        text_kernels=inventory.kernels.texts,
        binary_kernels=choice.serving(window),
        contests=contests,
        tied=tied,
        tied_sha256=sorted(inventory.checksums.of(tie.loser) for tie in tied),
        shifts=shifts,
        lower_priority_orbits=list(choice.lower_priority(shifts)),
        is_earth_predicted=earth is not None,
        blocked_bands=[
            each.name for each in ranging_pass.companions if each.name in inventory.blocked
        ],
        diagnostics=diagnostics,
    )


def station_files(ranging_pass: Pass, inventory: Inventory) -> list[IfmsFile]:
    """Return the station's files that a pass needs whatever its light time is."""
    bands = (ranging_pass, *ranging_pass.companions)
    recordings = (r for band in bands for r in (band.ranging, band.calibration, band.drift_run))
    readings = inventory.weather[ranging_pass.station.number].overlapping(
        ranging_pass.first_s, ranging_pass.last_s
    )
    return [
        *(file for each in recordings if each for file in each.files),
        *ranging_pass.gain,
        *readings,
    ]


def _weather_near(ranging_pass: Pass, inventory: Inventory, window: TimeWindow) -> NearWeather:
    if ranging_pass.options.calibration.troposphere == "none":
        return NearWeather([], [], [])
    timeline, ignored = inventory.weather[ranging_pass.station.number], ranging_pass.rule.ignored
    near = timeline.overlapping(window.start_s - WEATHER_WINDOW_S, window.end_s + WEATHER_WINDOW_S)
    offered = Timeline(file for file in near if file.path not in ignored)
    own = offered.covering(window.start_s, window.end_s, WEATHER_WINDOW_S)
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
    lower_priority_orbits: Sequence[Diagnostic]
    unreadable_sensors: Sequence[InputError]
    from_log: FromLog

    @property
    def ranging_pass(self) -> Pass:
        return self.inputs.ranging_pass

    def account(self, consulted: Sequence[FileSeries]) -> Choices:
        """Return what was chosen and why, given the ionosphere files that had to be read."""
        if self.from_log.choices:
            return self.from_log.choices
        inputs, ranging_pass = self.inputs, self.ranging_pass
        diagnostics = [
            *map(inputs_choices.from_an_old_log, self.from_log.remarks),
            *inputs.diagnostics,
            *self.disagreeing.values(),
            *self.lower_priority_orbits,
            *inputs_ionosphere.diagnostics(inputs.ionosphere, consulted, ranging_pass.name),
            *(
                inputs_choices.unreadable(error, "gain or weather")
                for error in self.unreadable_sensors
            ),
        ]
        lines = [
            *(
                f"Ignored, as the options say: {path}"
                for path in ranging_pass.rule.ignored.patterns
            ),
            *calibrations.log_lines(ranging_pass),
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
                given = each.ranging_pass.options.calibration
                key = (
                    each.ranging_pass.rule.ignored,
                    given.troposphere,
                    given.max_receiver_distance_km,
                )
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


def plan_pass(
    ranging_pass: Pass, inventory: Inventory, from_log: FromLog | None = None
) -> PassPlan:
    """Choose the inputs of one pass, for the time window of its whole tracking."""
    with inventory.spice():
        route = route_of(ranging_pass, inventory)
        choice = choose_kernels(ranging_pass, inventory, route.bodies)
        time_s = prediction.times_s(*inventory.tracking_of(ranging_pass).span_s)
        outline = prediction.outline(route, time_s, choice.kernels)
        inputs = choose_files(ranging_pass, inventory, choice, outline.window)
        limit_km = ranging_pass.options.calibration.max_receiver_distance_km
        air = daily_files.choose(*inputs.weather, outline.site, limit_km)
        losers = (each.loser for each in among(inputs.contests, tied_only=False))
        return PassPlan(
            inputs,
            _orbits(route, choice, losers),
            air,
            _disagreeing(inputs, route, choice),
            list(_lower_priority_orbits(inputs, route, choice)),
            [*air.unreadable, *sensors_of(ranging_pass, inventory.unread_sensors)],
            from_log or FromLog(),
        )


def preview(ranging_pass: Pass, inventory: Inventory) -> tuple[PassInputs, Outline]:
    """Return the files and the geometry for a pass's own times, to see what it lacks."""
    with inventory.spice():
        route = route_of(ranging_pass, inventory)
        choice = choose_kernels(ranging_pass, inventory, route.bodies)
        time_s = prediction.times_s(ranging_pass.first_s, ranging_pass.last_s)
        outline = prediction.outline(route, time_s, choice.kernels)
        return choose_files(ranging_pass, inventory, choice, outline.window), outline


def require_orbit(ranging_pass: Pass, inventory: Inventory) -> None:
    """Raise the error with which a pass would fail because most of it lacks an orbit."""
    _, outline = preview(ranging_pass, inventory)
    if outline.gap and outline.is_mostly_uncovered:
        raise outline.gap


def route_of(ranging_pass: Pass, inventory: Inventory) -> Route:
    """Return the ends of a pass's signal path. The text kernels must be loaded."""
    options = ranging_pass.options.predict
    with loading.spice_errors():
        target = states.find_target(
            options.target or ranging_pass.spacecraft.target, inventory.catalogue
        )
    return Route(ranging_pass.spacecraft, ranging_pass.station, target, options)


def _orbits(route: Route, choice: KernelChoice, paths: Iterable[str]) -> Orbits:
    return Orbits(route, choice.kernels, {path: choice.preferring(path) for path in paths})


def _apart_s(ranging_pass: Pass, orbits: Orbits) -> dict[str, float]:
    """Return the largest difference in light time that each alternative makes to a pass."""
    found = orbits.differences_s(prediction.times_s(ranging_pass.first_s, ranging_pass.last_s))
    return {path: float(np.nanmax(np.abs(each), initial=0)) for path, each in found.items()}


def _disagreeing(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> dict[Contest, Diagnostic]:
    apart_s = _apart_s(
        inputs.ranging_pass, _orbits(route, choice, (tie.loser for tie in inputs.tied))
    )
    return {
        tie: inputs_choices.alternative_orbit(
            tie.winner, tie.loser, name_of(tie.key), apart_s[tie.loser]
        )
        for tie in inputs.tied
        if apart_s.get(tie.loser, 0) > inputs_choices.ALTERNATIVES_APART_S
    }


def _lower_priority_orbits(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each orbit that is used because a better one has no coverage."""
    for shift, contest in inputs.lower_priority_orbits:
        assert contest.reason
        # The lower-priority file is tried throughout. It changes nothing where it is used anyway.
        apart_s = _apart_s(inputs.ranging_pass, _orbits(route, choice, [shift.path])).get(
            shift.path
        )
        yield inputs_choices.lower_priority_orbit(
            shift.path, contest.loser, contest.reason, _described(shift, inputs.one_way_s),
            apart_s or np.nan, inputs.ranging_pass.name,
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
