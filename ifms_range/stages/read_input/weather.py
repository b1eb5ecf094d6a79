"""The weather at the station, at the times of both legs."""

from collections.abc import Sequence

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, neighbour_distances
from ifms_range.formats import rinex_weather, text
from ifms_range.physics import troposphere
from ifms_range.physics.geometry import Site
from ifms_range.quality.journal import Journal
from ifms_range.records.files import DailyFile, IfmsFile, WeatherFiles
from ifms_range.records.measurement import Weather
from ifms_range.stages.read_input import sensors
from ifms_range.stages.read_input.sensors import Columns

REACH_S = 3 * 3600.0  # a reading further off is no better than the standard atmosphere

_QUIET_S = 1800.0  # the gap or the overhang that needs no warning
_PRESSURE_SHARE = 0.15  # of the standard pressure; the deepest storm on record took 14 % off
_POSSIBLE = {"Temperature": (-60.0, 60.0), "Humidity": (0.0, 105.0)}  # fog reads a little over 100


def read(
    files: WeatherFiles,
    site: Site,
    time_s: Floats,
    journal: Journal,
) -> Weather:
    """The station's own readings come first; RINEX files fill what they leave open."""
    standard = troposphere.standard_weather(site.height_m)
    spread_hpa = _PRESSURE_SHARE * standard[0]
    possible = {"Pressure": (standard[0] - spread_hpa, standard[0] + spread_hpa)} | _POSSIBLE
    sources = [
        {path: _sound(path, columns, possible, journal) for path, columns in tables.items()}
        for tables in (
            _own(files.own, journal),
            *(_rinex(each, journal) for each in files.receivers),
        )
    ]
    values, lacking, furthest_s = [], {}, 0.0
    for name, otherwise in zip(possible, standard, strict=True):
        value, off_s = _interpolate([sensors.series(source, name) for source in sources], time_s)
        lacking[name.lower()] = absent = np.isnan(value)
        values.append(np.where(absent, otherwise, value))
        furthest_s = max(furthest_s, off_s.max(initial=0.0, where=~absent))

    is_standard = np.any(list(lacking.values()), axis=0)
    if is_standard.any():
        journal.warn(
            f"There is no weather ({', '.join(name for name in lacking if lacking[name].any())})"
            f" from {timescale.iso_span(time_s[is_standard])}, so a standard atmosphere at the"
            " station's height is used. Add weather files to inputs.ifms or inputs.weather."
        )
        for path, distance_km in files.too_far.items():
            journal.warn(
                f"{path} is not used: its sensors are {distance_km:.0f} km from the station."
            )
        described = "{:.1f} hPa, {:.1f} C, {:.0f} %".format(*standard)
        origin = f"the international standard atmosphere at {site.height_m:.0f} m, half saturated"
        journal.constants.append(("STANDARD ATMOSPHERE", described, origin))
    if furthest_s > _QUIET_S:
        journal.warn(
            "The weather is carried across a gap, or beyond its end, of up to"
            f" {furthest_s / 60:.0f} minutes."
        )
    return Weather(values[0], values[1], np.minimum(values[2], 100.0), is_standard)


def _own(files: Sequence[IfmsFile], journal: Journal) -> dict[str, Columns]:
    for file in files:
        if file.level == "1b" and file.station_number is None:
            journal.warn(
                f"{file.path}: no name or label gives its station; it is taken as this one."
            )
    return sensors.read(files, journal)


def _rinex(files: Sequence[DailyFile], journal: Journal) -> dict[str, Columns]:
    tables = {}
    for file in files:
        content = rinex_weather.read(text.read(file.path))
        tables[file.path] = content.columns
        for flaw in content.flaws:
            journal.warn(f"{file.path}: {flaw}.")
        if not file.position_m:
            journal.warn(
                f"{file.path} does not say where its sensors are; they are taken to be at the"
                " station."
            )
    return tables


def _interpolate(sources: Sequence[tuple[Floats, Floats]], time_s: Floats) -> tuple[Floats, Floats]:
    """One quantity, or NaN out of reach, and the gap or the overhang that each value spans."""
    value, off_s = np.full(len(time_s), np.nan), np.full(len(time_s), np.inf)
    for known_s, readings in sources:
        if len(known_s) and off_s.max() > _QUIET_S:
            spanned_s = _spanned_s(time_s, known_s)
            better = (off_s > _QUIET_S) & (spanned_s < off_s)
            value = np.where(better, np.interp(time_s, known_s, readings), value)
            off_s = np.where(better, spanned_s, off_s)
    return value, off_s


def _spanned_s(time_s: Floats, known_s: Floats) -> Floats:
    """The length of the gap or the overhang that each time is in; infinite out of reach."""
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    gap_s, nearest_s = back_s + ahead_s, np.minimum(back_s, ahead_s)
    return np.where(nearest_s > REACH_S, np.inf, np.where(np.isinf(gap_s), nearest_s, gap_s))


def _sound(
    path: str, columns: Columns, possible: dict[str, tuple[float, float]], journal: Journal
) -> Columns:
    """The readings with the impossible ones set aside. A row of zeros is a dead station."""
    dead = np.all([columns[name] == 0 for name in possible], axis=0)
    sound = dict(columns)
    for name, (low, high) in possible.items():
        wrong = ~((columns[name] > low) & (columns[name] <= high)) | dead
        if wrong.any():
            first = columns[name][wrong][0]
            shown = "blank" if np.isnan(first) else f"{first:g}"
            journal.warn(
                f"{path}: {wrong.sum()} {name.lower()} values are missing or impossible"
                f" (the first is {shown}) and are set aside."
            )
        sound[name] = np.where(wrong, np.nan, columns[name])
    return sound
