"""Predict the two-way light time and the geometry of each leg, for M_PREDICT.

The light time comes from the orbit or from a predict table (SPEC-2640). `outline` and its
neighbours predict at a few times only, for the choice of inputs. The text kernels must be loaded.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.diagnostics import Provenance
from ifms_range.errors import CoverageError, InputError
from ifms_range.formats import predict_table, text
from ifms_range.options.catalogue import Spacecraft, Station, Target
from ifms_range.options.models import Predict, PredictTable
from ifms_range.physics import geometry, interpolation, orbit_error, plasma
from ifms_range.physics.constants import EARTH, SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Sightline, Site, dot, unit
from ifms_range.physics.interpolation import Columns, Interpolation
from ifms_range.physics.light_time import TERMS, LightTimeModel, rough_legs_s
from ifms_range.spice import loading, states
from ifms_range.spice.coverage import (
    MARGIN_S,
    STATION_KEYS,
    Coverage,
    Kernels,
    TimeWindow,
    gaps,
    keys_of,
    list_kernels,
    require,
    span_of,
    widest_window,
)
from ifms_range.spice.states import (
    BOUNDARY_OFFSET_S,
    SMALLEST_JUMP_S,
    SpiceEphemeris,
    StationPosition,
)

_SAMPLES_PER_CHUNK = 20_000  # samples solved at once, to bound the memory
# Bounds on the estimate, which is the size of a series' last terms and so above its true error.
_TOLERANCES = {
    "down_s": 4e-12,
    "up_s": 4e-12,
    "target_distance_km": 2e-6,
    **{f"{leg}_{axis}": 1e-7 for leg in ("down", "up") for axis in ("east", "north", "zenith")},
}

_RATE_STEP_S = 0.125  # of the finite difference that gives a table's rate

_COARSE_TIMES = 33  # spread over a pass


@dataclass(frozen=True)
class SegmentBoundaries:
    """Holds the reception times of the orbit's segment boundaries, and the light time's jumps."""

    time_s: Floats
    jump_s: Floats
    rate_jump: Floats | float = 0.0  # of the light time's rate, in s/s


@dataclass(frozen=True)
class TableFit:
    """Tells how accurate and how plausible a predict table's light time is."""

    error_s: float  # a bound on the interpolation's
    from_target: float  # the largest relative difference from the light time to the target


class Tabulated(NamedTuple):
    """Holds the light time interpolated from a predict table."""

    terms_s: dict[str, Floats]
    rate: Floats
    fit: TableFit
    outside: Mask  # the samples that the table does not cover
    gap: CoverageError | None


@dataclass(frozen=True)
class Route:
    """Names the station, spacecraft and target of a prediction, with its options."""

    spacecraft: Spacecraft
    station: Station
    target: Target
    options: Predict

    @property
    def bodies(self) -> tuple[int, ...]:
        """Return the NAIF ids, the far end first. With a predict table that is the target."""
        far_end = self.target if self.options.table else self.spacecraft
        found = [far_end.naif_id, self.target.naif_id]
        if self.station.naif_id is not None and self.options.station_position != "catalogue":
            found.append(self.station.naif_id)
        return tuple(dict.fromkeys(found))

    def for_a_few_times(self) -> "Route":
        """Return this route with the solver that does not interpolate."""
        return replace(self, options=self.options.model_copy(update={"solver": "per_sample"}))

    def to_the_target(self) -> "Route":
        """Return this route with the spacecraft put at its target's centre."""
        spacecraft = self.spacecraft.model_copy(update={"naif_id": self.target.naif_id})
        return replace(
            self, spacecraft=spacecraft, options=self.options.model_copy(update={"table": None})
        )


