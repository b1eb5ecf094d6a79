"""Solve the two-way light time in the barycentric frame, after Moyer (2000), section 8.

From the reception the downlink is solved back to the spacecraft, and from there the uplink back to
the station. The relativistic terms have gamma = 1. The station moves with its plate and with the
solid Earth tide.

Each time is a whole second and an offset, because a float that counts from 2000 resolves only 60
ns, in which the Earth moves 2 mm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import erfa
import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.physics import orbit_error
from ifms_range.physics.constants import (
    EARTH,
    EARTH_RADIUS_KM,
    EARTH_ROTATION_RAD_S,
    GM_KM3_S2,
    JUPITER,
    L_C,
    MOON,
    SATURN,
    SUN,
    SUN_POLE_DEG,
)
from ifms_range.physics.constants import SPEED_OF_LIGHT_KM_S as C
from ifms_range.physics.geometry import Plate, Site, angle_deg, dot, length, unit

_J2000_JD = 2451545.0
_SUN_POLE = erfa.s2c(*np.radians(SUN_POLE_DEG))

LOVE_H2, SHIDA_L2 = 0.6078, 0.0847
_K1_KM = 12.00e-6  # IERS Conventions 2010, table 7.3a

BODIES = (EARTH, SUN, MOON, JUPITER, SATURN)

# The two-way time on the station's clock is the sum of these.
TERMS = (
    "geometric_down",
    "geometric_up",
    "shapiro_sun",
    "shapiro_planets",
    "clock",
    "solid_tide",
    "plate_motion",
    "station_contraction",
)

_WHOLE_S = round(timescale.TT_MINUS_TIME_S)
_FRACTION_S = round(timescale.TT_MINUS_TIME_S - _WHOLE_S, 6)
# Newton's method leaves 0.1 s after one step from a start of zero, and picoseconds after two.
# Only the last step needs the Sun and the tides at their own time; they are worth nanoseconds.
_DOWNLINK_STEPS, _UPLINK_STEPS = 3, 2


def shapiro_s(bodies: Sequence[int], start_km: Floats, end_km: Floats) -> Floats:
    """Return each body's Shapiro delay of a leg whose ends are relative to it (Moyer eq. 8-55).

    Only the Sun's has the term for the bending of the path.
    """
    radius_km = np.array([[2 * GM_KM3_S2[body] / C**2] for body in bodies])
    is_sun = np.array([[body == SUN] for body in bodies])
    ends_km = length(start_km) + length(end_km) + np.where(is_sun, radius_km, 0.0)
    path_km = length(end_km - start_km)
    # The floor keeps a trial ray through a planet's very centre finite.
    ratio = (ends_km + path_km) / np.maximum(ends_km - path_km, radius_km)
    delay_s: Floats = radius_km / C * np.log(ratio)
    return delay_s


def station_contraction_km(
    station_km: Floats, earth_velocity_km_s: Floats, sun_km: Floats
) -> Floats:
    """Return the change of a geocentric vector in the barycentric frame (Moyer eq. 4-10)."""
    scale = GM_KM3_S2[SUN] / length(sun_km) / C**2 + L_C
    along = dot(earth_velocity_km_s, station_km) / (2 * C**2)
    return -scale[:, None] * station_km - along[:, None] * earth_velocity_km_s


def tdb_minus_tt_s(time_s: Floats, site: Site) -> Floats:
    """Return TDB - TT at the site. Using UTC for UT1 costs a round trip under 0.06 ns."""
    x_km, y_km, z_km = site.position_m / 1000
    coordinates = np.arctan2(y_km, x_km), np.hypot(x_km, y_km), z_km
    days = (time_s + timescale.TT_MINUS_TIME_S) / timescale.DAY_S
    offset_s: Floats = erfa.dtdb(
        _J2000_JD, days, timescale.smooth_day_fraction(time_s), *coordinates
    )
    return offset_s


def solid_tide_km(station_km: Floats, sun_km: Floats, moon_km: Floats) -> Floats:
    """Return the solid Earth tide of degree 2 (IERS Conventions 2010, section 7.1.1).

    All vectors are geocentric, on the axes of J2000.
    """
    up = unit(station_km)
    # The core's resonance weakens the K1 tide, which is the one large term of step 2.
    # Its sin(2 latitude) sin(sidereal time) is 2 y z of the station's direction.
    total: Floats = -_K1_KM * (2 * up[:, 1] * up[:, 2])[:, None] * up
    for body, position_km in ((SUN, sun_km), (MOON, moon_km)):
        towards = unit(position_km)
        cosine = dot(towards, up)[:, None]
        size_km = GM_KM3_S2[body] / GM_KM3_S2[EARTH] * EARTH_RADIUS_KM**4 / length(position_km) ** 3
        radial = LOVE_H2 * (1.5 * cosine**2 - 0.5) * up
        transverse = 3 * SHIDA_L2 * cosine * (towards - cosine * up)
        total = total + size_km[:, None] * (radial + transverse)  # eq. 7.5
    return total


class Ephemeris(Protocol):
    """Gives states and the Earth's orientation, at TDB from J2000 as whole seconds and offsets."""

    def state(self, body: int, epoch_s: Floats, offset_s: Floats) -> Floats:
        """Return the barycentric position and velocity in J2000, in km and km/s."""

    def earth_rotation(self, epoch_s: Floats, offset_s: Floats) -> Floats:
        """Return the rotation matrices from ITRF to J2000."""


