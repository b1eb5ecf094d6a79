"""The plan of a tracking: its files and options, and the reasons for each choice.

It is made once, before any sample is read. A coarse prediction gives the time window and the site
that the choice needs. The stages get the plan, and never see the inventory.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import Diagnostic
from ifms_range.ephemeris import bodies, coarse, spice
from ifms_range.ephemeris.coarse import Orbits, Outline
from ifms_range.ephemeris.coverage_messages import name_of
from ifms_range.ephemeris.prediction import Route
from ifms_range.errors import InputError
from ifms_range.records.files import FileSeries, Pass, Tracking, WeatherFiles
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
from ifms_range.selection.pass_inputs import PassInputs, choose_files, choose_kernels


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
            *map(choices.from_an_old_log, self.from_log.remarks),
            *inputs.diagnostics,
            *self.disagreeing.values(),
            *self.lesser_orbits,
            *ionosphere.doubts(inputs.ionosphere, consulted, origin.name),
            *(choices.unreadable(error, "gain or weather") for error in self.unreadable_sensors),
        ]
        lines = [
            *(f"Ignored, as the options say: {path}" for path in origin.rule.ignored.patterns),
            *calibrations.log_lines(origin),
            *rival_orbits.log_lines(inputs.contests),
            *_shift_lines(inputs),
            *ionosphere.log_lines(inputs.ionosphere, consulted),
            *weather.log_lines(self.weather),
        ]
        tied, disagreeing = rival_orbits.names(inputs.tied), rival_orbits.names(self.disagreeing)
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
        time_s = coarse.times_s(*inventory.tracking_of(origin).span_s)
        outline = coarse.outline(route, time_s, choice.kernels)
        inputs = choose_files(origin, inventory, choice, outline.window)
        limit_km = origin.options.calibration.max_receiver_distance_km
        air = weather.choose(*inputs.weather, outline.site, limit_km)
        losers = (each.loser for each in rival_orbits.among(inputs.contests, tied_only=False))
        return PassPlan(
            inputs,
            _orbits(route, choice, losers),
            air,
            _disagreeing(inputs, route, choice),
            list(_lesser_orbits(inputs, route, choice)),
            [*air.unreadable, *unreadable.sensors_of(origin, inventory.unread_sensors)],
            from_log or FromLog(),
        )


def preview(origin: Pass, inventory: Inventory) -> tuple[PassInputs, Outline]:
    """Return the files and the geometry for a pass's own times, to see what it lacks."""
    with inventory.spice():
        route = route_of(origin, inventory)
        choice = choose_kernels(origin, inventory, route.bodies)
        time_s = coarse.times_s(origin.first_s, origin.last_s)
        outline = coarse.outline(route, time_s, choice.kernels)
        return choose_files(origin, inventory, choice, outline.window), outline


def require_orbit(origin: Pass, inventory: Inventory) -> None:
    """Raise the error with which a pass would fail because most of it lacks an orbit."""
    _, outline = preview(origin, inventory)
    if outline.gap and outline.is_mostly_uncovered:
        raise outline.gap


def route_of(origin: Pass, inventory: Inventory) -> Route:
    """Return the ends of a pass's signal path. The text kernels must be loaded."""
    options = origin.options.predict
    with spice.spice_errors():
        target = bodies.find_target(options.target or origin.spacecraft.target, inventory.catalogue)
    return Route(origin.spacecraft, origin.station, target, options)


def _orbits(route: Route, choice: KernelChoice, paths: Iterable[str]) -> Orbits:
    return Orbits(route, choice.kernels, {path: choice.preferring(path) for path in paths})


def _apart_s(origin: Pass, orbits: Orbits) -> dict[str, float]:
    """Return the largest difference in light time that each alternative makes to a pass."""
    found = orbits.differences_s(coarse.times_s(origin.first_s, origin.last_s))
    return {path: float(np.nanmax(np.abs(each), initial=0)) for path, each in found.items()}


def _disagreeing(
    inputs: PassInputs, route: Route, choice: KernelChoice
) -> dict[Contest, Diagnostic]:
    apart_s = _apart_s(inputs.origin, _orbits(route, choice, (tie.loser for tie in inputs.tied)))
    return {
        tie: choices.rival_orbit(tie.winner, tie.loser, name_of(tie.key), apart_s[tie.loser])
        for tie in inputs.tied
        if apart_s.get(tie.loser, 0) > choices.RIVALS_APART_S
    }


def _lesser_orbits(inputs: PassInputs, route: Route, choice: KernelChoice) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each orbit that is used because a better one has no coverage."""
    for shift, contest in inputs.lesser_orbits:
        assert contest.reason
        # The lower-priority file is tried throughout. It changes nothing where it is used anyway.
        apart_s = _apart_s(inputs.origin, _orbits(route, choice, [shift.path])).get(shift.path)
        yield choices.lesser_orbit(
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