@dataclass(frozen=True)
class Leg:
    """Holds the geometry of the uplink or the downlink, for each sample."""

    sight: Sightline  # at the time of transmission for the uplink
    light_time_s: Floats
    sun_angle_deg: Floats
    sun_distance_km: Floats
    beyond_target_km: Floats  # how much further the spacecraft is than the target's centre
    north_of_sun_km: Floats  # the station's height above the plane of the Sun's equator
    solar_north: Floats  # the cosine of the angle between the line of sight and the Sun's pole

    @property
    def path(self) -> tuple[Floats, Floats, Floats]:
        """Return the Sun's distance and angle and the leg's length, for the plasma models."""
        return self.sun_distance_km, self.sun_angle_deg, self.light_time_s * SPEED_OF_LIGHT_KM_S

    @cached_property
    def solar_wind_tecu(self) -> Floats:
        """Return the electron content for a solar wind of 1 electron per cm^3 at 1 AU."""
        return plasma.solar_wind_tecu(*self.path)

    @property
    def closest_to_sun(self) -> tuple[Floats, Floats]:
        """Return the distance in km and the heliographic latitude in degrees of that point."""
        along_km, distance_km = plasma.closest_approach_km(*self.path)
        sine = (self.north_of_sun_km + along_km * self.solar_north) / distance_km
        return distance_km, np.degrees(np.arcsin(sine.clip(-1, 1)))

    def rows(self, rows: Ints) -> "Leg":
        return replace(rows_of(self, rows), sight=self.sight.where(rows))


@dataclass(frozen=True, eq=False)
class Prediction:
    """Holds the predicted two-way light time and the geometry, for each sample."""

    twlt_s: Floats  # in vacuum, on the station's clock: the sum of `terms_s`
    terms_s: dict[str, Floats]
    rate: Floats
    down: Leg
    up: Leg
    target_distance_km: Floats
    is_tied_to_target: Mask  # one orbit determination gives the spacecraft's offset from it
    orbit_terms: dict[str, Floats]  # for `orbit_error.partials`; void where that distance is NaN
    occulted: Mask
    uncovered: Mask  # the orbit does not cover these samples, so their values mean nothing
    gap: CoverageError | None  # the error that describes them
    boundaries: SegmentBoundaries
    target_jumps_s: tuple[float, ...]  # of its ephemeris: the last one before, and those within
    table: TableFit | None
    place: StationPosition
    target: Target
    window: TimeWindow
    served: dict[int, list[str]]  # the names of the kernels behind each body

    @property
    def time_s(self) -> Floats:
        """Return the times of reception."""
        return self.down.sight.time_s

    @property
    def site(self) -> Site:
        return self.place.site

    @property
    def leg_times_s(self) -> Floats:
        """Return the times of reception, followed by the times of transmission."""
        return np.concatenate([self.down.sight.time_s, self.up.sight.time_s])

    @property
    def lowest_elevation_deg(self) -> Floats:
        """Return the lower of each sample's uplink and downlink elevations."""
        return np.minimum(self.down.sight.elevation_deg, self.up.sight.elevation_deg)

    def rows_at(self, time_s: Floats) -> Ints:
        """Return the row numbers of a subset of the times of reception."""
        if len(time_s) == len(self.twlt_s):
            return np.arange(len(time_s))
        return self.time_s.searchsorted(time_s)

    def at(self, time_s: Floats) -> "Prediction":
        """Return the prediction for a subset of the times of reception."""
        if len(time_s) == len(self.twlt_s):
            return self
        rows = self.rows_at(time_s)
        terms_s = {name: term[rows] for name, term in self.terms_s.items()}
        orbit = {name: term[rows] for name, term in self.orbit_terms.items()}
        down, up = self.down.rows(rows), self.up.rows(rows)
        return replace(rows_of(self, rows), terms_s=terms_s, orbit_terms=orbit, down=down, up=up)


