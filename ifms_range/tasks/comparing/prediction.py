"""Departures that show in column 11: the Shapiro delay and the troposphere.

A table holds no geometry. But where its light time is that to Mars or Venus, ERFA's planetary
series give the geometry well enough to size each effect, without a kernel.
"""

from dataclasses import dataclass

import erfa
import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.options.catalogue import Station
from ifms_range.physics import relativity, troposphere
from ifms_range.physics.constants import AU_KM, SPEED_OF_LIGHT_KM_S, SPEED_OF_LIGHT_M_S, SUN
from ifms_range.physics.geometry import dot, length
from ifms_range.tasks.comparing.matched import (
    ROUNDING_NS,
    Cause,
    Matched,
    departure,
    largest,
    typical,
)

_PLANETS = {"VENUS": 2, "MARS": 4}  # as ERFA numbers them
_JD_OF_DAY_0 = 2451544.5
_MOST_ROWS = 500  # the effects are smooth, so a sample of the rows shows them
# The size of an orbit, the series' error and the planet's motion in a light time are all less.
_NEAR_PLANET_KM = 2e5
# The series' error near the Sun, and room for a troposphere that differs too.
_SHAPIRO_SHARE = 0.01
# Real weather moves either term of the troposphere by up to this from the standard atmosphere's.
_WEATHER_SHARE = 0.12
_SHAPE_SHARE = 0.02  # the weather changes during a pass


@dataclass(frozen=True)
class _Sky:
    time_s: Floats
    twlt_s: Floats
    earth_km: Floats  # from the Sun
    planet_km: Floats


def explain(matched: Matched, column_7_ns: Floats) -> tuple[list[Cause], bool]:
    """The causes that account for column 11, and whether column 7 has moved with it."""
    apart_ns = matched.apart_ns(11)
    rows = np.flatnonzero(np.isfinite(apart_ns))
    if largest(apart_ns) <= ROUNDING_NS:
        return [], False
    rows = np.union1d(rows[:: -(-len(rows) // _MOST_ROWS)], np.nanargmax(np.abs(apart_ns)))
    sky = _sky(matched, matched.time_s[rows], matched.column(matched.a, 11)[rows])
    if sky is None:
        return [], False
    shapiro_ns = 2e9 * relativity.shapiro_s([SUN], sky.earth_km, sky.planet_km)[0]
    for side in matched.foreign():
        excess_ns = matched.sign(side) * apart_ns[rows]
        if (np.abs(excess_ns + shapiro_ns) <= _SHAPIRO_SHARE * shapiro_ns).all():
            size = f"the Sun's Shapiro delay, {shapiro_ns.mean() / 1000:.1f} us,"
            # Column 7 has either all of it or none, give or take the far smaller delays.
            if abs(typical((column_7_ns - apart_ns)[rows])) < shapiro_ns.min() / 10:
                finding = f"{side.name} takes {size} from column 7 and not into column 11."
                return [departure("shapiro_moved", finding, "SPEC-2566")], True
            finding = f"{side.name} leaves {size} out of column 11."
            return [departure("shapiro_left_out", finding, "SPEC-2566")], False
        for station in matched.stations():
            if causes := _troposphere(side.name, excess_ns, sky, station):
                return causes, False
    return [], False


def _sky(matched: Matched, time_s: Floats, twlt_s: Floats) -> _Sky | None:
    days = (time_s - twlt_s / 2) / timescale.DAY_S
    earth_km = erfa.epv00(_JD_OF_DAY_0, days)[0]["p"] * AU_KM
    for target in (each.target for each in matched.spacecraft() if each.target in _PLANETS):
        planet_km = erfa.plan94(_JD_OF_DAY_0, days, _PLANETS[target])["p"] * AU_KM
        off_km = length(planet_km - earth_km) - twlt_s / 2 * SPEED_OF_LIGHT_KM_S
        if largest(off_km) < _NEAR_PLANET_KM:
            return _Sky(time_s, twlt_s, earth_km, planet_km)
    return None


def _troposphere(name: str, excess_ns: Floats, sky: _Sky, station: Station) -> list[Cause]:
    if station.position_m is None:
        return []
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, station.position_m)
    air = troposphere.air(*map(np.array, troposphere.standard_weather(float(height_m))))
    zenith = erfa.s2c(longitude, latitude)
    down_deg, up_deg = (
        _elevation_deg(sky, t, zenith) for t in (sky.time_s, sky.time_s - sky.twlt_s)
    )
    if min(down_deg.min(), up_deg.min()) < 0:
        return []
    down_m, up_m = (troposphere.hopfield_m(air, each) for each in (down_deg, up_deg))
    wet_down_m, wet_up_m = (_wet_misprint_m(air, each) for each in (down_deg, up_deg))
    doubled = departure(
        "troposphere_doubled",
        f"{name} has twice the downlink's troposphere in column 11, and not each leg's own.",
        "SPEC-2560",
    )
    wet = departure(
        "wet_term",
        f"{name} has the troposphere's wet term as it is misprinted, which makes it negative.",
        "SPEC-2560",
    )
    fits = []
    for causes, model_m in (
        ([doubled], down_m - up_m),
        ([wet], wet_down_m + wet_up_m),
        ([doubled, wet], down_m - up_m + 2 * wet_down_m),
    ):
        model_ns = model_m / SPEED_OF_LIGHT_M_S * 1e9
        scale = excess_ns @ model_ns / (model_ns @ model_ns)
        left_ns = excess_ns - scale * model_ns
        has_shape = (np.abs(left_ns) <= ROUNDING_NS / 2 + _SHAPE_SHARE * np.abs(model_ns)).all()
        # A constant, which an orbit can give as well, must not do as well as the model.
        if abs(scale - 1) <= _WEATHER_SHARE and has_shape and left_ns.std() < excess_ns.std():
            fits.append((float(left_ns.std()), causes))
    return min(fits, key=lambda each: each[0])[1] if fits else []


def _elevation_deg(sky: _Sky, time_s: Floats, zenith: Floats) -> Floats:
    days = timescale.fractional_days(time_s)
    to_earth = erfa.c2t00b(_JD_OF_DAY_0, days, _JD_OF_DAY_0, days, 0.0, 0.0)
    towards_km = sky.planet_km - sky.earth_km
    sine = dot(zenith @ to_earth, towards_km) / length(towards_km)
    return np.degrees(np.arcsin(sine))


def _wet_misprint_m(air: troposphere.Air, elevation_deg: Floats) -> Floats:
    """What the wet term of SPEC-2560, as printed, has over Hopfield's."""
    kelvin = air.temperature_k
    zenith_m = 1e-6 / 5 * 11000 * -12.96 * kelvin * (1 - air.vapour_hpa / kelvin**2)
    excess_m: Floats = zenith_m / np.sin(np.radians(np.sqrt(elevation_deg**2 + 2.25)))
    return excess_m
