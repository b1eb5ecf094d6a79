"""M_PREDICT: the two-way light time, and the geometry of each leg."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.diagnostics import Journal
from ifms_range.ephemeris import arcs, bodies, coverage_messages, solver, spice, table
from ifms_range.ephemeris.bodies import Place
from ifms_range.ephemeris.coverage import (
    MARGIN_S,
    STATION_KEYS,
    Coverage,
    Kernels,
    Reach,
    keys_of,
    span_of,
    widest_reach,
)
from ifms_range.ephemeris.solver import Seams
from ifms_range.ephemeris.states import SpiceEphemeris
from ifms_range.ephemeris.table import TableFit
from ifms_range.errors import CoverageError
from ifms_range.options.catalogue import Spacecraft, Station, Target
from ifms_range.options.models import Predict
from ifms_range.physics import geometry, light_time, orbit_error, plasma
from ifms_range.physics.chebyshev import Columns
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Sightline, Site


@dataclass(frozen=True)
class Route:
    """What the light time is wanted for."""

    spacecraft: Spacecraft
    station: Station
    target: Target
    options: Predict

    @property
    def bodies(self) -> tuple[int, ...]:
        """The far end first. With a table that is the target, which gives the directions."""
        far_end = self.target if self.options.table else self.spacecraft
        found = [far_end.naif_id, self.target.naif_id]
        if self.station.naif_id is not None and self.options.station_position != "catalogue":
            found.append(self.station.naif_id)
        return tuple(dict.fromkeys(found))

    def for_a_few_times(self) -> "Route":
        return replace(self, options=self.options.model_copy(update={"solver": "per_sample"}))

    def to_the_target(self) -> "Route":
        """As if the spacecraft were at its target's centre."""
        spacecraft = self.spacecraft.model_copy(update={"naif_id": self.target.naif_id})
        return replace(
            self, spacecraft=spacecraft, options=self.options.model_copy(update={"table": None})
        )


@dataclass(frozen=True)
class Leg:
    sight: Sightline  # at the time of transmission for the uplink
    light_time_s: Floats
    sun_angle_deg: Floats
    sun_distance_km: Floats
    beyond_target_km: Floats  # how much further the spacecraft is than the target's centre

    @property
    def path(self) -> tuple[Floats, Floats, Floats]:
        """As the models of the solar plasma take it."""
        return self.sun_distance_km, self.sun_angle_deg, self.light_time_s * SPEED_OF_LIGHT_KM_S

    @cached_property
    def solar_wind_tecu(self) -> Floats:
        """For 1 electron a cubic centimetre at 1 AU."""
        return plasma.solar_wind_tecu(*self.path)

    def rows(self, rows: Ints) -> "Leg":
        return replace(rows_of(self, rows), sight=self.sight.where(rows))


@dataclass(frozen=True, eq=False)
class Prediction:
    twlt_s: Floats  # in vacuum, on the station's clock: the sum of `terms_s`
    terms_s: dict[str, Floats]
    rate: Floats
    down: Leg
    up: Leg
    target_distance_km: Floats
    is_tied_to_target: Mask  # one orbit determination gives the spacecraft's offset from it
    orbit_terms: dict[str, Floats]  # for `orbit_error.partials`; void where that distance is NaN
    occulted: Mask
    uncovered: Mask  # the orbit does not reach these samples, so their values mean nothing
    gap: CoverageError | None  # which says so
    seams: Seams
    target_jumps_s: tuple[float, ...]  # of its ephemeris: the last one before, and those within
    table: TableFit | None
    place: Place
    target: Target
    reach: Reach
    served: dict[int, list[str]]  # the names of the kernels behind each body

    @property
    def time_s(self) -> Floats:
        """Of reception."""
        return self.down.sight.time_s

    @property
    def site(self) -> Site:
        return self.place.site

    @property
    def leg_times_s(self) -> Floats:
        """At the station: those of the downlinks, then of the uplinks."""
        return np.concatenate([self.down.sight.time_s, self.up.sight.time_s])

    @property
    def lowest_elevation_deg(self) -> Floats:
        """Of each sample's two legs."""
        return np.minimum(self.down.sight.elevation_deg, self.up.sight.elevation_deg)

    def rows_at(self, time_s: Floats) -> Ints:
        """Of some of the times that it was made for."""
        if len(time_s) == len(self.twlt_s):
            return np.arange(len(time_s))
        return self.time_s.searchsorted(time_s)

    def at(self, time_s: Floats) -> "Prediction":
        """For some of the times that it was made for."""
        if len(time_s) == len(self.twlt_s):
            return self
        rows = self.rows_at(time_s)
        terms_s = {name: term[rows] for name, term in self.terms_s.items()}
        orbit = {name: term[rows] for name, term in self.orbit_terms.items()}
        down, up = self.down.rows(rows), self.up.rows(rows)
        return replace(rows_of(self, rows), terms_s=terms_s, orbit_terms=orbit, down=down, up=up)