def predict(route: Route, time_s: Floats, kernels: Kernels, provenance: Provenance) -> Prediction:
    """Return the prediction for sorted times of reception. The text kernels must be loaded."""
    options, target, far_body = route.options, route.target, route.bodies[0]
    with loading.loaded(kernels):
        during = Coverage(kernels, time_s[0], time_s[-1] + MARGIN_S)
        place = states.find_station_position(
            route.station, options.station_position, during, time_s[0], provenance
        )
        coverage = Coverage(kernels, *span_of(_rough_window(kernels, time_s, route.bodies)))
        ephemeris = SpiceEphemeris(coverage)
        pole = geometry.direction(*target.pole_deg or (0, 90))  # a sphere's does not matter
        model = LightTimeModel(ephemeris, place.site, place.plate, far_body, target.naif_id, pole)
        solution = _solve_pass(model, time_s, coverage, options.solver)
        columns, bounce_et_s = solution.columns, solution.columns["bounce_et_s"]
        boundaries = find_boundaries(ephemeris, far_body, time_s, bounce_et_s)
        target_jumps_s = states.jumps_s(coverage, target.naif_id)
    provenance.notes.append(
        f"LIGHT TIME SOLVED AT {solution.evaluations} TIMES FOR {len(time_s)} SAMPLES"
    )
    uncovered, gap = gaps(coverage, far_body, time_s, columns)

    fit, lacks_target = None, np.ones(len(time_s), dtype=np.bool_)
    is_tied = ~lacks_target  # a table does not say where the spacecraft is
    if options.table:
        terms_s, rate, fit, outside, ends = _light_time_from_table(
            options.table, time_s, columns, provenance
        )
        uncovered, gap = uncovered | outside, gap or ends
    else:
        terms_s, rate = {name: columns[name] for name in TERMS}, columns["rate"]
        lacks_target = coverage.misses(("spk", target.naif_id), bounce_et_s)
        is_tied = states.is_tied_to_target(coverage, far_body, target.naif_id, bounce_et_s)
    twlt_s = np.sum(list(terms_s.values())[::-1], axis=0)  # the small terms first
    distance_km = np.where(lacks_target, np.nan, columns["target_distance_km"])

    window = _window(time_s, columns["down_s"][0] + columns["up_s"][0], route.bodies)
    # A table's light time can be longer than the target's.
    window = replace(window, start_s=min(window.start_s, math.floor(time_s[0] - twlt_s[0])))
    listed = Coverage(kernels, window.start_s, window.end_s)
    list_kernels(listed, keys_of(window), provenance)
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
        boundaries=boundaries,
        target_jumps_s=target_jumps_s,
        table=fit,
        place=place,
        target=target,
        window=window,
        served=listed.served(keys_of(window)),
    )


def _solve_pass(
    model: LightTimeModel, received_s: Floats, coverage: Coverage, solver: str
) -> Interpolation:
    """Solve the light time at every sample, or at a few nodes with interpolation."""
    if solver == "per_sample":  # the reference
        return Interpolation(_solve_each(model, received_s), len(received_s))
    return _interpolated(model, received_s, coverage)


def _solve_each(model: LightTimeModel, received_s: Floats) -> Columns:
    chunks = [
        model.solve(received_s[i : i + _SAMPLES_PER_CHUNK])
        for i in range(0, len(received_s), _SAMPLES_PER_CHUNK)
    ]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _interpolated(model: LightTimeModel, received_s: Floats, coverage: Coverage) -> Interpolation:
    """Interpolate in pieces that span no boundary of SPK segments or mini-segments."""
    far_edges_s = coverage.edges_s([("spk", model.spacecraft), ("spk", model.target)])
    near_edges_s = coverage.edges_s(STATION_KEYS)

    def is_smooth(nodes: Columns) -> bool:
        bounce_s = nodes["bounce_et_s"]
        return not (
            _crosses(far_edges_s, bounce_s)
            or _crosses(near_edges_s, bounce_s + nodes["down_s"])
            or _crosses(near_edges_s, bounce_s - nodes["up_s"])
        )

    return interpolation.through_chebyshev_nodes(
        partial(_solve_each, model), received_s, _TOLERANCES, is_smooth
    )


def _crosses(edges_s: Floats, time_s: Floats) -> bool:
    margin_s = 0.1  # the solver's trial times lie this near the final ones
    first, last = edges_s.searchsorted([time_s[0] - margin_s, time_s[-1] + margin_s])
    return bool(last > first)