def rough_legs_s(ephemeris: Ephemeris, body: int, et_s: Floats) -> tuple[Floats, Floats]:
    """Return the downlink and uplink times to 0.03 s: geocentric, and without relativity."""

    def back_km(body: int, earlier_s: Floats) -> Floats:
        return ephemeris.state(body, et_s, -earlier_s)[:, :3]

    down_s = np.zeros_like(et_s)
    receiver_km = back_km(EARTH, down_s)
    for _ in range(2):
        craft_km = back_km(body, down_s)
        down_s = length(craft_km - receiver_km) / C
    return down_s, length(craft_km - back_km(EARTH, 2 * down_s)) / C


@dataclass(frozen=True)
class _Station:
    """Holds the antenna's state at one end of the link, and the Earth's and Sun's positions."""

    position_km: Floats
    velocity_km_s: Floats
    rotation: Floats
    shifts_km: dict[str, Floats]
    earth_km: Floats
    sun_km: Floats


@dataclass(frozen=True)
class LightTimeModel:
    """Solves the light time between one station and one spacecraft."""

    ephemeris: Ephemeris
    site: Site
    plate: Plate
    spacecraft: int
    target: int
    pole: Floats  # the target's, as a unit vector in J2000

    def solve(self, received_s: Floats) -> dict[str, Floats]:
        """Return every term and both legs' geometry. Each result depends on its own time alone."""
        epoch_s = np.floor(received_s) + _WHOLE_S

        def state(body: int, offset_s: Floats) -> Floats:
            return self.ephemeris.state(body, epoch_s, offset_s)

        clock_end_s = tdb_minus_tt_s(received_s, self.site)
        end_s = received_s % 1 + _FRACTION_S + clock_end_s
        receiver = self._station(epoch_s, end_s)
        planets_km = {body: state(body, end_s)[:, :3] for body in (JUPITER, SATURN)}

        down_s = np.zeros_like(end_s)
        for step in range(1, _DOWNLINK_STEPS + 1):
            bounce_s = end_s - down_s
            craft = state(self.spacecraft, bounce_s)
            sun_km = state(SUN, bounce_s)[:, :3] if step == _DOWNLINK_STEPS else receiver.sun_km
            down = _Leg(receiver, craft[:, :3], sun_km, planets_km)
            step_s = (down.time_s - down_s) / (1 + dot(down.outward, craft[:, 3:]) / C)
            down_s = down_s + step_s
        craft_km = craft[:, :3] - craft[:, 3:] * step_s[:, None]

        up_s = down_s
        for step in range(1, _UPLINK_STEPS + 1):
            transmitter = self._station(
                epoch_s, end_s - down_s - up_s, None if step == _UPLINK_STEPS else receiver
            )
            up = _Leg(transmitter, craft_km, sun_km, planets_km)
            up_s = up_s + (up.time_s - up_s) / (1 - dot(up.outward, transmitter.velocity_km_s) / C)

        down_terms, up_terms = down.terms(), up.terms()
        result = {name: down_terms[name] + up_terms[name] for name in down_terms}
        result["geometric_down"] = down_s - sum(down_terms.values())
        result["geometric_up"] = up_s - sum(up_terms.values())
        # The station's clock keeps TT, and the legs are in TDB.
        sent_s = received_s - down_s - up_s
        result["clock"] = tdb_minus_tt_s(sent_s, self.site) - clock_end_s
        result |= {"down_s": down_s, "up_s": up_s, "bounce_et_s": epoch_s + (end_s - down_s)}
        result["rate"] = 1 - down.doppler_factor(craft[:, 3:], +1) / up.doppler_factor(
            craft[:, 3:], -1
        )
        result |= down.geometry("down", self.site) | up.geometry("up", self.site)
        from_target = craft - state(self.target, bounce_s)
        from_target_km = from_target[:, :3]
        result["target_distance_km"] = length(from_target_km)
        result["down_beyond_target_km"] = dot(from_target_km, down.outward)
        result["up_beyond_target_km"] = dot(from_target_km, up.outward)
        result["north_of_target_km"] = from_target_km @ self.pole
        result["outward_north"] = down.outward @ self.pole
        return result | orbit_error.terms(from_target_km, from_target[:, 3:], down.outward)

    def _station(self, epoch_s: Floats, offset_s: Floats, like: _Station | None = None) -> _Station:
        """Return the station's state. With `like`, reuse that one's Sun and small shifts."""
        rotation = self.ephemeris.earth_rotation(epoch_s, offset_s)
        earth = self.ephemeris.state(EARTH, epoch_s, offset_s)
        earth_km, earth_km_s = earth[:, :3], earth[:, 3:]
        x_km, y_km, _ = fixed_km = self.site.position_m / 1000
        vector_km = rotation @ fixed_km
        if like:
            sun_km, shifts_km = like.sun_km, like.shifts_km
        else:
            sun_km, moon_km = (
                self.ephemeris.state(b, epoch_s, offset_s)[:, :3] for b in (SUN, MOON)
            )
            moved_km = self.plate.motion_m(epoch_s + offset_s - _WHOLE_S) / 1000
            shifts_km = {
                "solid_tide": solid_tide_km(vector_km, sun_km - earth_km, moon_km - earth_km),
                "plate_motion": np.einsum("nij,nj->ni", rotation, moved_km),
                "station_contraction": station_contraction_km(
                    vector_km, earth_km_s, sun_km - earth_km
                ),
            }
        position_km = earth_km + (vector_km + sum(shifts_km.values()))
        velocity_km_s = earth_km_s + rotation @ (EARTH_ROTATION_RAD_S * np.array([-y_km, x_km, 0]))
        return _Station(position_km, velocity_km_s, rotation, shifts_km, earth_km, sun_km)