def predict(route: Route, time_s: Floats, kernels: Kernels, journal: Journal) -> Prediction:
    """For sorted times of reception. The text kernels must be loaded."""
    options, target, far_body = route.options, route.target, route.bodies[0]
    with spice.loaded(kernels):
        during = Coverage(kernels, time_s[0], time_s[-1] + MARGIN_S)
        place = bodies.find_place(
            route.station, options.station_position, during, time_s[0], journal
        )
        coverage = Coverage(kernels, *span_of(_rough_reach(kernels, time_s, route.bodies)))
        ephemeris = SpiceEphemeris(coverage)
        pole = geometry.direction(*target.pole_deg or (0, 90))  # a sphere's does not matter
        model = light_time.LightTimeModel(
            ephemeris, place.site, place.plate, far_body, target.naif_id, pole
        )
        solution = solver.solve(model, time_s, coverage, options.solver)
        columns, bounce_et_s = solution.columns, solution.columns["bounce_et_s"]
        seams = solver.seams(ephemeris, far_body, time_s, bounce_et_s)
        target_jumps_s = arcs.jumps_s(coverage, target.naif_id)
    journal.notes.append(
        f"LIGHT TIME SOLVED AT {solution.evaluations} TIMES FOR {len(time_s)} SAMPLES"
    )
    uncovered, gap = coverage_messages.gaps(coverage, far_body, time_s, columns)

    fit, unplaced = None, np.ones(len(time_s), dtype=np.bool_)
    is_tied = ~unplaced  # a table does not say where the spacecraft is
    if options.table:
        terms_s, rate, fit, outside, ends = table.light_time(
            options.table, time_s, columns, journal
        )
        uncovered, gap = uncovered | outside, gap or ends
    else:
        terms_s, rate = {name: columns[name] for name in light_time.TERMS}, columns["rate"]
        unplaced = coverage.misses(("spk", target.naif_id), bounce_et_s)
        is_tied = bodies.is_tied_to_target(coverage, far_body, target.naif_id, bounce_et_s)
    twlt_s = np.sum(list(terms_s.values())[::-1], axis=0)  # the small terms first
    distance_km = np.where(unplaced, np.nan, columns["target_distance_km"])

    reach = _reach(time_s, columns["down_s"][0] + columns["up_s"][0], route.bodies)
    # A table's light time can be longer than the target's.
    reach = replace(reach, start_s=min(reach.start_s, math.floor(time_s[0] - twlt_s[0])))
    listed = Coverage(kernels, reach.start_s, reach.end_s)
    coverage_messages.list_kernels(listed, keys_of(reach), journal)
    return Prediction(
        twlt_s=twlt_s,
        terms_s=terms_s,
        rate=rate,
        down=_leg("down", time_s, columns),
        up=_leg("up", time_s - twlt_s, columns),
        target_distance_km=distance_km,
        is_tied_to_target=is_tied,
        orbit_terms={name: columns[name] for name in orbit_error.TERMS},
        occulted=_occulted(distance_km, columns, target),
        uncovered=uncovered,
        gap=gap,
        seams=seams,
        target_jumps_s=target_jumps_s,
        table=fit,
        place=place,
        target=target,
        reach=reach,
        served=listed.served(keys_of(reach)),
    )


def _rough_reach(kernels: Kernels, time_s: Floats, involved: tuple[int, ...]) -> Reach:
    """The first sample shows how far back the pass reaches, to within a second. Solving within
    that reach, and not the widest, keeps kernels that the log does not list out of the result."""
    widest = widest_reach(time_s[0], time_s[-1], involved)
    coverage = Coverage(kernels, widest.start_s, widest.end_s)
    coverage.chain(("spk", body) for body in involved)  # refuses kernels that go round in a circle
    far_key, et_s = ("spk", involved[0]), time_s + timescale.TT_MINUS_TIME_S
    coverage_messages.require(coverage, STATION_KEYS, et_s)
    if not coverage.pieces(far_key):
        coverage_messages.require(coverage, [far_key], et_s, time_s)
    down_s, up_s = light_time.rough_legs_s(SpiceEphemeris(coverage), involved[0], et_s[:1])
    coverage_messages.require(coverage, [far_key], et_s - down_s, time_s)
    return _reach(time_s, down_s[0] + up_s[0], involved)


def _reach(time_s: Floats, first_twlt_s: float, involved: tuple[int, ...]) -> Reach:
    start_s = math.floor(time_s[0] - first_twlt_s) - MARGIN_S
    return replace(widest_reach(time_s[0], time_s[-1], involved), start_s=start_s)


def _leg(name: str, time_s: Floats, columns: Columns) -> Leg:
    direction = (columns[f"{name}_{axis}"] for axis in ("east", "north", "zenith"))
    return Leg(
        Sightline(time_s, *geometry.azimuth_elevation_deg(*direction)),
        columns[f"{name}_s"],
        columns[f"{name}_sun_angle_deg"],
        columns[f"{name}_sun_distance_km"],
        columns[f"{name}_beyond_target_km"],
    )


def _occulted(distance_km: Floats, columns: Columns, target: Target) -> Mask:
    hidden = np.zeros(len(distance_km), dtype=np.bool_)
    if not (radii_km := target.radii_km):
        return hidden
    north = columns["north_of_target_km"], columns["outward_north"]
    for leg in ("down", "up"):
        beyond_km = columns[f"{leg}_beyond_target_km"]
        between = beyond_km < columns[f"{leg}_s"] * SPEED_OF_LIGHT_KM_S  # not behind the station
        hidden |= between & geometry.is_hidden(distance_km, beyond_km, *north, radii_km)
    return hidden