def find_boundaries(
    ephemeris: SpiceEphemeris, spacecraft: int, received_s: Floats, bounce_et_s: Floats
) -> SegmentBoundaries:
    """Return the orbit's segment boundaries within the pass at which the light time jumps."""
    edges_s = ephemeris.coverage.edges_s([("spk", spacecraft)])
    edges_s = edges_s[(edges_s > bounce_et_s[0]) & (edges_s < bounce_et_s[-1])]
    edges_s = edges_s[
        np.diff(edges_s, prepend=-np.inf) > BOUNDARY_OFFSET_S
    ]  # or one jump counts twice
    if not len(edges_s):
        return SegmentBoundaries(edges_s, edges_s)
    at_the_edge_s = np.zeros(len(edges_s))
    far, earth = (ephemeris.state(body, edges_s, at_the_edge_s) for body in (spacecraft, EARTH))
    outward = unit(far[:, :3] - earth[:, :3])
    jump_s, rate_jump = (
        2 * dot(jump, outward) / SPEED_OF_LIGHT_KM_S
        for jump in ephemeris.jumps(spacecraft, edges_s)
    )
    is_significant = np.abs(jump_s) > SMALLEST_JUMP_S
    return SegmentBoundaries(
        np.interp(edges_s, bounce_et_s, received_s)[is_significant],
        jump_s[is_significant],
        rate_jump[is_significant],
    )


def _light_time_from_table(
    options: PredictTable, time_s: Floats, to_target: Columns, provenance: Provenance
) -> Tabulated:
    """Interpolate a predict table. `to_target` is the light-time solution for the target."""
    table = predict_table.read(
        text.read(options.path, verbatim=True),
        options.time_column,
        options.twlt_column,
        options.time_format,
    )
    outside = (time_s < table.time_s[0] - 1e-3) | (time_s > table.time_s[-1] + 1e-3)
    covered, needed = timescale.iso_span(table.time_s), timescale.iso_span(time_s)
    cause = f"the predict table covers {covered}, but the pass runs from {needed}"
    gap = CoverageError(cause, "Give a table that covers the pass.", options.path)
    if outside.all():
        raise gap
    within_s = time_s.clip(time_s[~outside][0], time_s[~outside][-1])
    twlt_s, error_s = interpolation.lagrange(within_s, table.time_s, table.twlt_s, table.rounding_s)
    later_s, _ = interpolation.lagrange(within_s + _RATE_STEP_S, table.time_s, table.twlt_s, 0.0)
    apart = np.abs(twlt_s / (to_target["down_s"] + to_target["up_s"]) - 1)[~outside].max()

    terms_s = {"predict_table": twlt_s}
    if not options.includes_shapiro:
        terms_s |= {name: to_target[name] for name in ("shapiro_sun", "shapiro_planets")}
    added = "ADDED TO THE TABLE, FOR THE TARGET'S POSITION AND NOT THE SPACECRAFT'S"
    provenance.notes += [
        f"PREDICTION FROM A TABLE; ITS INTERPOLATION MAY BE OFF BY {error_s.max() * 1e9:.3f} ns",
        f"SHAPIRO DELAY {'TAKEN TO BE IN THE TABLE' if options.includes_shapiro else added}",
    ]
    fit = TableFit(float(error_s.max()), float(apart))
    return Tabulated(
        terms_s, (later_s - twlt_s) / _RATE_STEP_S, fit, outside, gap if outside.any() else None
    )


def _rough_window(kernels: Kernels, time_s: Floats, bodies: tuple[int, ...]) -> TimeWindow:
    """Return the time window, to within a second, from the first sample's light time.

    Solving within it, and not the widest window, keeps out kernels that the log does not list.
    """
    widest = widest_window(time_s[0], time_s[-1], bodies)
    coverage = Coverage(kernels, widest.start_s, widest.end_s)
    coverage.chain(("spk", body) for body in bodies)  # refuses kernels that go round in a circle
    far_key, et_s = ("spk", bodies[0]), time_s + timescale.TT_MINUS_TIME_S
    require(coverage, STATION_KEYS, et_s)
    if not coverage.pieces(far_key):
        require(coverage, [far_key], et_s, time_s)
    down_s, up_s = rough_legs_s(SpiceEphemeris(coverage), bodies[0], et_s[:1])
    require(coverage, [far_key], et_s - down_s, time_s)
    return _window(time_s, down_s[0] + up_s[0], bodies)


def _window(time_s: Floats, first_twlt_s: float, bodies: tuple[int, ...]) -> TimeWindow:
    start_s = math.floor(time_s[0] - first_twlt_s) - MARGIN_S
    return replace(widest_window(time_s[0], time_s[-1], bodies), start_s=start_s)


