"""What the predict stage hands on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ifms_range.arrays import Floats, Ints, Mask, rows_of
from ifms_range.errors import CoverageError
from ifms_range.options.catalogue import Spacecraft, Station, Target
from ifms_range.options.models import Predict
from ifms_range.physics import plasma
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S
from ifms_range.physics.geometry import Plate, Sightline, Site


@dataclass(frozen=True)
class Reach:
    """From before the first transmission to after the last reception, and the bodies involved.

    It decides which kernels, weather and ionosphere files a pass depends on.
    """

    start_s: float
    end_s: float
    bodies: tuple[int, ...]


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
class Place:
    """Where the station is taken to be."""

    site: Site
    plate: Plate
    origin: str
    from_catalogue_m: float


@dataclass(frozen=True)
class Seams:
    """Where one segment of the orbit gives way to the next, and the light time's jump there."""

    time_s: Floats
    jump_s: Floats
    rate_jump: Floats | float = 0.0  # of the light time's rate, in s/s


@dataclass(frozen=True)
class TableFit:
    error_s: float  # a bound on the interpolation's
    from_target: float  # the share by which its light time is not the target's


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
