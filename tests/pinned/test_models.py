"""The models of the media, to more digits than any outside reference can check."""

from dataclasses import replace

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.physics import forecast, klobuchar, orbit_error, plasma, rays, tec_maps, troposphere
from ifms_range.physics.constants import AU_KM
from ifms_range.physics.geometry import Sightline
from tests.pinned.transcripts import hold

DAY = 1760


def line(name, values, digits=8):
    """Some of the values, and a mean of all that sees each of them."""
    values = np.ravel(values).astype(float)
    mean = np.nansum(values * (2 + np.cos(np.arange(len(values))))) / len(values)
    shown = (*values[:: len(values) // 3 + 1], mean)
    return f"{name}, {np.isfinite(values).sum()}: " + " ".join(f"{v:.{digits}e}" for v in shown)


def test_the_troposphere():
    elevation_deg, day = np.array([3.0, 20, 90]), np.array([1.0, 120, 300])
    air = troposphere.air(np.array([850.0, 990, 1030]), elevation_deg / 2 - 10, elevation_deg)
    lines = [
        line("Hopfield", troposphere.hopfield_m(air, elevation_deg)),
        line("Saastamoinen", troposphere.saastamoinen_zenith_m(air, -31, 1550)),
        line("standard", troposphere.standard_weather(1550)),
        line("higher up", troposphere.pressure_higher_up_hpa(air.pressure_hpa, elevation_deg, 900)),
        *(
            line(f"Niell at {latitude}", troposphere.niell(elevation_deg, day, latitude, 1550), 10)
            for latitude in (-0.5, 0, 20, -35, 50, 70, -80)
        ),
    ]
    hold("models", "troposphere", lines)


def test_the_solar_plasma():
    angle_deg = np.array([0, 0.1, 3, 40, 90, 170, 180])
    path = np.full(7, AU_KM), angle_deg, AU_KM * np.linspace(2.5, 0.5, 7)
    time_s = np.delete(np.arange(900.0), slice(300, 400))
    wander = np.sin(time_s / 70) + np.cos(time_s**2)
    lines = [line("lag", plasma.uplink_lag_s(path[2] / 1.5e5, path[2] / 3e5, *path[:2]))]
    corona = plasma.corona_tecu([(4e11, 2), (3e14, 6)], *path)
    for each in zip(angle_deg, corona, plasma.solar_wind_tecu(*path), strict=True):
        lines.append(f"{each[0]} deg: corona {each[1]:.8e}, wind {each[2]:.8e}")
    for count, lag_s in ((800, 200), (800, 2000), (8, 2), (7, 2), (800, 0), (800, 0.5)):
        changes = plasma.change_within(time_s[:count], wander[:count], lag_s, np.array([10, 500.0]))
        lines.append(line(f"change in {count} samples, near {lag_s} s", changes))
    hold("models", "plasma", lines)


@pytest.mark.parametrize("count", [14, 182, 183, 364, 365, 999, 1000, 1300])
def test_a_series_that_is_predicted(count):
    """Each count is on one side of a number of days at which the trend gains a period."""
    days = DAY - np.delete(np.arange(1, count + 4), [2, 7, 8])
    cycles = sum(np.sin(2 * np.pi * days / period) for period in (27, 150, 400, 3000))
    values = cycles[:, None, None] * [1, 5] + np.cos(days[:, None, None] ** 2 * np.c_[[1.0, 2]])
    found = forecast.predict(days, values, DAY)
    hold("models", f"{count} days", [line(name, v, 6) for name, v in vars(found).items()])


def maps_of(day, hours=range(0, 25, 3), step_deg=20.0, heights_km=(450.0,)):
    latitudes_deg, longitudes_deg = np.arange(80, -81, -step_deg), np.arange(-180, 181, step_deg)
    hour, _, latitude, longitude = np.meshgrid(
        hours, heights_km, np.radians(latitudes_deg), np.radians(longitudes_deg), indexing="ij"
    )
    sunlight = np.cos(latitude) * np.maximum(np.cos(longitude + (hour - 14) * np.pi / 12), 0)
    tecu = 4 + (40 + 8 * np.sin(day / 4)) * sunlight + 3 * np.cos(day**2 + 5 * latitude + hour)
    epochs_s = timescale.midnight_s(day) + 3600.0 * np.array(hours)
    return tec_maps.Maps(
        epochs_s, 6371.0, np.array(heights_km), latitudes_deg, longitudes_deg, tecu, tecu / 10
    )


def test_a_forecast():
    history = [(day, maps_of(day)) for day in range(DAY - 1, DAY - 70, -1)]
    maps, _ = forecast.forecast(history, DAY)
    hold("models", "forecast", [line("TECU", maps.tecu, 5), line("error", maps.rms_tecu, 5)])


def test_a_fit_of_klobuchars_coefficients():
    maps = maps_of(DAY)
    time_s, *place = np.meshgrid(
        maps.epochs_s, maps.latitudes_deg, maps.longitudes_deg, indexing="ij"
    )
    points = [each.ravel() for each in (*place, time_s)]
    for name, scale in (("a usual day", 1), ("a quiet day", 0.3)):
        found = klobuchar.fit(*points, scale * maps.tecu.ravel())
        hold("models", name, [line("TECU", klobuchar.vertical_tecu(found, *points), 4)])


def sky(count, start_s=0.0, step_s=7.0):
    turns = np.arange(count)
    return Sightline(start_s + step_s * turns, 37.0 * turns % 360, 6 + 13.0 * turns % 84)


@pytest.mark.parametrize("method", ["rotated", "linear", "nearest"])
def test_maps_along_a_ray(method):
    sight = sky(200, timescale.midnight_s(DAY) - 1000, 440)
    layers = maps_of(DAY, heights_km=(300.0, 600.0))
    variants = {
        "one layer": maps_of(DAY),
        "modified": replace(maps_of(DAY), is_modified=True),
        "two layers": replace(layers, is_modified=True),
        "with heights": replace(layers, extra_height_km=layers.tecu * 12 - 400),
    }
    found = ((n, tec_maps.slant_tecu(m, -68, 175, sight, method)) for n, m in variants.items())
    hold("models", method, [line(name, values) for name, values in found])


def test_a_receivers_rays():
    seen, turns = sky(600), np.arange(600)
    time_s = 30.0 * (turns // 8) + 900 * (turns >= 400)
    looks = (seen.azimuth_deg, seen.elevation_deg)
    files = [rays.Rays(time_s, 20 + 22 * np.sin(turns), *looks, turns == 200, 1.0 + turns % 3)]
    lines = [
        line("TECU", rays.slant_tecu(files, sky(500, -20))),
        line("strongest", rays.strongest_near(files, sky(500, -80))),
    ]
    hold("models", "rays", lines)


@pytest.mark.parametrize("speed_km_s", [3.0, 1e-3])
def test_what_an_error_of_the_orbit_does(speed_km_s):
    time_s = 600.0 * np.arange(9)
    position_km, velocity, outward = np.cos(np.arange(81.0) ** 2).reshape(3, 9, 3)
    terms = orbit_error.terms(5000 * position_km, speed_km_s * velocity, outward)
    partials = orbit_error.partials(time_s, 5000 + time_s, terms)
    hold("models", f"orbit at {speed_km_s} km/s", [line("partial", row) for row in partials])