class _Leg:
    """Holds the path between the station and the spacecraft, at trial times of its two ends."""

    def __init__(
        self, station: _Station, craft_km: Floats, sun_km: Floats, planets_km: dict[int, Floats]
    ) -> None:
        self.station = station
        path_km = craft_km - station.position_km
        self.outward = unit(path_km)
        centres_km = [*planets_km.values(), station.earth_km]
        delays_s = shapiro_s(
            [SUN, *planets_km, EARTH],
            station.position_km - np.array([station.sun_km, *centres_km]),
            craft_km - np.array([sun_km, *centres_km]),
        )
        self.sun_s, self.planets_s = delays_s[0], delays_s[1:].sum(axis=0)
        self.time_s = length(path_km) / C + self.sun_s + self.planets_s

    def terms(self) -> dict[str, Floats]:
        """Return the small terms. Moving the station towards the spacecraft shortens the leg."""
        shifts_s = {name: -dot(km, self.outward) / C for name, km in self.station.shifts_km.items()}
        return {"shapiro_sun": self.sun_s, "shapiro_planets": self.planets_s} | shifts_s

    def doppler_factor(self, craft_km_s: Floats, sign: int) -> Floats:
        """Return d(spacecraft time) / d(station time); `sign` is +1 for a downlink."""
        at_station = 1 + sign * dot(self.outward, self.station.velocity_km_s) / C
        return at_station / (1 + sign * dot(self.outward, craft_km_s) / C)

    def geometry(self, leg: str, site: Site) -> dict[str, Floats]:
        """Return the leg's local direction, and how it lies relative to the Sun."""
        fixed = np.einsum("nij,ni->nj", self.station.rotation, self.outward)
        east, north, zenith = site.east_north_up() @ fixed.T
        to_sun_km = self.station.sun_km - self.station.position_km
        return {
            f"{leg}_east": east,
            f"{leg}_north": north,
            f"{leg}_zenith": zenith,
            f"{leg}_sun_angle_deg": angle_deg(to_sun_km, self.outward),
            f"{leg}_sun_distance_km": length(to_sun_km),
            f"{leg}_north_of_sun_km": -dot(to_sun_km, _SUN_POLE),
            f"{leg}_solar_north": dot(self.outward, _SUN_POLE),
        }
