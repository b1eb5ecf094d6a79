"""Choose the files of a tracking, and record the reason for each choice in a `Plan`.

The plan is made once, before any sample is read. A coarse prediction gives the time window and the
site that the choice needs. The stages get the plan, and never see the inventory.

`choose_files` needs no SPICE, so a batch can cheaply repeat it for the window that a product has
stored, and see whether anything has changed.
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
from ifms_range.inputs import calibrations, choices, daily_files, ionosphere
from ifms_range.inputs.choices import Choices, predicted_earth
from ifms_range.inputs.inventory import Inventory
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
from ifms_range.spice.ranking import KernelChoice, Overlap, Usage

_MOST_ALTERNATIVES = 8
# The roles of the files that give only the ionosphere's share of what two bands measure.
TEC_MODEL, TEC_ORBITS = TEC_ROLES = ("tec_model", "tec_orbits")


class NearWeather(NamedTuple):
    """Holds the weather files for a time window, before they are ranked by distance."""

    own: list[IfmsFile]  # the station's
    rinex: list[DailyFile]
    unreadable: list[InputError]


@dataclass(frozen=True)
class PassInputs:
    """Holds the files of one pass, and how its kernels compare with those not chosen."""

    ranging_pass: Pass
    window: TimeWindow
    one_way_s: float  # the light time, to a few seconds
    weather: NearWeather
    ionosphere: IonosphereFiles  # ranked; M_IONO_CAL says how far down it had to go
    kernels: Kernels
    text_kernels: list[str]
    binary_kernels: list[str]  # the user's that are used within the window, in the order of loading
    contests: list[Overlap]  # the files that overlap in time
    tied: list[Overlap]  # the orbits left unused by an arbitrary tie-break
    tied_sha256: list[str]
    usages: list[Usage]  # of the spacecraft and its target, while the signal was there
    lower_priority_orbits: list[tuple[Usage, Overlap]]
    is_earth_predicted: bool
    blocked_bands: list[str]  # the companions that have a file which cannot be read
    diagnostics: list[Diagnostic]  # those that can come or go while its own files stay the same

    def listed(
        self, consulted: Sequence[FileSeries], for_tec: Sequence[FileSeries]
    ) -> list[tuple[str, str]]:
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
                r
                for each in (*ranging_pass.twins, *ranging_pass.restarts)
                for r in (each.ranging, each.calibration)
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
            TEC_MODEL: [path for each in for_tec for path in each.paths],
            TEC_ORBITS: [file.path for each in for_tec for file in each.gps_orbits],
            "scintillation": [file.path for file in self.ionosphere.scintillation],
            "kernel": [*self.text_kernels, *self.binary_kernels],
        }
        return [(role, path) for role, paths in by_role.items() for path in dict.fromkeys(paths)]


@dataclass(frozen=True)
class FromLog:
    """Holds what reprocessing from a log adds to a plan."""

    # Our own log lists only the files that were chosen, so its account of the choice is kept.
    choices: Choices | None = None
    remarks: Sequence[str] = ()  # about a log of the old program


@dataclass(frozen=True)
class PassPlan:
    """Holds all that was chosen for one pass."""

    inputs: PassInputs
    orbits: Orbits
    weather: WeatherFiles
    disagreeing: Mapping[Overlap, Diagnostic]  # the tied orbits that would give other ranges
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
            *map(choices.from_an_old_log, self.from_log.remarks),
            *inputs.diagnostics,
            *self.disagreeing.values(),
            *self.lower_priority_orbits,
            *ionosphere.diagnostics(inputs.ionosphere, consulted, ranging_pass.name),
            *(choices.unreadable(error, "gain or weather") for error in self.unreadable_sensors),
        ]
        lines = [
            *(
                f"Ignored, as the options say: {path}"
                for path in ranging_pass.rule.ignored.patterns
            ),
            *calibrations.log_lines(ranging_pass),
            *log_lines(inputs.contests),
            *_usage_lines(inputs),
            *ionosphere.log_lines(inputs.ionosphere, consulted),
            *daily_files.weather_log_lines(self.weather),
        ]
        tied, disagreeing = names(inputs.tied), names(self.disagreeing)
        return Choices(
            lines,
            diagnostics,
            tied,
            inputs.tied_sha256,
            disagreeing,
            inputs.blocked_bands,
            outranked(inputs.contests),
        )


@dataclass(frozen=True)
class Plan:
    """Holds the bands of a tracking and what was chosen for each, by pass name."""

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
        weather = daily_files.choose(*inputs.weather, outline.site, limit_km)
        unused_paths = (
            each.loser for each in _alternative_orbits(inputs.contests, tied_only=False)
        )
        return PassPlan(
            inputs,
            _orbits(route, choice, unused_paths),
            weather,
            _disagreeing(inputs, route, choice),
            list(_lower_priority_orbits(inputs, route, choice)),
            [*weather.unreadable, *sensors_of(ranging_pass, inventory.unread_sensors)],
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
    usages = choice.usages(start_s, max(end_s, start_s + 1), window.bodies[:2])
    contests, earth = choice.contests(window), choice.predicted_earth(window)
    tied = _alternative_orbits(contests, tied_only=True)
    diagnostics = [
        *(kernel_left_out(e) for e in choice.index.problems if e.path not in ignored),
        *choice.index.diagnostics,
        *inventory.wide_overrides.get(ranging_pass.name, ()),
    ]
    if earth and earth.last_datum_s:
        diagnostics.append(predicted_earth(earth.path, earth.last_datum_s, window.end_s))
    site = Site.at(position_m) if position_m else None
    return PassInputs(
        ranging_pass=ranging_pass,
        window=window,
        one_way_s=one_way_s,
        weather=_weather_near(ranging_pass, inventory, window),
        ionosphere=ionosphere.choose(
            inventory.ionosphere, window, site, ranging_pass.options.calibration, ignored
        ),
        kernels=choice.kernels,
        text_kernels=inventory.kernels.texts,
        binary_kernels=choice.used_paths(window),
        contests=contests,
        tied=tied,
        tied_sha256=sorted(inventory.checksums.of(tie.loser) for tie in tied),
        usages=usages,
        lower_priority_orbits=list(choice.lower_priority(usages)),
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
    candidates = Timeline(file for file in near if file.path not in ignored)
    own = candidates.covering(window.start_s, window.end_s, WEATHER_WINDOW_S)
    return NearWeather(
        own, *daily_files.rinex_weather_files(inventory.rinex_weather, window, ignored)
    )


def _paths(recordings: Iterable[Recording | None]) -> list[str]:
    return [path for recording in recordings if recording for path in recording.paths]


def _alternative_orbits(contests: Sequence[Overlap], tied_only: bool) -> list[Overlap]:
    """Return the few best orbits that are not used, each once."""
    alternatives: dict[str, Overlap] = {}
    for overlap in contests:
        if overlap.key[0] == "spk" and not (tied_only and overlap.reason):
            alternatives.setdefault(overlap.loser, overlap)
    return list(alternatives.values())[:_MOST_ALTERNATIVES]


def log_lines(contests: Sequence[Overlap]) -> list[str]:
    """Return one line of the log for each kernel that has priority over others."""
    unused_paths = defaultdict(list)
    for overlap in contests:
        if overlap.loser not in PACKAGED:
            reason = overlap.reason or "equal priority, so the file names decided"
            unused = told_apart(overlap.loser, overlap.winner)
            unused_paths[overlap.key, overlap.winner].append(f"{unused} ({reason})")
    return [
        f"{os.path.basename(used)} is used for {name_of(key)}; not used: {some_of(others, 8)}"
        for (key, used), others in unused_paths.items()
    ]


def names(alternatives: Iterable[Overlap]) -> list[str]:
    """Return the sorted file names of the orbits that are not used."""
    return sorted(os.path.basename(alternative.loser) for alternative in alternatives)


def _orbits(route: Route, choice: KernelChoice, paths: Iterable[str]) -> Orbits:
    return Orbits(route, choice.kernels, {path: choice.preferring(path) for path in paths})


def _apart_s(ranging_pass: Pass, orbits: Orbits) -> dict[str, float]:
    """Return the largest difference in light time that each alternative makes to a pass."""
    found = orbits.differences_s(prediction.times_s(ranging_pass.first_s, ranging_pass.last_s))
    return {path: float(np.nanmax(np.abs(each), initial=0)) for path, each in found.items()}


def _disagreeing(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> dict[Overlap, Diagnostic]:
    """Return a diagnostic for each orbit of equal priority that gives other light times."""
    apart_s = _apart_s(
        inputs.ranging_pass, _orbits(route, choice, (tie.loser for tie in inputs.tied))
    )
    return {
        tie: choices.alternative_orbit(tie.winner, tie.loser, name_of(tie.key), apart_s[tie.loser])
        for tie in inputs.tied
        if apart_s.get(tie.loser, 0) > choices.ALTERNATIVES_APART_S
    }


def _lower_priority_orbits(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each orbit that is used because a better one has no coverage."""
    for usage, overlap in inputs.lower_priority_orbits:
        assert overlap.reason
        # The lower-priority file is tried throughout. It changes nothing where it is used anyway.
        apart_s = _apart_s(inputs.ranging_pass, _orbits(route, choice, [usage.path])).get(
            usage.path
        )
        yield choices.lower_priority_orbit(
            usage.path, overlap.loser, overlap.reason, _described(usage, inputs.one_way_s),
            apart_s or np.nan, inputs.ranging_pass.name,
        )  # fmt: skip


def _usage_lines(inputs: PassInputs) -> Iterator[str]:
    """Yield which file is used when, for each body that takes several."""
    for usage in inputs.usages:
        if any(other.key == usage.key and other.path != usage.path for other in inputs.usages):
            yield (
                f"{os.path.basename(usage.path)} is used for {_described(usage, inputs.one_way_s)}"
            )


def _described(usage: Usage, one_way_s: float) -> str:
    """Describe when a file is used, both at the body and in time of reception."""
    at_body_s = np.round([usage.start_s, usage.end_s])
    at_body, at_station = (
        " to ".join(timescale.iso(t)[:19] for t in times_s)
        for times_s in (at_body_s, at_body_s + round(one_way_s))
    )
    return f"{name_of(usage.key)} from {at_body}, for the samples received from about {at_station}"


def outranked(contests: Iterable[Overlap]) -> dict[str, list[str]]:
    """Return, by kernel name, the kernels that it has priority over. Ties are left out."""
    losers = defaultdict(set)
    for contest in contests:
        if contest.reason and contest.loser not in PACKAGED:
            losers[os.path.basename(contest.winner)].add(os.path.basename(contest.loser))
    return {winner: sorted(losers[winner]) for winner in sorted(losers)}