def _leg(name: str, time_s: Floats, columns: Columns) -> Leg:
    direction = (columns[f"{name}_{axis}"] for axis in ("east", "north", "zenith"))
    return Leg(
        Sightline(time_s, *geometry.azimuth_elevation_deg(*direction)),
        columns[f"{name}_s"],
        columns[f"{name}_sun_angle_deg"],
        columns[f"{name}_sun_distance_km"],
        columns[f"{name}_beyond_target_km"],
        columns[f"{name}_north_of_sun_km"],
        columns[f"{name}_solar_north"],
    )


def _occulted(distance_km: Floats, columns: Columns, target: Target) -> Mask:
    """Return the samples for which the target hides the spacecraft on either leg."""
    hidden = np.zeros(len(distance_km), dtype=np.bool_)
    if not (radii_km := target.radii_km):
        return hidden
    north = columns["north_of_target_km"], columns["outward_north"]
    for leg in ("down", "up"):
        beyond_km = columns[f"{leg}_beyond_target_km"]
        between = beyond_km < columns[f"{leg}_s"] * SPEED_OF_LIGHT_KM_S  # not behind the station
        hidden |= between & geometry.is_hidden(distance_km, beyond_km, *north, radii_km)
    return hidden


@dataclass(frozen=True)
class Outline:
    """Holds what the choice of inputs needs to know of a pass's geometry."""

    window: TimeWindow
    site: Site | None  # None if neither the kernels nor the catalogue give it
    gap: CoverageError | None  # the first times that the kernels do not cover
    is_mostly_uncovered: bool


@dataclass(frozen=True)
class Orbits:
    """Holds a route with the kernels chosen for it, and some alternatives to them."""

    route: Route
    kernels: Kernels
    alternatives: Mapping[str, Kernels]  # by the file that each loads last

    def differences_s(self, time_s: Floats) -> dict[str, Floats]:
        """Return how much longer the light times are with each alternative that covers them."""
        found = {}
        with suppress(CoverageError):  # M_PREDICT reports it
            chosen_s = light_times_s(self.route, time_s, self.kernels) if self.alternatives else 0.0
            for path, kernels in self.alternatives.items():
                with suppress(InputError):
                    found[path] = light_times_s(self.route, time_s, kernels) - chosen_s
        return found


def times_s(first_s: float, last_s: float) -> Floats:
    """Return a few times of reception, spread evenly from the first to the last."""
    return np.unique(np.linspace(first_s, last_s, _COARSE_TIMES))


def outline(route: Route, time_s: Floats, kernels: Kernels) -> Outline:
    """Return the time window and the site. Without an orbit, the target's light time gives it."""
    try:
        found = _coarse_prediction(route, time_s, kernels)
    except CoverageError as gap:
        window = TimeWindow(time_s[0], time_s[-1] + MARGIN_S, route.bodies)
        with suppress(CoverageError):
            to_target = _coarse_prediction(route.to_the_target(), time_s, kernels)
            window = replace(to_target.window, bodies=route.bodies)
        position_m = route.station.position_m
        return Outline(window, Site.at(position_m) if position_m else None, gap, True)
    return Outline(found.window, found.site, found.gap, bool(found.uncovered.mean() >= 0.5))


def light_times_s(route: Route, time_s: Floats, kernels: Kernels) -> Floats:
    """Return the two-way light time to the spacecraft; NaN where the kernels lack its orbit."""
    found = _coarse_prediction(route, time_s, kernels)
    return np.where(found.uncovered, np.nan, found.twlt_s)


def to_target_s(route: Route, time_s: Floats, kernels: Kernels) -> Floats:
    """Return the two-way light time to the target's centre; NaN where the kernels lack it."""
    try:
        return light_times_s(route.to_the_target(), time_s, kernels)
    except CoverageError:
        return np.full(len(time_s), np.nan)


def _coarse_prediction(route: Route, time_s: Floats, kernels: Kernels) -> Prediction:
    return predict(route.for_a_few_times(), time_s, kernels, Provenance())
